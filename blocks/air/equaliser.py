"""Undoing echoes, and measuring what noise is left."""

from typing import Any

import numpy as np

from ..contract.batch import Batch, meta_count
from ..contract.block import Block
from ..contract.keys import ESN0_DB
from ..contract.parameters import param
from ..contract.ports import SAMPLES
from ..kernels.jit import kernel
from ..support.errors import BadBatch
from . import phase
from .filters import correlate, power
from .waveform import MOST_UNITS, UNIT, UNITS, as_row, known_within, load_of

_TAPS, _PAST = 72, 56  # half a symbol apart: 28 symbols back, for the tail of an echo's inverse
_FLOOR = 1e-4  # noise that is always assumed: it keeps the fit well posed
_WORTH_A_TAP = 6.0  # times the error that fitting one tap to noise removes
_TRAINED_FROM = _PAST // 2


class Equaliser(Block):
    """Fits a linear equaliser to a burst's known symbols, and emits its header and frames.

    Taps are added only while they help, so a channel with no echo pays for none. The symbols leave
    descrambled, without pilots and with a gain of 1. The meta gains `esn0_db`, as measured on the
    pilots afterwards.
    """

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    most_taps: int = param(
        40, "taps to fit at most; 1 for none", minimum=1, maximum=_TAPS, live=True
    )

    def start(self) -> None:
        self._bursts = self._taps = 0
        self.receive("in", as_row(np.ones(4 * UNIT, np.complex64), units=2))  # loads the kernels
        self.take_emitted()
        self._bursts = self._taps = 0

    def receive(self, port: str, batch: Batch) -> None:
        units = meta_count(batch, UNITS, 2, MOST_UNITS)
        if batch.width % (2 * UNIT) or not 2 <= batch.width // (2 * UNIT) <= units:
            raise BadBatch(f"its {batch.width} samples are not 2 to {units} units of {2 * UNIT}")
        places, values = known_within(units, batch.width // 2)
        # Only the symbols whose taps all lie within the burst can train.
        training = slice(_TRAINED_FROM, -1)
        starts = 2 * places[training] - _PAST
        for row in np.ascontiguousarray(batch.data, np.complex64):
            taps = _fit(row, starts, values[training], self.most_taps)
            symbols = _filtered(row, taps)
            known = symbols[places] * values.conj()
            carrier, predicted = phase.wander(known)
            # Against a phase that it did not help to estimate, a pilot fares as data does.
            known = (known * phase.at_known(predicted).conj())[_TRAINED_FROM:]
            gain = max(float(known.real.mean()), 1e-6)
            fitted = int(np.count_nonzero(taps))
            noise = power(known / gain - 1) * (1 + 2 * fitted / len(known))
            esn0_db = float(-10 * np.log10(np.clip(noise, _FLOOR, 1 / _FLOOR)))
            self._bursts, self._taps = self._bursts + 1, self._taps + fitted
            phase.turn_back(symbols, carrier / gain)
            self.emit(as_row(load_of(symbols), **{**batch.meta, ESN0_DB: esn0_db}))

    def report(self) -> dict[str, Any]:
        return {"mean_taps": self._taps / self._bursts if self._bursts else None}


def _fit(samples: np.ndarray, places: np.ndarray, values: np.ndarray, most: int) -> np.ndarray:
    """Least squares with the taps chosen one by one, each the most helpful that is left.

    It is a Cholesky factorisation with pivoting, which needs only the chosen taps' correlations.
    """

    def against(reference: np.ndarray) -> np.ndarray:
        sums = correlate(samples, places, reference, _TAPS, 256)
        return sums.sum(axis=0, dtype=np.complex128).conj()

    count, match = len(places), against(values)
    squares = np.zeros(2 * _TAPS, np.float32)
    _add_squares(samples.view(np.float32), places, squares)
    energy = squares.reshape(-1, 2).sum(axis=1, dtype=np.float64) + _FLOOR * count
    factor, solved = np.zeros((most, _TAPS), complex), np.zeros(most, complex)
    chosen, error, tap = [], float(count), _PAST
    for row in range(most):
        column = against(samples[places + tap])
        column -= np.einsum("rt,r->t", factor[:row], factor[:row, tap].conj())
        column[tap] = energy[tap]
        factor[row], solved[row] = column / energy[tap] ** 0.5, match[tap] / energy[tap] ** 0.5
        chosen.append(tap)
        match -= factor[row] * solved[row]
        energy = np.maximum(energy - np.abs(factor[row]) ** 2, _FLOOR * count)
        error -= abs(solved[row]) ** 2
        gains = np.abs(match) ** 2 / energy
        gains[chosen] = 0
        tap = int(gains.argmax())
        if not gains[tap] > _WORTH_A_TAP * max(error / count, 10 * _FLOOR):
            break
    taps = np.zeros(_TAPS, complex)
    for row, tap in reversed(list(enumerate(chosen))):
        taps[tap] = (solved[row] - np.vdot(factor[row], taps)) / factor[row, tap].real
    return taps.astype(np.complex64)


@kernel
def _add_squares(values: np.ndarray, places: np.ndarray, squares: np.ndarray) -> None:
    for place in places:
        window = values[2 * place :]
        for i in range(len(squares)):
            squares[i] += window[i] * window[i]


def _filtered(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Σ taps[t] · samples[2n + t - _PAST] for each symbol n."""
    symbols = np.zeros(len(samples) // 2, np.complex64)
    _add_taps(samples, taps, symbols)
    return symbols


@kernel
def _add_taps(samples: np.ndarray, taps: np.ndarray, symbols: np.ndarray) -> None:
    for start in range(0, len(symbols), UNIT):  # which stays in the cache
        for tap in range(len(taps)):
            if taps[tap] != 0:
                lag, weight = tap - _PAST, taps[tap]
                first = max(start, (1 - lag) // 2)
                last = min(start + UNIT, (len(samples) - lag + 1) // 2)
                source, target = samples[2 * first + lag :], symbols[first:last]
                for n in range(len(target)):
                    target[n] += weight * source[2 * n]
