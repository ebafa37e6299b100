"""Traced code that brings a frame of LLRs into a decoder's range.

Min-sum does not care about scale, so int8 may pick one for each frame: fine enough to keep the
weak LLRs apart and coarse enough for the sums at the leaves to fit.
"""

from __future__ import annotations

import numpy as np

from ....kernels.simd import Vec, call, clip, constant, maximum, minimum, where
from ....kernels.tracing import Memory, Variable, chunks, loop, switch

_FLOAT_LIMIT = 1e30  # millions of these can be added without reaching infinity
_ROUNDING_RANGE = 2.0**22
_STEPS_PER_LLR = 6.0  # the best scale for true LLRs, at every SNR
_TYPICAL_STEPS = (3.5, 100.0)  # bounds on where a frame's typical magnitude is put
_MIXED_OCTAVES = 4  # Gaussian LLRs of one SNR never peak this far above their geometric mean
_OCTAVE = 128  # the top 16 bits of a float32 rise by this much when it doubles
_INFINITY = 0x7F80  # its top 16 bits


def load_frame(frame: Memory, target: Memory, k: Vec, m: Vec, gain: float = 1) -> None:
    """Copy a frame in the target's type. NaN becomes 0 and infinities saturate.

    The frame has `m` polar bits and carries `k` message bits. A `gain` below 1 makes int8 coarser.
    """
    if frame.dtype == np.int8:
        for i, lanes in chunks(frame.shape[0], 128, 16):
            target.store(i, frame.load(i, lanes))
    elif target.dtype == np.int8:
        scale, largest = _scale(frame, k, m, gain)
        tame = largest * scale < _ROUNDING_RANGE / 2  # false for NaN too
        for is_tame in switch(tame.astype(np.int8), (False, True)):
            for i, lanes in chunks(frame.shape[0], 32, 8):
                steps = frame.load(i, lanes) * scale
                target.store(i, _rounded(steps if is_tame else limited(steps, 128)))
    else:
        for i, lanes in chunks(frame.shape[0], 16):
            target.store(i, limited(frame.load(i, lanes)))


def limited(llr: Vec, limit: float = _FLOAT_LIMIT) -> Vec:
    """Clip floats to the limit, and turn NaN into 0."""
    return clip(where(llr.equals(llr), llr, 0), -limit, limit)


def _rounded(steps: Vec) -> Vec:
    """Round to int8. Adding a large number rounds, and leaves the integer in the low bits."""
    offset = np.float32(3 * _ROUNDING_RANGE)
    whole = (steps + float(offset)).view(np.int32) - int(offset.view(np.int32))
    return clip(whole, -128, 127).astype(np.int8)


class _Magnitudes:
    """The count, peak and summed logarithm of the LLRs that are finite and not zero.

    A magnitude is the top half of a float32, which is close to a logarithm, and adds up exactly.
    """

    _LANES = 16
    _RUN = 256 * _LANES  # as many as the 16-bit lanes can sum

    def __init__(self, llr: Memory, length: Vec) -> None:
        count, total, peak, highest = (Variable(constant(0, np.int64)) for _ in range(4))
        for start in loop(0, length, self._RUN):
            run, size = llr.at(start), minimum(length - start, self._RUN)
            counts, octaves, peaks, highs = (
                Variable(constant(0, np.uint16, self._LANES)) for _ in range(4)
            )
            for i, lanes in chunks(size, self._LANES):
                top = self._top_halves(run, i, lanes) & 0x7FFF
                highs.value = maximum(highs.value, top)
                valid = (top + (0x8000 - _INFINITY)).view(np.int16) > 0x8000 - _INFINITY
                top = where(valid, top, 0)
                counts.value += valid.astype(np.uint16)
                octaves.value += top >> 7
                peaks.value = maximum(peaks.value, top)
            count.value += counts.value.reduce(Vec.__add__).astype(np.int64)
            total.value += octaves.value.astype(np.int32).reduce(Vec.__add__).astype(np.int64)
            peak.value = maximum(peak.value, peaks.value.reduce(maximum).astype(np.int64))
            highest.value = maximum(highest.value, highs.value.reduce(maximum).astype(np.int64))
        self.count, self.octaves, self.peak = count.value, total.value, peak.value
        self.highest = highest.value  # unlike the peak, it may be infinite or NaN

    def _top_halves(self, llr: Memory, i: Vec, lanes: int) -> Vec:
        """Load the top 16 bits of 16 floats in any order, or those of one float and then zeros."""
        if lanes == 1:
            top = llr.view(np.uint16).load(i * 2 + 1, 1)
            return top.shuffle([0] + [1] * (self._LANES - 1), constant(0, np.uint16, 1))
        odd_from_second = [j + lanes * (j % 2) for j in range(lanes)]
        first, second = (llr.load(i + j, lanes // 2).view(np.uint32) for j in (0, lanes // 2))
        return (first >> 16).view(np.uint16).shuffle(odd_from_second, second.view(np.uint16))


def _scale(frame: Memory, k: Vec, m: Vec, gain: float) -> tuple[Vec, Vec]:
    """Return the steps per unit of LLR, and the frame's largest magnitude to within 1 %."""
    polar, repeats = _Magnitudes(frame, m), _Magnitudes(frame.at(m), frame.shape[0] - m)
    typical = (_real(polar.octaves) / _real(maximum(polar.count, 1)) + 0.5) * _OCTAVE
    peak = _real(maximum(polar.peak, repeats.peak))
    rate = _real(k) / _real(maximum(polar.count + repeats.count, k))
    even = _typical_steps(rate) / _magnitude(typical)
    # Parts of unlike strength come from a receiver that knows their SNRs, so these are true LLRs.
    mixed = maximum(constant(64, np.float32) / _magnitude(peak), _STEPS_PER_LLR)
    scale = where(peak - typical > _MIXED_OCTAVES * _OCTAVE, mixed, even) * gain
    largest = _magnitude(_real(maximum(polar.highest, repeats.highest)))
    return minimum(scale, float(np.finfo(np.float32).max)), largest


def _typical_steps(rate: Vec) -> Vec:
    """Return the geometric mean of true LLRs, in steps, where a code of this rate works."""
    mean = rate * 4.3 / call("llvm.sqrt", 1 - rate)
    return clip(call("llvm.sqrt", mean * (mean * 0.6 + 0.56)) * _STEPS_PER_LLR, *_TYPICAL_STEPS)


def _real(value: Vec) -> Vec:
    return value.astype(np.float32)


def _magnitude(top_half: Vec) -> Vec:
    return (top_half * 2.0**16).astype(np.int32).view(np.float32)
