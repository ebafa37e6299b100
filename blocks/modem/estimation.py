"""The noise level, from the received samples alone."""

import numpy as np

from ..contract import Batch
from ..contract.keys import RUN
from ..support.limits import MAX_WINDOW

_ENOUGH = 64  # samples; a shorter round borrows the rest from its block's last round
_ENOUGH_ALONE = 8  # with no such round, it borrows this much from a guess
_GUESS = 0.5  # the variance at 0 dB


class NoiseEstimator:
    """Averages a short round's noise estimate with that of its block's round before.

    Nothing is pooled over blocks, so the result does not depend on how frames are batched.
    """

    def __init__(self) -> None:
        self._run: object = None
        self._block = np.full(MAX_WINDOW, -1)
        self._variance = np.zeros(MAX_WINDOW)

    def variance(self, batch: Batch, own: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return each frame's noise variance, given its `own` estimate from `counts` samples."""
        if batch.meta.get(RUN) != self._run:
            self._run = batch.meta.get(RUN)
            self._block[:] = -1
        slots = batch.block % MAX_WINDOW
        known = (self._block[slots] == batch.block) & (batch.round > 0)
        borrowed = np.maximum(np.where(known, _ENOUGH, _ENOUGH_ALONE) - counts, 0)
        earlier = np.where(known, self._variance[slots], _GUESS)
        variance = (counts * own + borrowed * earlier) / (counts + borrowed)
        self._block[slots], self._variance[slots] = batch.block, variance
        return variance
