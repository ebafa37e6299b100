"""The block that applies a channel model."""

from typing import Any

import numpy as np

from ..contract import Batch, param
from ..contract.keys import ROUND_BITS, SCHEME
from ..harq.scheme_meta import scheme_of
from ..modem.side_information import SYMBOLS_BEFORE
from ..support.errors import BadBatch
from ..support.limits import MAX_ROUND_TRIP
from .awgn import AwgnChannel, named_modulation
from .model import ChannelModel, ModelSpec, find_channel_model


class FadingChannel(AwgnChannel, stateless=True):
    """Multiplies the samples by the gains of a channel model, then adds its noise.

    The receiver gets the gains as the column `gain`. Real samples are multiplied by their
    magnitude.
    """

    model: ModelSpec = param("rayleigh", "a channel model's name, or file.py:Name")
    options: str | dict[str, Any] | None = param(None, "the model's options, as NAME=VALUE,...")
    round_trip: int = param(
        0, "symbol periods between two rounds of a block", minimum=0, maximum=MAX_ROUND_TRIP
    )

    def channel_model(self) -> ChannelModel:
        return find_channel_model(self.model, self.options)

    def process(self, batch: Batch) -> Batch:
        start = _symbols_before(batch) + batch.round * self.round_trip
        return self._transmit(batch, self.esn0_db, start)


def _symbols_before(batch: Batch) -> np.ndarray:
    """Return the symbols of each frame's earlier rounds, as its column or its scheme gives them."""
    if (column := batch.columns.get(SYMBOLS_BEFORE)) is not None:
        if column.ndim != 1 or column.dtype.kind not in "iu":
            raise BadBatch(f"its column {SYMBOLS_BEFORE!r} must hold one whole number a frame")
        return column.astype(np.int64)
    bits = batch.columns.get(ROUND_BITS)  # a policy's, which a user's modulator leaves in place
    if bits is not None and bits.ndim == 2 and bits.size:
        now = np.take_along_axis(bits, batch.round.clip(0, bits.shape[1] - 1)[:, None], 1)[:, 0]
        return (bits.sum(axis=1) - now) * batch.width // np.maximum(now, 1)
    if SCHEME not in batch.meta or not batch.round.any():
        return batch.round * batch.width
    widths = np.diff(scheme_of(batch).lengths, prepend=0)
    modulation = named_modulation(batch)
    rounds = batch.round.clip(0, len(widths) - 1)
    symbols = -(-widths // (modulation.bits_per_symbol if modulation else 1))
    # A user's modem may send more or fewer symbols than that, and then did so in every round.
    return (symbols.cumsum() - symbols)[rounds] * batch.width // symbols[rounds]
