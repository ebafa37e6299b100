"""Undoing echoes, and measuring what noise is left.

The equaliser is linear, with taps half a symbol apart, and is fitted to each burst's known symbols
by least squares. Of its 72 taps only a few are used, chosen greedily by orthogonal least squares
(Chen, Billings and Luo, 1989). A burst comes as one row of two samples a symbol.
"""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...contract import SAMPLES, Batch, Block, meta_count, param
from ...contract.keys import ESN0_DB
from ...kernels.jit import kernel
from ...kernels.simd import constant
from ...kernels.tracing import Memory, Variable, loop, traced
from ...sdr.filters import correlate, mean_and_power
from ...sdr.iq import as_row
from ...support.errors import BadBatch
from . import phase
from .burst import MOST_UNITS, UNIT, UNITS, known_within, load_of

_TAPS, _PAST = 72, 56  # half a symbol apart: 28 symbols back, for the tail of an echo's inverse
_NOISE_FLOOR = 1e-4  # noise that is always assumed: it keeps the fit well posed
_LEAST_TAP_GAIN = 6.0  # times the error that fitting one tap to noise removes
_EDGE = 32  # symbols at each end of a burst, for which some taps lie outside it


class Equaliser(Block, stateless=False):
    """Fits a linear equaliser to a burst's known symbols, and emits its header and frames.

    Taps are added only while they help, so a channel with no echo pays for none. The symbols leave
    descrambled, without pilots and with a gain of 1. The meta gains `esn0_db`, as measured on the
    pilots afterwards.
    """

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    most_taps: int = param(40, "taps to fit; 1 for none", minimum=1, maximum=_TAPS, live=True)

    _bursts = _taps = 0

    def start(self) -> None:
        Equaliser().receive("in", as_row(np.ones(4 * UNIT, np.complex64), units=2))  # compiles

    def receive(self, port: str, batch: Batch) -> None:
        units = meta_count(batch, UNITS, 2, MOST_UNITS)
        if batch.width % (2 * UNIT) or not 2 <= batch.width // (2 * UNIT) <= units:
            raise BadBatch(f"its {batch.width} samples are not 2 to {units} units of {2 * UNIT}")
        places, values = known_within(units, batch.width // 2)
        # Only the symbols whose taps all lie within the burst can train.
        training = slice(_EDGE, -1)
        starts = 2 * places[training] - _PAST
        for row in np.ascontiguousarray(batch.data, np.complex64):
            taps = _fit(row, starts, values[training], self.most_taps)
            symbols = _filtered(row, taps)
            known = symbols[places] * values.conj()
            carrier, predicted = phase.smooth(known)
            # Against a phase that it did not help to estimate, a pilot fares as data does.
            known = (known * phase.at_known(predicted).conj())[_EDGE:]
            mean, power = mean_and_power(known)
            gain, fitted = max(mean.real, 1e-6), int(np.count_nonzero(taps))
            noise = (power / gain**2 - 1) * (1 + 2 * fitted / len(known))
            esn0_db = -10 * math.log10(min(max(noise, _NOISE_FLOOR), 1 / _NOISE_FLOOR))
            self._bursts, self._taps = self._bursts + 1, self._taps + fitted
            phase.derotate(symbols, carrier / gain)
            self.emit(as_row(load_of(symbols), **{**batch.meta, ESN0_DB: esn0_db}))

    def report(self) -> dict[str, Any]:
        return {"mean_taps": self._taps / self._bursts if self._bursts else None}


def _fit(samples: np.ndarray, places: np.ndarray, values: np.ndarray, most: int) -> np.ndarray:
    """Return the least-squares taps, chosen one by one, each the most helpful that is left.

    It is a Cholesky factorisation with pivoting, which needs only the chosen taps' correlations.
    """

    def correlations(reference: np.ndarray) -> np.ndarray:
        sums = correlate(samples, places, reference, _TAPS, 256)
        return sums.sum(axis=0, dtype=np.complex128).conj()

    count, match = len(places), correlations(values)
    windows = sliding_window_view(samples.view(np.float32), 2 * _TAPS)[2 * places]
    squares = np.einsum("pt,pt->t", windows, windows)
    energy = squares.reshape(-1, 2).sum(axis=1, dtype=np.float64) + _NOISE_FLOOR * count
    factor, solved = np.zeros((most, _TAPS), complex), np.zeros(most, complex)
    chosen, error, tap = [], float(count), _PAST
    for row in range(most):
        column = correlations(samples[places + tap])
        column -= np.einsum("rt,r->t", factor[:row], factor[:row, tap].conj())
        column[tap] = energy[tap]
        factor[row], solved[row] = column / energy[tap] ** 0.5, match[tap] / energy[tap] ** 0.5
        chosen.append(tap)
        match -= factor[row] * solved[row]
        energy = np.maximum(energy - np.abs(factor[row]) ** 2, _NOISE_FLOOR * count)
        error -= abs(solved[row]) ** 2
        gains = np.abs(match) ** 2 / energy
        gains[chosen] = 0
        tap = int(gains.argmax())
        if not gains[tap] > _LEAST_TAP_GAIN * max(error / count, 10 * _NOISE_FLOOR):
            break
    taps = np.zeros(_TAPS, complex)
    for row, tap in reversed(list(enumerate(chosen))):
        taps[tap] = (solved[row] - np.vdot(factor[row], taps)) / factor[row, tap].real
    return taps.astype(np.complex64)


def _filtered(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return Σ taps[t] · samples[2n + t - _PAST] for each symbol n. Silence surrounds the burst."""
    padded = np.concatenate([np.zeros(_PAST, "F"), samples, np.zeros(_TAPS, "F")])
    used, symbols = np.flatnonzero(taps), np.empty(len(samples) // 2, np.complex64)
    _filter(padded.view(np.float32), used, taps[used].view(np.float32), symbols.view(np.float32))
    return symbols


@traced
def _filter_all(samples: Memory, lags: Memory, taps: Memory, symbols: Memory) -> None:
    """Compute eight symbols at a time, with both samples of each across the lanes."""
    for i in loop(0, symbols.shape[0], 16):
        real, imaginary = (Variable(constant(0, np.float32, 32)) for _ in range(2))
        for k in loop(0, lags.shape[0]):
            window = samples.load((i + lags[k]) * 2, 32)
            real.value += window * taps.load(k * 2)
            imaginary.value += window * taps.load(k * 2 + 1)
        kept = [lane for lane in range(32) if lane % 4 < 2]  # every other sample
        crossed = imaginary.value.shuffle(lane ^ 1 for lane in kept)
        symbols.store(i, real.value.shuffle(kept) + crossed * constant([-1, 1] * 8, np.float32))


@kernel
def _filter(samples: np.ndarray, lags: np.ndarray, taps: np.ndarray, symbols: np.ndarray) -> None:
    _filter_all(samples, lags, taps, symbols)
