"""The additive white Gaussian noise channel."""

from typing import Any

import numpy as np

from ..contract.batch import Batch, meta_count
from ..contract.block import Block
from ..contract.keys import CAPACITY, CHANNEL, ESN0_DB, IN_SERIES
from ..contract.merging import merges
from ..contract.parameters import param
from ..contract.ports import SAMPLES
from ..kernels.arrays import contiguous
from ..kernels.noise import add_noise
from ..modem.channel_log import ChannelLog, merged_pair
from ..modem.probe import SymbolProbe
from ..modem.side_information import esn0_db_of, noise_variance, told_esn0_db, told_gain
from ..support.limits import MAX_ESN0_DB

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

    def _gaussian(self, batch: Batch, mean: np.ndarray, sigma: Any, stream: int = 0) -> np.ndarray:
        """Independent of the draws of the channels before this one, even with the same seed."""
        stream += 2 * _channels_passed(batch)
        identity = (batch.block, batch.attempt, batch.round)
        if mean.dtype.kind != "c":
            return add_noise(mean, sigma, self.seed, *identity, stream)
        halves = contiguous(mean, np.complex64).view(np.float32)
        return add_noise(halves, sigma, self.seed, *identity, stream).view(np.complex64)

    def _transmit(
        self, batch: Batch, esn0_db: np.ndarray | float, fade: np.ndarray | None = None
    ) -> Batch:
        """Fade the samples and add noise. The receiver is told of all the channels so far."""
        samples, gain, earlier = batch.data, told_gain(batch), told_esn0_db(batch)
        columns, meta = dict(batch.columns), dict(batch.meta)
        model = meta.get(CHANNEL, "awgn" if earlier is None else None)
        if meta.pop(CAPACITY, None) is not None:  # that was of the channels so far alone
            model = None
        is_clean = earlier is None and CHANNEL not in meta
        modulation = self._probe.look(batch, gain, meta, is_clean)
        if fade is not None:
            with np.errstate(all="ignore"):
                samples = samples * fade[:, None]
            if gain is None and earlier is None:
                model = "rayleigh"
            elif model == "rayleigh":  # faded twice: still Gaussian noise and a known gain
                model = "awgn"
            columns["gain"] = gain = fade if gain is None else gain * fade
        variance = noise_variance(esn0_db)
        noisy = self._gaussian(batch, samples, variance**0.5)
        if earlier is not None:
            power = 1.0 if fade is None else np.abs(fade) ** 2
            total = esn0_db_of(variance + power * noise_variance(earlier))
            esn0_db = total if total.ndim else float(total)
            meta[IN_SERIES] = _channels_passed(batch) + 1
        if isinstance(esn0_db, float):
            meta[ESN0_DB] = esn0_db
        else:
            columns[ESN0_DB] = esn0_db
            meta.pop(ESN0_DB, None)
        meta[CHANNEL] = model
        result = batch.replace(noisy, columns=columns, meta=meta)
        self._log.add(result, modulation, esn0_db, gain)
        return result


def _channels_passed(batch: Batch) -> int:
    if IN_SERIES in batch.meta:
        return meta_count(batch, IN_SERIES, most=_MOST_IN_SERIES)
    return int(CHANNEL in batch.meta)
