"""Soft demapping, and the distance to the nearest point, for any constellation.

A point x has the metric Re(conj(x) · matched) - |x|² · snr, which is its log-likelihood less a
constant. A bit's LLR is the log-sum of the metrics with a 0 in the label, less that with a 1;
max-log takes the largest in place of the sum (Caire, Taricco and Biglieri, IEEE Trans. Inf. Theory
44, 1998). Points are ordered by label, so folding the table in half after each bit leaves half the
work.

The kernels hold the metrics as (points, run of samples), and their inner loops go along the run, so
that they compile to vector code. No result depends on a sample's place in its run.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.arrays import contiguous
from ..kernels.jit import kernel
from .constellation import Part
from .side_information import as_grid

Demapper = Literal["exact", "max-log"]

_RUN = 256
_LARGEST_INPUT = 1e26  # so that no LLR passes 1e30, and the rounds of a block can be added
_SURE = 60.0  # above this LLR, the exact sums near float32's least number: max-log takes over
_LN2 = 0.6931471805599453

f32 = np.float32


def demap(parts: Sequence[Part], matched: np.ndarray, snr: np.ndarray, how: str) -> np.ndarray:
    """Return the LLRs (frames, symbols · bits) of samples y = gain · point + noise.

    `matched` is y · conj(gain) / variance, complex64 (frames, symbols). `snr` is
    |gain|² / (2 · variance), and broadcasts over it.
    """
    bits = sum(len(part.bits) for part in parts)
    llrs = np.empty((matched.size, bits), f32)
    snr = np.broadcast_to(snr.astype(f32), matched.shape).flatten()
    pairs = matched.view(f32).reshape(-1, 2)
    for part in parts:
        _demap(pairs, snr, *_coordinates(part), np.array(part.bits), how == "exact", llrs)
    return llrs.reshape(len(matched), matched.shape[1] * bits)


def matched_filter(samples: np.ndarray, variance: ArrayLike, gain: ArrayLike | None) -> np.ndarray:
    """Return samples · conj(gain) / variance, where either factor may differ for every symbol."""
    matched = samples.copy() if gain is None else samples * as_grid(gain).conj()
    matched = contiguous(matched, np.complex64 if samples.dtype.kind == "c" else f32)
    matched *= (1 / as_grid(variance)).astype(f32)
    return matched


def nearest(parts: Sequence[Part], samples: np.ndarray) -> np.ndarray:
    """Return each complex64 sample's squared distance from the nearest point."""
    distances = np.zeros(samples.shape, f32)
    for part in parts:
        _add_nearest(samples.view(f32).reshape(-1, 2), *_coordinates(part), distances.reshape(-1))
    return distances


def _coordinates(part: Part) -> tuple[np.ndarray, int, bool]:
    """Return the points' two coordinates, the axis of the first, and if the second is in use."""
    return np.array([part.points.real, part.points.imag], f32), part.axis or 0, part.axis is None


