"""Taking the timing, the clock offset and the carrier out of a burst.

A clock offset makes the symbols drift along a straight line in time. The pilots of each unit are
correlated at every lag, and the line through (unit, lag) that gathers the most power is the coarse
estimate. Gauss-Newton steps on all known symbols refine it (data-aided maximum likelihood; Mengali
and D'Andrea, "Synchronization Techniques for Digital Receivers", 1997).

Times count the samples of a burst as the detector gives it: two a symbol, after LEAD others.
"""

import math
from typing import Any

import numpy as np

from ...contract import SAMPLES, Batch, Block, meta_count, meta_value
from ...kernels.jit import kernel
from ...sdr.filters import correlate, mean_and_power, resample, sinc_bank, slope_bank
from ...sdr.iq import as_row
from ...support.errors import BadBatch
from . import burst, phase
from .burst import HEAD, MOST_CLOCK_OFFSET, PILOT_SPACING, UNIT, known_symbols, known_within
from .detector import LEAD

_PILOTS_IN_UNIT = UNIT // PILOT_SPACING
_CURVATURE = 0.85  # the mean square of the filtered signal's slope, for each sample of delay
_PATH_REACH = 24  # samples on each side of the strongest path
_LEAST_PATH = 0.33  # of its amplitude: above the sidelobes of the preamble
_USUAL_CLOCK_OFFSET = 100e-6
_CLEAN_SHARE = 0.95  # of the power: a signal this far above the noise needs finer timing


class Synchroniser(Block, stateless=False):
    """Resamples a burst so that sample 2n is its symbol n, and removes frequency and phase.

    Timing is one straight line through all the burst's pilots. If the pilots break off, as after
    an overflow, only the units before that are passed on. The meta gains `cfo` and `clock_ppm`.
    """

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    _cut_short = 0

    def start(self) -> None:
        Synchroniser().receive("in", as_row(np.ones(8 * UNIT, "F"), units=2, cfo=0.0))  # compiles

    def receive(self, port: str, batch: Batch) -> None:
        units = meta_count(batch, burst.UNITS, 2, burst.MOST_UNITS)
        cfo = meta_value(batch, burst.CFO, float)
        if batch.width < LEAD + 2 * UNIT * units + _most_slip(units) + 8:
            raise BadBatch(f"its {batch.width} samples are too few for a burst of {units} units")
        for samples in np.ascontiguousarray(batch.data, np.complex64):
            combined = _combine_paths(samples, units)
            delay, stretch, whole, share = _coarse_timing(combined, units)
            self._cut_short += whole < units
            places, values = known_within(units, whole * UNIT)
            for _ in range(1 + (share > _CLEAN_SHARE)):
                delay, stretch = _refine_timing(combined, places, values, delay, stretch)
            aligned = resample(samples, sinc_bank(), delay, 1 + stretch, 2 * UNIT * whole)
            carrier, rest = phase.track(aligned[2 * places] * values.conj())
            phase.derotate(aligned, carrier)
            measured = {burst.CFO: cfo * (1 + stretch) + rest, burst.CLOCK_PPM: 1e6 * stretch}
            self.emit(as_row(aligned, **{**batch.meta, **measured}))

    def report(self) -> dict[str, Any]:
        return {"cut_short": self._cut_short}


def _most_slip(units: int) -> int:
    """Return the samples by which a burst's end may be early or late."""
    return math.ceil(2 * UNIT * units * MOST_CLOCK_OFFSET) + 2


def _combine_paths(samples: np.ndarray, units: int) -> np.ndarray:
    """Add up the strong paths that the preamble shows, as a rake receiver does.

    The sum has one clear peak in time. Without it, the line may slide from one path to another.
    """
    places, values = known_within(units, HEAD)
    first, lags = LEAD - _PATH_REACH, 2 * _PATH_REACH + 1
    paths = correlate(samples, 2 * places + first, values, lags, HEAD)[0, ::2]
    strong = np.flatnonzero(np.abs(paths) > _LEAST_PATH * np.abs(paths).max())
    if len(strong) < 2:
        return samples
    weights = paths.conj() / np.linalg.norm(paths[strong])
    return np.sum([weights[n] * np.roll(samples, _PATH_REACH - 2 * n) for n in strong], axis=0)


