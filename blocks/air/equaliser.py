"""Undoing echoes, and measuring what noise is left."""

from typing import Any

import numpy as np

from ..contract.batch import Batch, meta_count
from ..contract.block import Block
from ..contract.keys import ESN0_DB
from ..contract.parameters import param
from ..contract.ports import SAMPLES
from ..support.errors import BadBatch
from . import phase
from .filters import correlate, power, resample
from .waveform import MOST_UNITS, UNIT, UNITS, as_row, known_within, load_of

_TAPS, _PAST = 72, 56  # half a symbol apart: 28 symbols back, for the tail of an echo's inverse
_FLOOR = 1e-4  # noise that is always assumed: it keeps the fit well posed
_WORTH_A_TAP = 6.0  # times the error that fitting one tap to noise removes
_TRAINED_FROM = _PAST // 2  # the symbols before it have no past within the burst


class Equaliser(Block):
    """Fits a linear equaliser to a burst's known symbols, and emits its header and frames.

    Taps are added only while they help, so a channel with no echo pays for none. The symbols leave
    descrambled, without pilots and with a gain of 1. The meta gains `esn0_db`, as measured on the
    pilots afterwards.
    """

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    most_taps: int = param(40, "taps to fit at most; 1 for none", minimum=1, maximum=_TAPS, live=True)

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
        for row in batch.data:
            padded = np.concatenate([np.zeros(_PAST, "F"), row, np.zeros(_TAPS, "F")], dtype="F")
            taps = _fit(padded, 2 * places[_TRAINED_FROM:], values[_TRAINED_FROM:], self.most_taps)
            symbols = _filtered(padded, taps, len(row) // 2)
            known = symbols[places] * values.conj()
            carrier, predicted = phase.wander(known)
            # Against a phase that it did not help to estimate, a pilot fares as data does.
            known = (known * phase.at_known(predicted).conj())[_TRAINED_FROM:]
            gain = max(float(known.real.mean()), 1e-6)
            fitted = np.count_nonzero(taps)
            noise = power(known / gain - 1) * (1 + 2 * fitted / len(known))
            esn0_db = float(-10 * np.log10(np.clip(noise, _FLOOR, 1 / _FLOOR)))
            self._bursts, self._taps = self._bursts + 1, self._taps + fitted
            load = load_of(phase.turn_back(symbols, carrier / gain))
            self.emit(as_row(load, **{**batch.meta, ESN0_DB: esn0_db}))

    def report(self) -> dict[str, Any]:
        return {"mean_taps": self._taps / self._bursts if self._bursts else None}


def _fit(samples: np.ndarray, places: np.ndarray, values: np.ndarray, most: int) -> np.ndarray:
    """Least squares with the taps chosen one by one, each the most helpful that is left.

    It is a Cholesky factorisation with pivoting, which needs only the chosen taps' correlations.
    """

    def against(signal: np.ndarray, reference: np.ndarray) -> np.ndarray:
        return correlate(signal, places, reference, _TAPS, 64).sum(axis=0, dtype=np.complex128).conj()

    count = len(places)
    match = against(samples, values)
    energy = against(samples * samples.conj(), np.ones(count, "F")).real + _FLOOR * count
    factor, solved = np.zeros((most, _TAPS), complex), np.zeros(most, complex)
    chosen, error, tap = [], float(count), _PAST
    for row in range(most):
        column = against(samples, samples[places + tap])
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
    taps = np.zeros(_TAPS, np.complex64)
    upper = np.triu(factor[: len(chosen), chosen].conj())
    taps[chosen] = np.linalg.solve(upper, solved[: len(chosen)])
    return taps


def _filtered(samples: np.ndarray, taps: np.ndarray, count: int) -> np.ndarray:
    """Σ taps[t] · samples[2n + t] for each symbol n."""
    used = np.flatnonzero(taps)
    if len(used) <= 3:
        terms = (taps[tap] * samples[tap : tap + 2 * count : 2] for tap in used)
        return sum(terms, np.zeros(count, np.complex64))
    real, imaginary = (
        resample(samples, np.repeat(part, 2).reshape(1, _TAPS, 2), _TAPS // 2 - 1, 2, count)
        for part in (taps.real, taps.imag)
    )
    return real + 1j * imaginary