@kernel
def _demap(
    matched: np.ndarray,
    snr: np.ndarray,
    points: np.ndarray,
    axis: int,
    is_plane: bool,
    bits: np.ndarray,
    exact: bool,
    llrs: np.ndarray,
) -> None:
    count, limit = points.shape[1], f32(_LARGEST_INPUT)
    metrics, terms = np.empty((count, _RUN), f32), np.empty((count, _RUN), f32)
    best, sums = np.empty((2, _RUN), f32), np.empty((2, _RUN), f32)
    real, imag = np.empty(_RUN, f32), np.empty(_RUN, f32)
    weight, top, llr = np.empty(_RUN, f32), np.empty(_RUN, f32), np.empty(_RUN, f32)
    for start in range(0, len(snr), _RUN):
        n = min(_RUN, len(snr) - start)
        given, given_snr, found = matched[start:], snr[start:], llrs[start:]
        for i in range(n):
            x, y, w = given[i, axis], given[i, 1] if is_plane else f32(0), given_snr[i]
            known = (x == x) & (y == y) & (w == w)
            real[i] = max(min(x, limit), -limit) if known else f32(0)
            imag[i] = max(min(y, limit), -limit) if known else f32(0)
            weight[i] = min(w, limit) if known else f32(0)
            top[i] = -np.inf
        for point in range(count):
            x, y = points[0, point], points[1, point]
            for i in range(n):
                metric = x * real[i] + y * imag[i] - (x * x + y * y) * weight[i]
                metrics[point, i] = metric
                top[i] = metric if metric > top[i] else top[i]
        if exact:
            for point in range(count):
                for i in range(n):
                    terms[point, i] = _exp(metrics[point, i] - top[i])
        half = count
        for bit in bits:
            half //= 2
            _fold(metrics, half, n, False, best)
            for i in range(n):
                llr[i] = best[0, i] - best[1, i]
            if exact:
                _fold(terms, half, n, True, sums)
                for i in range(n):
                    ratio = _log(sums[0, i] / sums[1, i])
                    llr[i] = ratio if abs(llr[i]) < f32(_SURE) else llr[i]
            for i in range(n):
                found[i, bit] = llr[i]


@kernel
def _fold(values: np.ndarray, half: int, n: int, add: bool, joined: np.ndarray) -> None:
    """Join the rows of each half into a row of `joined`, then the second half into the first.

    The halves are the points whose leading label bit is 0 and 1. Rows are added, or maximised.
    """
    zeros, ones = joined[0], joined[1]
    for i in range(n):
        zeros[i] = ones[i] = f32(0) if add else f32(-np.inf)
    for row in range(half):
        first, second = values[row], values[row + half]
        for i in range(n):
            a, b, zero, one = first[i], second[i], zeros[i], ones[i]
            zeros[i] = zero + a if add else (a if a > zero else zero)
            ones[i] = one + b if add else (b if b > one else one)
            first[i] = a + b if add else (a if a > b else b)


@kernel(inline="always")
def _exp(x: np.float32) -> np.float32:
    """Return exp(x) to six digits, for x from -80 to 0, in a form that becomes vector code."""
    octaves = (x if x > f32(-80) else f32(-80)) * f32(1 / _LN2)
    whole = np.int32(octaves - f32(0.5))
    r = (octaves - f32(whole)) * f32(_LN2)
    high = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    series = f32(1) + r * (f32(1) + r * (f32(0.5) + r * high))
    return series * np.int32((whole + 127) << 23).view(np.float32)


@kernel(inline="always")
def _log(x: np.float32) -> np.float32:
    """Return ln x for a normal x above 0, by the series of artanh on a mantissa near 1."""
    pattern = np.float32(x).view(np.int32)
    octaves = np.int32(np.int32(pattern - 0x3F3504F3) >> 23)
    mantissa = np.int32(pattern - (octaves << 23)).view(np.float32)
    t = (mantissa - f32(1)) / (mantissa + f32(1))
    s = t * t
    series = t * (f32(2) + s * (f32(2 / 3) + s * (f32(2 / 5) + s * f32(2 / 7))))
    return series + f32(octaves) * f32(_LN2)


@kernel
def _add_nearest(
    samples: np.ndarray, points: np.ndarray, axis: int, is_plane: bool, distances: np.ndarray
) -> None:
    real, imag, least = np.empty(_RUN, f32), np.empty(_RUN, f32), np.empty(_RUN, f32)
    for start in range(0, len(samples), _RUN):
        n = min(_RUN, len(samples) - start)
        given, found = samples[start:], distances[start:]
        for i in range(n):
            real[i], imag[i] = given[i, axis], given[i, 1] if is_plane else f32(0)
            least[i] = np.inf
        for point in range(points.shape[1]):
            x, y = points[0, point], points[1, point]
            for i in range(n):
                square = (real[i] - x) * (real[i] - x) + (imag[i] - y) * (imag[i] - y)
                least[i] = square if square < least[i] else least[i]
        for i in range(n):
            found[i] += least[i]
