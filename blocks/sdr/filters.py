"""Filtering, resampling and frequency shifting of complex64 samples.

Resampling is polyphase filtering (Crochiere and Rabiner, "Multirate Digital Signal Processing",
1983). A *bank* holds a filter's taps for each fraction of a sample, (phases, taps, 2), and each
output is the dot product of the nearest phase with the samples around it. Each tap is stored twice,
so that the kernels can treat interleaved I and Q as one vector of floats.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ..kernels.jit import kernel
from ..kernels.simd import Vec, constant
from ..kernels.tracing import Memory, Variable, loop, traced

_PHASES = 1024  # for each sample of a signal that fills its band: the error is below -60 dB
_TAPS_AT_ONCE = 8
_SINC_REACH = 8
_FINE = 256
_NONE = np.zeros(0, np.complex64)
# With a step this near to 1, a run of outputs can share one phase and stay within -50 dB.
_RUN, _NEARLY_ONE = 32, 2.6e-4


def windowed_sinc(time: np.ndarray, reach: int = _SINC_REACH) -> np.ndarray:
    """Return an interpolator's response at times in samples. The default passes 70 % of a band."""
    window = np.i0(7.0 * np.sqrt(np.maximum(1 - (time / reach) ** 2, 0))) / np.i0(7.0)
    return np.where(abs(time) < reach, np.sinc(time) * window, 0.0)


