"""Following the carrier's phase through a burst, by its known symbols.

A cell is the stretch from one pilot to the next. The functions take the received known symbols
with their modulation taken off, in the order of `known_symbols`.
"""

import numpy as np

from ..kernels.jit import kernel
from .filters import phasors, power
from .waveform import HEAD, PILOT_SPACING

_HEAD_CELLS = HEAD // PILOT_SPACING
_MEMORIES = 2.0 ** np.arange(0, 10)  # in cells
_CHANCE_LIKELIHOOD = 3.0  # in nats: a shorter memory must predict better by more than this
_DRIFT_MEMORY = 12.0
_CELLS_TO_SEE_DRIFT = 256


def trend(known: np.ndarray) -> np.ndarray:
    """The phase in each cell that a frequency offset and a steady drift of it explain."""
    cells = _cells(known)
    sums = _neighbours(cells, np.array([_DRIFT_MEMORY]))[0] + cells
    weights = np.ones(len(cells))
    weights[:_HEAD_CELLS] = PILOT_SPACING**0.5
    powers = np.vander(np.linspace(-1, 1, len(cells)), 2 + (len(cells) >= _CELLS_TO_SEE_DRIFT))
    weighted = powers * weights[:, None]
    normal = np.einsum("ni,nj->ij", weighted, powers)
    fit = np.linalg.solve(normal, np.einsum("ni,n->i", weighted, np.unwrap(np.angle(sums))))
    return np.einsum("ni,i->n", powers, fit)


def wander(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phasor of each cell, and the same as only the other cells predict it.

    It is an average over the neighbouring cells, as long as best predicts each cell from the
    others. So it adapts to whatever noise and phase noise there are.
    """
    cells = _cells(known)
    others = _neighbours(cells, _MEMORIES)
    predicted = _unit(others)
    fits = (predicted * cells.conj()).real.sum(axis=1, dtype=np.float64)
    gain = max(fits.max() / len(known), 1e-9)
    likelihoods = 2 * gain * fits / max(power(known) - gain**2, 1e-4 * gain**2)
    best = np.flatnonzero(likelihoods >= likelihoods.max() - _CHANCE_LIKELIHOOD).max(initial=0)
    return _unit(others[best] + cells), predicted[best]


def at_known(cells: np.ndarray) -> np.ndarray:
    """A value for each cell → one for each known symbol."""
    return np.concatenate([np.repeat(cells[:_HEAD_CELLS], PILOT_SPACING), cells[_HEAD_CELLS:]])


def track(known: np.ndarray) -> tuple[np.ndarray, float]:
    """The phasor of each cell, and the mean frequency in cycles a symbol."""
    angles = trend(known)
    steady = phasors(angles)
    frequency = (angles[-1] - angles[0]) / (2 * np.pi * PILOT_SPACING * (len(angles) - 1))
    return steady * wander(known * at_known(steady).conj())[1], float(frequency)


def turn_back(samples: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Take out a phase that moves evenly from each cell's end to the next one's."""
    ends = cells.conj()
    starts = np.concatenate([ends[:1], ends[:-1]])
    rows = samples.reshape(len(cells), -1)
    ramp = (np.arange(1, rows.shape[1] + 1) / rows.shape[1]).astype(np.complex64)
    turns = (ends - starts)[:, None] * ramp
    turns += starts[:, None]
    turns *= rows
    return turns.ravel()


def _cells(known: np.ndarray) -> np.ndarray:
    head = known[:HEAD].reshape(_HEAD_CELLS, PILOT_SPACING).sum(axis=1)
    return np.concatenate([head, known[HEAD:]])


def _unit(values: np.ndarray) -> np.ndarray:
    return values * (1 / np.maximum(np.abs(values), np.float32(1e-20)))


def _neighbours(cells: np.ndarray, memories: np.ndarray) -> np.ndarray:
    """For each memory, each cell's sum of the others, which fade with their distance."""
    sums = np.empty((len(memories), len(cells)), np.complex64)
    _fading_sums(cells, np.exp(-1 / memories), sums)
    return sums


@kernel
def _fading_sums(cells: np.ndarray, decays: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(decays)):
        total = 0j
        for n in range(len(cells)):
            sums[row, n] = total
            total = (total + cells[n]) * decays[row]
        total = 0j
        for n in range(len(cells) - 1, -1, -1):
            sums[row, n] += total
            total = (total + cells[n]) * decays[row]
