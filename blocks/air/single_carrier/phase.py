"""Following the carrier's phase through a burst, by its known symbols.

A cell is the stretch from one pilot to the next. The functions take the received known symbols
with their modulation taken off, in the order of `known_symbols`.
"""

import math

import numpy as np

from ...kernels.jit import kernel
from ...kernels.simd import call, constant
from ...kernels.tracing import Memory, Variable, loop, traced
from ...sdr.filters import mean_and_power, phasors
from .burst import HEAD, PILOT_SPACING

_HEAD_CELLS = HEAD // PILOT_SPACING
_MEMORIES = (1.0, 2.2, 5.0, 12.0, 28.0, 70.0, 180.0, 500.0)  # in cells
_ROUGH = _MEMORIES.index(12.0)  # short enough for a drift, long enough for the weakest signal
_DECAYS = np.exp(-1 / np.array(_MEMORIES, np.float32))
_CHANCE_LIKELIHOOD = 3.0  # in nats: a shorter memory must predict better by more than this
_CELLS_TO_SEE_DRIFT = 256


def rough(known: np.ndarray) -> np.ndarray:
    """The phasor of each cell, as its near neighbours show it."""
    return _Neighbours(known).phasors(_ROUGH)


def track(known: np.ndarray) -> tuple[np.ndarray, float]:
    """The phasor of each cell, and the mean frequency in cycles a symbol.

    A frequency offset and a steady drift are fitted first, so that `wander` can average for long.
    """
    cells = rough(known)
    fit = _trend(cells, 1 + (len(cells) >= _CELLS_TO_SEE_DRIFT))
    times = np.arange(len(cells)) / len(cells)
    steady = phasors(fit[0] + times * (fit[1] + times * fit[2]))
    frequency = (fit[1] + fit[2]) / (2 * np.pi * PILOT_SPACING * len(cells))
    return steady * wander(known * at_known(steady.conj()))[1], frequency


def wander(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phasor of each cell, and the same as only the other cells predict it.

    It is an average over the neighbouring cells, as long as best predicts each cell from the
    others. So it adapts to whatever noise and phase noise there are.
    """
    neighbours = _Neighbours(known)
    fits = neighbours.fits.tolist()
    gain = max(max(fits) / len(known), 1e-9)
    nats = 2 * gain / max(mean_and_power(known)[1] - gain**2, 1e-4 * gain**2)
    good = (i for i, fit in enumerate(fits) if (max(fits) - fit) * nats <= _CHANCE_LIKELIHOOD)
    best = max(good, default=0)
    return neighbours.phasors(best, own=True), neighbours.phasors(best)


def at_known(cells: np.ndarray) -> np.ndarray:
    """A value for each cell → one for each known symbol."""
    return np.concatenate([cells[:_HEAD_CELLS].repeat(PILOT_SPACING), cells[_HEAD_CELLS:]])


def turn_back(samples: np.ndarray, cells: np.ndarray) -> None:
    """Take out, in place, a phase that moves evenly from each cell's end to the next one's."""
    _turn(samples.reshape(len(cells), -1), cells.conj())


class _Neighbours:
    """For each memory, each cell's sum of the others, which fade with their distance.

    `fits` says for each memory how well those sums predict the cells' phases.
    """

    def __init__(self, known: np.ndarray) -> None:
        head = known[:HEAD].reshape(_HEAD_CELLS, PILOT_SPACING).sum(axis=1)
        self._cells = np.concatenate([head, known[HEAD:]])
        self._sums = np.empty((len(self._cells), 2, len(_DECAYS)), np.float32)
        self.fits = np.empty(len(_DECAYS))
        _fade(self._cells.view(np.float32), _DECAYS, self._sums, self.fits)

    def phasors(self, memory: int, own: bool = False) -> np.ndarray:
        units = np.empty_like(self._cells)
        _unit_sums(self._sums, memory, self._cells, np.float32(own), units)
        return units


@kernel
def _unit_sums(
    sums: np.ndarray, memory: int, cells: np.ndarray, own: float, units: np.ndarray
) -> None:
    for n in range(len(cells)):
        real = sums[n, 0, memory] + own * cells[n].real
        imaginary = sums[n, 1, memory] + own * cells[n].imag
        size = np.sqrt(real * real + imaginary * imaginary) + np.float32(1e-20)
        units[n] = complex(real / size, imaginary / size)


@traced
def _fade_both_ways(cells: Memory, decays: Memory, sums: Memory, fits: Memory) -> None:
    """One memory in each lane."""
    lanes, count = len(_MEMORIES), sums.shape[0]
    decay, fit = decays.load(0, lanes), Variable(constant(0, np.float64, lanes))
    for backwards in (False, True):
        totals = [Variable(constant(0, np.float32, lanes)) for _ in "IQ"]
        for step in loop(0, count):
            n = count - 1 - step if backwards else step
            own, both = [cells.load(n * 2 + part) for part in (0, 1)], []
            for part, total in enumerate(totals):
                place = (n * 2 + part) * lanes
                both.append(total.value + sums.load(place, lanes) if backwards else total.value)
                sums.store(place, both[-1])
                total.value = (total.value + own[part]) * decay
            if backwards:
                size = call("llvm.sqrt", both[0] * both[0] + both[1] * both[1] + 1e-30)
                fit.value += ((both[0] * own[0] + both[1] * own[1]) / size).astype(np.float64)
    fits.store(0, fit.value)


@kernel
def _fade(cells: np.ndarray, decays: np.ndarray, sums: np.ndarray, fits: np.ndarray) -> None:
    _fade_both_ways(cells, decays, sums, fits)


@kernel
def _trend(cells: np.ndarray, degree: int) -> tuple[float, float, float]:
    """The polynomial through every fourth cell's unwrapped phase, at times from 0 to 1."""
    s0 = s1 = s2 = s3 = s4 = m0 = m1 = m2 = angle = 0.0
    before = np.complex64(1)
    for n in range(0, len(cells), 4):
        step, before = cells[n] * before.conjugate(), cells[n]
        angle += math.atan2(step.imag, step.real)
        t, w = n / len(cells), 6.0 if n < _HEAD_CELLS else 1.0
        s0, s1, s2, s3, s4 = s0 + w, s1 + w * t, s2 + w * t**2, s3 + w * t**3, s4 + w * t**4
        m0, m1, m2 = m0 + w * angle, m1 + w * t * angle, m2 + w * t**2 * angle
    # The normal equations, by elimination.
    a, b, c = s2 - s1 * s1 / s0, s3 - s1 * s2 / s0, s4 - s2 * s2 / s0
    u, v = m1 - s1 * m0 / s0, m2 - s2 * m0 / s0
    bend = (v - b * u / a) / (c - b * b / a) if degree == 2 else 0.0
    slope = (u - b * bend) / a
    return (m0 - s1 * slope - s2 * bend) / s0, slope, bend


@kernel
def _turn(rows: np.ndarray, ends: np.ndarray) -> None:
    share = np.float32(1 / rows.shape[1])
    for cell in range(len(rows)):
        row, start = rows[cell], ends[max(cell - 1, 0)]
        real, imaginary = (ends[cell] - start).real * share, (ends[cell] - start).imag * share
        for i in range(len(row)):
            moved = np.float32(np.int32(i) + np.int32(1))
            row[i] *= complex(start.real + real * moved, start.imag + imaginary * moved)