def make_bank(response: Callable[..., np.ndarray], reach: float, sps: float = 1) -> np.ndarray:
    """Sample a response that is 0 beyond `reach` samples on each side, as a bank.

    A signal that fills only 1/`sps` of the band needs so many times fewer phases.
    """
    phases = _PHASES >> int(math.log2(sps))
    taps = _TAPS_AT_ONCE * math.ceil(2 * reach / _TAPS_AT_ONCE)
    times = np.arange(phases)[:, None] / phases + (taps // 2 - 1 - np.arange(taps))
    return np.repeat(response(times).astype(np.float32)[:, :, None], 2, axis=2)


@cache
def sinc_bank() -> np.ndarray:
    return make_bank(windowed_sinc, _SINC_REACH)


@cache
def slope_bank() -> np.ndarray:
    """Return the bank that gives the slope of the interpolated signal, per sample."""
    return 10 * make_bank(lambda t: windowed_sinc(t + 0.05) - windowed_sinc(t - 0.05), _SINC_REACH)


def resample(
    samples: np.ndarray, bank: np.ndarray, start: float, step: float, count: int
) -> np.ndarray:
    """Return the filtered signal at the times start + n · step. Beyond its ends it is 0."""
    return _resample_into(np.empty(count, np.complex64), samples, bank, start, step)


def _resample_into(
    out: np.ndarray, samples: np.ndarray, bank: np.ndarray, start: float, step: float
) -> np.ndarray:
    half = bank.shape[1] // 2
    before = max(half - math.floor(start), 0)
    after = max(math.ceil(start + step * (len(out) - 1)) + half + 2 - len(samples), 0)
    if before or after:
        samples = np.concatenate([np.zeros(before, "F"), samples, np.zeros(after, "F")])
    rows = bank.reshape(len(bank), -1)
    _resample(_floats(samples), rows, float(start + before - half + 1), float(step), _floats(out))
    return out


class Resampler:
    """Resamples a stream in parts. It holds back the samples that half the filter still needs."""

    def __init__(self, bank: np.ndarray, step: float) -> None:
        self._bank, self._step, self._half = bank, step, bank.shape[1] // 2
        self._held = np.zeros(self._half, np.complex64)
        self._time = float(self._half)

    def __call__(self, *parts: np.ndarray, after: np.ndarray = _NONE) -> np.ndarray:
        """Return the output for these parts of the stream, appended to `after`."""
        held = np.concatenate([self._held, *parts])
        count = max(math.floor((len(held) - self._half - 2 - self._time) / self._step) + 1, 0)
        out = np.empty(len(after) + count, np.complex64)
        out[: len(after)] = after
        _resample_into(out[len(after) :], held, self._bank, self._time, self._step)
        self._time += count * self._step
        used = min(int(self._time) - self._half, len(held))
        self._held, self._time = held[used:], self._time - used
        return out


def correlate(
    samples: np.ndarray, places: np.ndarray, values: np.ndarray, lags: int, group: int
) -> np.ndarray:
    """Sum conj(values) · samples[places + lag] over each `group` of places, (groups, lags)."""
    padded = lags + -lags % _TAPS_AT_ONCE
    if places[0] < 0 or places[-1] + padded > len(samples):
        raise IndexError("the places reach beyond the samples")
    sums = np.zeros((-(-len(places) // group), padded), np.complex64)
    _correlate(_floats(samples), places, _floats(values), group, _floats(sums))
    return sums[:, :lags]


def phasors(angles: np.ndarray) -> np.ndarray:
    """Return exp(j · angles) as complex64."""
    small = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)
    out = np.empty(len(small), np.complex64)
    out.real, out.imag = np.cos(small), np.sin(small)
    return out


def shifted(
    samples: np.ndarray, frequency: float, first: int = 0, gain: float = 1.0, dc: complex = 0j
) -> np.ndarray:
    """Return (samples - dc) · gain · exp(2πj · frequency · n), with n counted from `first`."""
    coarse = phasors(2 * np.pi * frequency * np.arange(first, first + len(samples), _FINE))
    fine = phasors(2 * np.pi * frequency * np.arange(_FINE)) * np.float32(gain)
    out = np.empty(len(samples), np.complex64)
    _shift(np.ascontiguousarray(samples, np.complex64), np.complex64(dc), coarse, fine, out)
    return out


class Mixer:
    """Shifts a stream up by `frequency` cycles a sample, in parts."""

    def __init__(self, frequency: float, gain: float = 1.0) -> None:
        self._frequency, self._gain, self._count = frequency, gain, 0

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        self._count += len(samples)
        return shifted(samples, self._frequency, self._count - len(samples), self._gain)


def mean_and_power(samples: np.ndarray) -> tuple[complex, float]:
    """Return the mean of complex64 samples, and that of |samples|²."""
    real, imaginary, energy = _sums(_floats(samples))
    return complex(real, imaginary) / len(samples), energy / len(samples)


def _floats(samples: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(samples).view(np.float32)


@traced
def _filter_once(
    samples: Memory, first: Vec, bank: Memory, phase: Vec, out: Memory, n: Vec
) -> None:
    """Compute output n, with the taps across the lanes."""
    lanes, taps, window = 2 * _TAPS_AT_ONCE, bank.row(phase), samples.at(first * 2)
    total = Variable(constant(0, np.float32, lanes))
    for i in loop(0, bank.shape[1], lanes):
        total.value += window.load(i, lanes) * taps.load(i, lanes)
    pair = total.value
    while pair.lanes > 2:
        half = pair.lanes // 2
        pair = pair.shuffle(range(half)) + pair.shuffle(range(half, 2 * half))
    out.store(n * 2, pair)


@traced
def _filter_run(samples: Memory, first: Vec, bank: Memory, phase: Vec, out: Memory, n: Vec) -> None:
    """Compute _RUN outputs from n on with one phase, with the outputs across the lanes."""
    lanes, taps, window = 2 * _RUN, bank.row(phase), samples.at(first * 2)
    totals = [Variable(constant(0, np.float32, lanes)) for _ in range(2)]
    for i in loop(0, bank.shape[1], 4):
        for k, total in zip((0, 2), totals, strict=True):
            total.value += window.load(i + k, lanes) * taps.load(i + k)
    out.store(n * 2, totals[0].value + totals[1].value)


@kernel
def _resample(
    samples: np.ndarray, bank: np.ndarray, start: float, step: float, out: np.ndarray
) -> None:
    shift = 32 - round(math.log2(len(bank)))  # times are in fixed point, with bits below the phase
    time, stride = int(start * 2.0**32) + (1 << shift - 1), int(step * 2.0**32 + 0.5)
    in_runs = len(out) // 2 // _RUN * _RUN if abs(step - 1) < _NEARLY_ONE else 0
    for n in range(0, in_runs, _RUN):
        middle = time + (stride - (1 << 32)) * (_RUN // 2)
        _filter_run(samples, middle >> 32, bank, (middle & 0xFFFFFFFF) >> shift, out, n)
        time += stride * _RUN
    for n in range(in_runs, len(out) // 2):
        _filter_once(samples, time >> 32, bank, (time & 0xFFFFFFFF) >> shift, out, n)
        time += stride


@kernel
def _shift(
    samples: np.ndarray, dc: complex, coarse: np.ndarray, fine: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(coarse)):
        source, target = samples[row * _FINE : (row + 1) * _FINE], out[row * _FINE :]
        for i in range(len(source)):
            target[i] = (source[i] - dc) * (coarse[row] * fine[i])


@traced
def _add_window(
    samples: Memory, place: Vec, values: Memory, k: Vec, sums: Memory, row: Vec
) -> None:
    window, totals, lanes = samples.at(place * 2), sums.row(row), 2 * _TAPS_AT_ONCE
    real = values.load(k * 2)
    imaginary = constant([1, -1] * _TAPS_AT_ONCE, np.float32) * values.load(k * 2 + 1)
    for i in loop(0, sums.shape[1], lanes):
        part = window.load(i, lanes)
        crossed = part.shuffle(lane ^ 1 for lane in range(lanes))
        totals.store(i, totals.load(i, lanes) + (part * real + crossed * imaginary))


@kernel
def _correlate(
    samples: np.ndarray, places: np.ndarray, values: np.ndarray, group: int, sums: np.ndarray
) -> None:
    for k in range(len(places)):
        _add_window(samples, places[k], values, k, sums, k // group)


@kernel(fastmath={"reassoc"})
def _sums(values: np.ndarray) -> tuple[float, float, float]:
    real = imaginary = energy = 0.0
    for n in range(len(values) // 2):
        i, q = np.float64(values[2 * n]), np.float64(values[2 * n + 1])
        real, imaginary, energy = real + i, imaginary + q, energy + (i * i + q * q)
    return real, imaginary, energy
