"""Tracking the carrier's phase through a burst, by its known symbols.

A *cell* is the stretch from one pilot to the next. Its phase is estimated by a forward and backward
exponential average of the neighbouring cells, the steady-state Kalman smoother for a random walk.
Several memories are tried at once, and leave-one-out cross-validation chooses among them.

The functions take the received known symbols with their modulation taken off, in the order of
`known_symbols`, and return a unit phasor for each cell.
"""

import numpy as np

from ...kernels.jit import kernel
from ...sdr.filters import mean_and_power, phasors
from .burst import HEAD, PILOT_SPACING

_HEAD_CELLS = HEAD // PILOT_SPACING
_MEMORIES = (1.0, 2.2, 5.0, 12.0, 28.0, 70.0, 180.0, 500.0)  # in cells
_COARSE = _MEMORIES.index(12.0)  # short enough for a drift, long enough for the weakest signal
_DECAYS = np.exp(-1 / np.array(_MEMORIES, np.float32))
_CHANCE_LIKELIHOOD = 3.0  # in nats: a shorter memory must predict better by more than this
_CELLS_TO_SEE_DRIFT = 256


def coarse_phase(known: np.ndarray) -> np.ndarray:
    """Estimate each cell's phasor from its near neighbours."""
    return _unit(_neighbour_sums(_cells(known), _DECAYS[_COARSE : _COARSE + 1])[0][:, 0])


def track(known: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the phasor of each cell, and the mean frequency in cycles a symbol.

    A frequency offset and a steady drift are fitted first, so that `smooth` can average for long.
    """
    cells = coarse_phase(known)
    fit = _trend(cells, 1 + (len(cells) >= _CELLS_TO_SEE_DRIFT))
    times = np.arange(len(cells)) / len(cells)
    steady = phasors(fit[0] + times * (fit[1] + times * fit[2]))
    frequency = (fit[1] + fit[2]) / (2 * np.pi * PILOT_SPACING * len(cells))
    return steady * smooth(known * at_known(steady.conj()))[1], frequency


def smooth(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's phasor as all cells show it, and as only the other cells predict it.

    It is an average over the neighbouring cells, as long as best predicts each cell from the
    others. So it adapts to whatever noise and phase noise there are.
    """
    cells = _cells(known)
    sums, fits = _neighbour_sums(cells, _DECAYS)
    gain = max(float(fits.max()) / len(known), 1e-9)
    nats = 2 * gain / max(mean_and_power(known)[1] - gain**2, 1e-4 * gain**2)
    best = np.flatnonzero(~((fits.max() - fits) * nats > _CHANCE_LIKELIHOOD))[-1]
    return _unit(sums[:, best] + cells), _unit(sums[:, best])


def at_known(cells: np.ndarray) -> np.ndarray:
    """Repeat each cell's value for each of its known symbols."""
    return np.concatenate([cells[:_HEAD_CELLS].repeat(PILOT_SPACING), cells[_HEAD_CELLS:]])


def derotate(samples: np.ndarray, cells: np.ndarray) -> None:
    """Take out, in place, a phase that moves evenly from each cell's end to the next one's."""
    _rotate(samples.reshape(len(cells), -1), cells.conj())


@kernel(fastmath=True)
def _neighbour_sums(cells: np.ndarray, decays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum, for each cell and memory, the other cells with weights that decay with distance.

    Also returns, for each memory, how well those sums predict the phases of the cells.
    """
    sums, fits = np.zeros((len(cells), len(decays)), np.complex64), np.zeros(len(decays))
    for first, step in ((0, 1), (len(cells) - 1, -1)):
        totals = np.zeros(len(decays), np.complex64)
        for n in range(first, first + step * len(cells), step):
            for m in range(len(decays)):
                sums[n, m] = both = sums[n, m] + totals[m]
                totals[m] = (totals[m] + cells[n]) * decays[m]
                if step < 0:
                    size = np.sqrt(
                        both.real * both.real + both.imag * both.imag + np.float32(1e-30)
                    )
                    fits[m] += (both * cells[n].conjugate()).real / size
    return sums, fits


def _cells(known: np.ndarray) -> np.ndarray:
    return np.concatenate([known[:HEAD].reshape(_HEAD_CELLS, -1).sum(axis=1), known[HEAD:]])


def _unit(values: np.ndarray) -> np.ndarray:
    return values * (1 / (np.abs(values) + np.float32(1e-20)))


def _trend(cells: np.ndarray, degree: int) -> np.ndarray:
    """Fit a + bt + ct² to every fourth cell's unwrapped phase, for t from 0 to 1."""
    numbers, steps = np.arange(0, len(cells), 4), cells[4::4] * cells[:-4:4].conj()
    angles = np.cumsum(np.angle(np.concatenate([cells[:1], steps])), dtype=float)
    terms = np.vander(numbers / len(cells), degree + 1, increasing=True)
    weighted = terms.T * np.where(numbers < _HEAD_CELLS, 6.0, 1.0)
    return np.append(np.linalg.solve(weighted @ terms, weighted @ angles), 0.0)


@kernel
def _rotate(rows: np.ndarray, ends: np.ndarray) -> None:
    share = np.float32(1 / rows.shape[1])
    for cell in range(len(rows)):
        row, start = rows[cell], ends[max(cell - 1, 0)]
        real, imaginary = (ends[cell] - start).real * share, (ends[cell] - start).imag * share
        for i in range(len(row)):
            moved = np.float32(np.int32(i) + np.int32(1))
            row[i] *= complex(start.real + real * moved, start.imag + imaginary * moved)
