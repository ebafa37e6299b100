"""The additive white Gaussian noise channel."""

from typing import Any

import numpy as np

from ..contract.batch import Batch, meta_count
from ..contract.block import Block
from ..contract.keys import CAPACITY, CHANNEL, ESN0_DB, IN_SERIES
from ..contract.merging import merges
from ..contract.parameters import param
from ..contract.ports import SAMPLES
from ..kernels.noise import add_noise
from ..modem.channel_log import ChannelLog, merged_pair
from ..modem.probe import SymbolProbe
from ..modem.side_information import combined, esn0_db_of, noise_variance, told_esn0_db, told_gain
from ..support.limits import MAX_ESN0_DB
from .model import Awgn, ChannelModel, ChannelUses

_AWGN = Awgn()
_MOST_IN_SERIES = 1 << 16


class AwgnChannel(Block, role="channel", stateless=True):
    """Adds real or complex Gaussian noise that depends only on the seed and a frame's identity."""

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    esn0_db: float = param(0.0, "Es/N0 in dB", minimum=-MAX_ESN0_DB, maximum=MAX_ESN0_DB, live=True)
    seed: int = param(0, "seed of the noise", minimum=0, maximum=2**64 - 1)

    def start(self) -> None:
        self._log = ChannelLog()
        self._probe = SymbolProbe()
        add_noise(np.zeros((1, 1), np.float32), 1.0, 0, 0, 0, 0)  # loads the kernel

    def process(self, batch: Batch) -> Batch:
        return self._transmit(batch, self.esn0_db)

    @merges(esn0_db="same", seen=merged_pair)
    def report(self) -> dict[str, Any]:
        return {"esn0_db": self.esn0_db, "seen": self._log.report()}

    def _transmit(
        self, batch: Batch, esn0_db: Any, model: ChannelModel = _AWGN, start: Any = None
    ) -> Batch:
        """Send a batch through the model. The receiver is told of all the channels so far."""
        gain, earlier_db, passed = told_gain(batch), told_esn0_db(batch), _channels_passed(batch)
        columns, meta = dict(batch.columns), dict(batch.meta)
        kind = meta.get(CHANNEL, "awgn" if earlier_db is None else None)
        if meta.pop(CAPACITY, None) is not None:  # that was of the channels so far alone
            kind = None
        is_clean = earlier_db is None and CHANNEL not in meta
        modulation = self._probe.look(batch, gain, meta, is_clean)
        frames = ChannelUses(self.seed, *batch.identity, start, batch.width, passed)
        noisy, fade, esn0_db = model.transmit(batch.data, esn0_db, frames)
        if model is not _AWGN:
            # After another channel, this is still Gaussian noise and a known gain, but no model.
            kind = model.name if is_clean else kind and "awgn"
        if fade is not None:
            columns["gain"] = gain = combined(np.multiply, gain, fade)
        if earlier_db is not None:
            carried = combined(
                np.multiply, noise_variance(earlier_db), None if fade is None else abs(fade) ** 2
            )
            total = esn0_db_of(combined(np.add, noise_variance(esn0_db), carried))
            esn0_db = total if total.ndim else float(total)
            meta[IN_SERIES] = passed + 1
        if isinstance(esn0_db, float):
            meta[ESN0_DB] = esn0_db
        else:
            columns[ESN0_DB] = esn0_db
            meta.pop(ESN0_DB, None)
        meta[CHANNEL] = kind
        result = batch.replace(noisy, columns=columns, meta=meta)
        self._log.add(result, modulation, esn0_db, gain)
        return result


def _channels_passed(batch: Batch) -> int:
    if IN_SERIES in batch.meta:
        return meta_count(batch, IN_SERIES, most=_MOST_IN_SERIES)
    return int(CHANNEL in batch.meta)
