"""The additive white Gaussian noise channel, which is also the base of the other channel blocks."""

from typing import Any

import numpy as np

from ..contract import SAMPLES, Batch, Block, merges, meta_count, param
from ..contract.keys import CAPACITY, CHANNEL, ENERGY, ESN0_DB, IN_SERIES, MODULATION
from ..modem import side_information as side
from ..modem.channel_log import ChannelLog, merged
from ..modem.modulation import Modulation, find_modulation, modulation_in
from ..support.limits import MAX_ESN0_DB
from .model import Awgn, ChannelModel, ChannelUses

_MOST_IN_SERIES = 1 << 16
_BPSK = find_modulation("bpsk")


class AwgnChannel(Block, role="channel", stateless=True):
    """Adds real or complex Gaussian noise that depends only on the seed and a frame's identity."""

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    esn0_db: float = param(0.0, "Es/N0 in dB", minimum=-MAX_ESN0_DB, maximum=MAX_ESN0_DB, live=True)
    seed: int = param(0, "seed of the noise", minimum=0, maximum=2**64 - 1)

    def channel_model(self) -> ChannelModel:
        """Return the model that the block applies."""
        return Awgn()

    def check(self) -> None:
        self.channel_model()

    def start(self) -> None:
        self._model, self._log = self.channel_model(), ChannelLog()
        self._model_text = str(self._model)
        self._transmit(Batch(np.ones((2, 3), np.float32)), 0.0, np.zeros(2, int))  # loads kernels
        self._log = ChannelLog()

    def process(self, batch: Batch) -> Batch:
        return self._transmit(batch, self.esn0_db)

    @merges(esn0_db="same", seen=merged)
    def report(self) -> dict[str, Any]:
        return {"esn0_db": self.esn0_db, "seen": self._log.report()}

    def _transmit(self, batch: Batch, esn0_db: Any, start: Any = None) -> Batch:
        """Send a batch through the model. The receiver is told of all the channels so far."""
        gain, earlier_db = side.told_gain(batch), side.told_esn0_db(batch)
        modulation, passed = named_modulation(batch), int(CHANNEL in batch.meta)
        if IN_SERIES in batch.meta:
            passed = meta_count(batch, IN_SERIES, most=_MOST_IN_SERIES)
        is_first = earlier_db is None and not passed
        is_plain = not is_first or (gain is None and modulation and modulation.holds(batch.data))
        if not is_plain and batch.data.size:
            batch = _with_energy(batch, gain, modulation)
        columns, meta = dict(batch.columns), dict(batch.meta)
        frames = ChannelUses(self.seed, batch.identity, start, batch.width, passed)
        noisy, fade, told_db = self._model.transmit(batch.data, esn0_db, frames)
        if is_first:
            meta[CHANNEL] = self._model_text
        else:
            if earlier_db is not None:
                power = None if fade is None else abs(fade) ** 2
                earlier = side.combined(np.multiply, side.noise_variance(earlier_db), power)
                variance = side.combined(np.add, side.noise_variance(told_db), earlier)
                total = side.esn0_db_of(variance)
                esn0_db = told_db = total if total.ndim else float(total)
                meta[IN_SERIES] = passed + 1
            # Only steady noise leaves the earlier model true. The rest is noise with known gains.
            keeps_model = fade is None and isinstance(told_db, float)
            kind = None if CAPACITY in meta else meta.get(CHANNEL)
            meta[CHANNEL] = kind if keeps_model else kind and "awgn"
        meta.pop(CAPACITY, None)  # that was of the channels so far alone
        meta.pop(ESN0_DB, None)
        if isinstance(esn0_db, float):
            meta[ESN0_DB] = esn0_db
        if not isinstance(told_db, float):
            columns[ESN0_DB] = told_db
        if fade is not None:
            columns["gain"] = gain = side.combined(np.multiply, gain, fade)
        result = batch.replace(noisy, columns=columns, meta=meta)
        self._log.add(result, modulation, told_db, gain)
        return result


def named_modulation(batch: Batch) -> Modulation | None:
    """Return the modulation that the batch's meta names, or None if it is not one that we know."""
    try:
        return modulation_in(batch.meta) if MODULATION in batch.meta else _BPSK
    except ValueError:
        return None


def _with_energy(batch: Batch, gain: Any, named: Modulation | None) -> Batch:
    """Add the column `energy`: the mean energy of each frame's symbols, as they were sent.

    If they are not the named points times the gain, the meta gets the batch's mean too.
    """
    samples = batch.data
    with np.errstate(all="ignore"):
        unscaled = samples if gain is None else (samples / side.as_grid(gain)).astype(samples.dtype)
        if gain is not None and named and named.holds(unscaled):
            return batch.replace(columns={**batch.columns, ENERGY: side.rms(gain) ** 2})
        energy = np.minimum(side.rms(np.nan_to_num(samples, posinf=0, neginf=0)) ** 2, 1e30)
    batch = batch.replace(columns={**batch.columns, ENERGY: energy})
    return batch.with_meta({ENERGY: float(energy.mean())})
