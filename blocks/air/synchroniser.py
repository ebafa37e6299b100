"""Taking the timing, the clock offset and the carrier out of a burst."""

import math
from typing import Any

import numpy as np

from ..contract.batch import Batch, meta_count, meta_value
from ..contract.block import Block
from ..contract.ports import SAMPLES
from ..support.errors import BadBatch
from . import phase
from .detector import LEAD
from .filters import correlate, power, resample, sinc_bank, tone
from .waveform import (
    CFO,
    CLOCK_PPM,
    HEAD,
    MOST_CLOCK_OFFSET,
    MOST_UNITS,
    PILOT_SPACING,
    UNIT,
    UNITS,
    as_row,
    known_symbols,
    known_within,
)

_PILOTS_IN_UNIT = UNIT // PILOT_SPACING
_CURVATURE = 0.85  # the mean square of the filtered signal's slope, for each sample of delay
_USUAL_CLOCK_OFFSET = 100e-6
_REFINEMENTS = 2
_NUDGE = 0.25  # samples, for a slope


class Synchroniser(Block):
    """Resamples a burst so that sample 2n is its symbol n, and removes frequency and phase.

    Timing is one straight line through all the burst's pilots. If the pilots break off, as after
    an overflow, only the units before that are passed on. The meta gains `cfo` and `clock_ppm`.
    """

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    def start(self) -> None:
        self._cut_short = 0
        trial = np.ones(LEAD + 6 * UNIT, np.complex64)
        self.receive("in", as_row(trial, units=2, cfo=0.0))  # loads the kernels
        self.take_emitted()
        self._cut_short = 0

    def receive(self, port: str, batch: Batch) -> None:
        units, cfo = meta_count(batch, UNITS, 2, MOST_UNITS), meta_value(batch, CFO, float)
        if batch.width < LEAD + 2 * UNIT * units + _most_slip(units):
            raise BadBatch(f"its {batch.width} samples are too few for a burst of {units} units")
        for row in batch.data:
            samples = row * tone(-cfo / 2, len(row))
            delay, stretch, whole = _rough_timing(samples, units)
            self._cut_short += whole < units
            places, values = known_within(units, whole * UNIT)
            for _ in range(_REFINEMENTS):
                delay, stretch = _refine_timing(samples, places, values, delay, stretch)
            aligned = resample(samples, sinc_bank(), delay, 1 + stretch, 2 * UNIT * whole)
            carrier, rest = phase.track(aligned[2 * places] * values.conj())
            measured = {CFO: cfo * (1 + stretch) + rest, CLOCK_PPM: 1e6 * stretch}
            self.emit(as_row(phase.turn_back(aligned, carrier), **{**batch.meta, **measured}))

    def report(self) -> dict[str, Any]:
        return {"cut_short": self._cut_short}


def _most_slip(units: int) -> int:
    """The samples by which a burst's end may be early or late."""
    return math.ceil(2 * UNIT * units * MOST_CLOCK_OFFSET) + 2


def _rough_timing(samples: np.ndarray, units: int) -> tuple[float, float, int]:
    """The first symbol's time, the clock's stretch, and how many units are whole."""
    places, values = known_symbols(units)
    head = np.abs(correlate(samples, 2 * places[:HEAD] + LEAD - 1, values[:HEAD], 3, HEAD)[0])
    bend = max(2 * head[1] - head[0] - head[2], 1e-9)
    delay = float(np.clip((head[2] - head[0]) / (2 * bend), -1, 1))

    # Each unit's pilots at every lag, and the line through them that gathers the most power.
    slip, evenly = _most_slip(units), places % PILOT_SPACING == PILOT_SPACING - 1
    pilots = 2 * places[evenly] + LEAD - slip
    sums = correlate(samples, pilots, values[evenly], 2 * slip + 1, _PILOTS_IN_UNIT)
    powers, middles = np.abs(sums) ** 2, (2 * np.arange(units) + 1) * UNIT - HEAD
    stretches = np.linspace(-MOST_CLOCK_OFFSET, MOST_CLOCK_OFFSET, 8 * (slip - 3) + 1)
    lags = slip + delay + np.outer(stretches if slip > 3 else [0.0], middles)
    below, unit = lags.astype(int), np.arange(units)
    along = powers[unit, below] * (below + 1 - lags) + powers[unit, below + 1] * (lags - below)
    best = along.sum(axis=1).argmax()
    stretch = float(stretches[best]) if slip > 3 else 0.0

    by_unit = samples[LEAD : LEAD + 2 * UNIT * units].view(np.float32).reshape(units, -1)
    levels = np.einsum("un,un->u", by_unit, by_unit) / (2 * UNIT) + 1e-20
    share = min((head.max() / HEAD) ** 2 / levels[0], 1.0)
    whole = _whole_units(along[best] / (_PILOTS_IN_UNIT * levels), share)
    return LEAD + delay - stretch * HEAD, stretch, whole


def _whole_units(scores: np.ndarray, share: float) -> int:
    """Where the pilots most likely break off. `share` is the signal's part of the power."""
    present, absent = math.sqrt(1 + (_PILOTS_IN_UNIT - 1) * share), 0.9
    evidence = np.cumsum(np.sqrt(scores) - (present + 2 * absent) / 3)
    last = int(evidence.argmax())
    # Noise alone gives a fall of this size about once in 10^4 bursts.
    if evidence[last] - evidence[-1] < 2.0 / max(present - absent, 0.1):
        return len(scores)
    return max(last, 2)  # the last good unit may hold the break


def _refine_timing(
    samples: np.ndarray, places: np.ndarray, values: np.ndarray, delay: float, stretch: float
) -> tuple[float, float]:
    """A Gauss-Newton step on the known symbols' error, which the other symbols do not disturb."""
    step = 2 * (1 + stretch)

    def known_at(time: float) -> np.ndarray:
        head = resample(samples, sinc_bank(), time, step, HEAD)
        first = time + step * places[HEAD]
        rest = resample(samples, sinc_bank(), first, step * PILOT_SPACING, len(places) - HEAD)
        return np.concatenate([head, rest]) * values.conj()

    known = known_at(delay)
    slope = (known_at(delay + _NUDGE) - known_at(delay - _NUDGE)) / (2 * _NUDGE)
    carrier = phase.at_known(phase.track(known)[0])
    gain = max(float((known * carrier.conj()).real.mean()), 1e-6)
    share = float(np.clip(gain**2 / (power(known) + 1e-20), 1e-3, 0.9999))
    lateness = ((share * known - gain * carrier).conj() * slope).real / (_CURVATURE * gain**2)
    # A short burst says little about the clock, so the usual offset counts as a prior.
    times = 2.0 * places
    centred = times - times.mean()
    prior = (1 - share) / share / (2 * _CURVATURE) / _USUAL_CLOCK_OFFSET**2
    tilt = (np.sum(lateness * centred) + prior * stretch) / (np.sum(centred**2) + prior)
    new = float(np.clip(stretch - tilt, -MOST_CLOCK_OFFSET, MOST_CLOCK_OFFSET))
    return delay - float(np.clip(lateness.mean(), -1, 1)) + (stretch - new) * times.mean(), new