def _coarse_timing(samples: np.ndarray, units: int) -> tuple[float, float, int, float]:
    """Estimate the first symbol's time, the clock offset, whole units and the signal's share."""
    places, values = known_symbols(units)
    sums = correlate(samples, 2 * places[:HEAD] + LEAD - 1, values[:HEAD], 3, HEAD)
    early, middle, late = np.abs(sums[0]).tolist()
    delay = min(max((late - early) / (2 * max(2 * middle - early - late, 1e-9)), -1.0), 1.0)

    slip, evenly = _most_slip(units), places % PILOT_SPACING == PILOT_SPACING - 1
    pilots = 2 * places[evenly] + LEAD - slip
    powers = np.abs(correlate(samples, pilots, values[evenly], 2 * slip + 1, _PILOTS_IN_UNIT)) ** 2
    stretch, along = _strongest_line(powers, slip + delay, 2 * (slip - 3))

    by_unit = samples[LEAD:][: 2 * UNIT * units].view(np.float32).reshape(units, 8, -1)[:, :, :64]
    levels = np.einsum("upn,upn->u", by_unit, by_unit) / 256 + 1e-20  # of a quarter of them
    share = min(float((max(early, middle, late) / HEAD) ** 2 / levels[0]), 1.0)
    whole = _whole_units(along / (_PILOTS_IN_UNIT * levels), share)
    return LEAD + delay - stretch * HEAD, stretch, whole, share


@kernel
def _strongest_line(powers: np.ndarray, first_lag: float, steps: int) -> tuple[float, np.ndarray]:
    """Return the clock offset whose line through (unit, lag) gathers most, and its powers."""
    best, along, line = 0.0, np.full(len(powers), -1.0), np.empty(len(powers))
    for stretch in np.arange(-steps, steps + 1) * MOST_CLOCK_OFFSET / max(steps, 1):
        for unit, row in enumerate(powers):
            lag = first_lag + stretch * ((2 * unit + 1) * UNIT - HEAD)
            line[unit] = row[int(lag)] + (row[int(lag) + 1] - row[int(lag)]) * (lag - int(lag))
        if line.sum() > along.sum():
            best, along = stretch, line.copy()
    return best, along


def _whole_units(scores: np.ndarray, share: float) -> int:
    """Count the units before the pilots break off. `share` is the signal's part of the power."""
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
    """Take a Gauss-Newton step on the known symbols' error, which data symbols do not disturb."""
    step = 2 * (1 + stretch)

    def known_by(bank: np.ndarray) -> np.ndarray:
        head = resample(samples, bank, delay, step, HEAD)
        first = delay + step * places[HEAD]
        rest = resample(samples, bank, first, step * PILOT_SPACING, len(places) - HEAD)
        return np.concatenate([head, rest]) * values.conj()

    known, slope = known_by(sinc_bank()), known_by(slope_bank())
    carrier = phase.at_known(phase.coarse_phase(known))
    gain = max(float(np.vdot(carrier, known).real) / len(known), 1e-6)
    share = min(max(gain**2 / (mean_and_power(known)[1] + 1e-20), 1e-3), 0.9999)
    lateness = ((share * known - gain * carrier).conj() * slope).real / (_CURVATURE * gain**2)
    # A short burst says little about the clock, so the usual offset counts as a prior.
    middle = 2.0 * int(places.sum()) / len(places)
    times = 2.0 * places - middle
    prior = (1 - share) / share / (2 * _CURVATURE) / _USUAL_CLOCK_OFFSET**2
    tilt = float((np.dot(lateness, times) + prior * stretch) / (np.dot(times, times) + prior))
    new = min(max(stretch - tilt, -MOST_CLOCK_OFFSET), MOST_CLOCK_OFFSET)
    late = min(max(float(lateness.sum()) / len(places), -1.0), 1.0)
    return delay - late + (stretch - new) * middle, new
