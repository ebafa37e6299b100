"""Rayleigh block fading."""

import numpy as np

from ..contract.batch import Batch
from .awgn import AwgnChannel


class FadingChannel(AwgnChannel, stateless=True):
    """Multiplies each frame by a Rayleigh gain of mean power 1, then adds noise.

    Every round of every block has a gain of its own, which the receiver gets as the column `gain`.
    Real samples are multiplied by its magnitude.
    """

    def process(self, batch: Batch) -> Batch:
        zeros = np.zeros((len(batch), 1), np.complex64)
        fade = self._gaussian(batch, zeros, 0.5**0.5, stream=1)[:, 0]
        is_complex = batch.data.dtype.kind == "c"
        return self._transmit(batch, self.esn0_db, fade if is_complex else np.abs(fade))
