"""The channel that a code sees: modulator, channel model and demodulator, on plain arrays.

A design or a policy simulates the link with it, through the same code and with the same draws.

Outage is the share of blocks whose rounds have together carried less mutual information than the
payload. See Caire and Tuninetti, IEEE Trans. Inf. Theory 47 (2001).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..kernels.arrays import as_frames
from ..modem.modulation import Modulation
from ..modem.side_information import combined, noise_variance
from ..support.outside_values import plain
from .model import BUILT_IN_MODELS, THEORY_SEED, Awgn, ChannelModel, ChannelUses

_TABLE_SHIFT = 15  # an amplitude's float32 bits, less these, index a table with steps of 0.03 dB
_OUTAGE_BINS = 2000
_OUTAGE_BLOCKS = (1 << 14, 1 << 16)  # the fewest and the most that are drawn
_FEWEST_OUTAGES, _ENOUGH_OUTAGES = 10, 400  # for standard errors of 30 % and 5 %
_SYMBOLS_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class CodingChannel:
    """A modulation on a channel model, with the symbol periods that pass between two rounds."""

    modulation: Modulation
    model: ChannelModel
    round_trip: int = 0

    @property
    def fades(self) -> bool:
        """Whether this is anything but plain Gaussian noise."""
        return type(self.model) is not Awgn

    @property
    def key(self) -> str | None:
        """Text that identifies the channel, or None for a user's model, whose code may change."""
        if self.model.name not in BUILT_IN_MODELS:
            return None
        return f"{self.modulation.describe()} {self.model} {self.round_trip}"

    def describe(self) -> dict[str, Any]:
        """Return the table with which a scheme says that it is meant for this channel."""
        timing = {} if self.model.independent_rounds else {"round_trip": self.round_trip or None}
        options = plain(self.model.settings() | timing).items()
        return {"name": self.model.name, "options": {k: v for k, v in options if v is not None}}

    def simulate(
        self,
        bits: np.ndarray,
        esn0_db: float,
        interleaver: str,
        seed: int,
        block: Any,
        round: Any,
        symbols_before: Any = 0,
        amplitude: Any = None,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Send bits (frames, width), and return their LLRs and the gains that the receiver knows.

        `round`, `symbols_before` and the sender's `amplitude` are one number, or one a frame.
        """
        bits = as_frames(bits, "bits")
        sent = self.modulation.transmit(bits, interleaver, block, round)
        if amplitude is not None:
            amplitude = np.broadcast_to(np.float32(amplitude), len(bits)).astype(float)
            sent = sent * amplitude[:, None].astype(np.float32)
        frames = self._frames(seed, block, round, sent.shape[1], symbols_before)
        heard, gain, told_db = self.model.transmit(sent, esn0_db, frames)
        gain = combined(np.multiply, amplitude, gain)
        llrs = self.modulation.demodulate(heard, noise_variance(told_db), _as_told(gain))
        return self.modulation.restore(llrs, bits.shape[1], interleaver, block, round), gain

    def capacity(self, esn0_db: float) -> float:
        """Return the ergodic capacity in bits a symbol."""
        return self.modulation.capacity(esn0_db, self.model)

    def bicm_capacity(self, esn0_db: float) -> float:
        """Return the ergodic capacity when each bit of a label is demapped alone."""
        return self.modulation.bicm_capacity(esn0_db, self.model)

    def information(
        self,
        esn0_db: float,
        seed: int,
        block: Any,
        round: Any,
        symbols: int,
        symbols_before: Any = 0,
    ) -> np.ndarray:
        """Return the bits of mutual information (frames,) in a round, with `simulate`'s gains."""
        size = self.model.amplitudes(self._frames(seed, block, round, symbols, symbols_before))
        table = _capacity_by_amplitude(self.modulation, esn0_db)
        capacities = table.take(size.view(np.int32) >> _TABLE_SHIFT, mode="clip")
        return symbols * capacities.mean(axis=1).astype(float)

    def outage_by_round(self, esn0_db: float, bits: int, symbols: Sequence[int]) -> list[Any]:
        """Return the share of blocks that lack `bits` after each round of so many `symbols`.

        Unless the rounds are independent, blocks are drawn. A share too small to measure is None.
        """
        if not self.fades:
            return [float(n * self.capacity(esn0_db) < bits) for n in np.cumsum(symbols)]
        if self.model.independent_rounds:
            return self._convolved_outage(esn0_db, bits, symbols)
        outages, drawn = np.zeros(len(symbols), np.int64), 0
        step = max(_SYMBOLS_AT_ONCE // max(symbols), 1)
        while drawn < _OUTAGE_BLOCKS[int(outages[-1] < _ENOUGH_OUTAGES)]:
            blocks, missing = np.arange(drawn, drawn + step), np.full(step, float(bits))
            for round, count in enumerate(symbols):
                before = sum(symbols[:round])
                missing -= self.information(esn0_db, THEORY_SEED, blocks, round, count, before)
                blocks, missing = blocks[missing > 0], missing[missing > 0]
                outages[round] += len(blocks)
                if not len(blocks):
                    break
            drawn += step
        return [n / drawn if n >= _FEWEST_OUTAGES else None for n in outages.tolist()]

    def _convolved_outage(self, esn0_db: float, bits: int, symbols: Sequence[int]) -> list[float]:
        """Convolve the distributions of the rounds' information, up to `bits`."""
        offsets_db, shares = self.model.snr_distribution
        capacities = self.modulation.capacities(esn0_db + offsets_db)[0]
        edges = (np.arange(_OUTAGE_BINS) + 0.5) * bits / (_OUTAGE_BINS - 0.5)
        below, outages = np.ones(1), []
        for count in symbols:
            cdf = np.interp(edges, count * capacities, shares.cumsum() - shares / 2, 0, 1)
            below = np.convolve(below, np.diff(cdf, prepend=0))[:_OUTAGE_BINS]
            outages.append(min(float(below.sum()), 1.0))
        return outages

    def _frames(self, seed: int, block: Any, round: Any, symbols: int, before: Any) -> ChannelUses:
        start = np.asarray(before) + np.asarray(round, np.int64) * self.round_trip
        return ChannelUses.at(seed, block, round, start, symbols)


def _as_told(gain: np.ndarray | None) -> np.ndarray | None:
    """Widen a frame's gain as the demodulator block does, so that both round alike."""
    return gain if gain is None or gain.ndim == 2 else gain.astype(np.result_type(gain, float))


@lru_cache(maxsize=32)
def _capacity_by_amplitude(modulation: Modulation, esn0_db: float) -> np.ndarray:
    patterns = np.arange(1 << _TABLE_SHIFT - 1, 0x7F800000, 1 << _TABLE_SHIFT, dtype=np.int32)
    offsets_db = 20 * np.log10(patterns.view(np.float32), dtype=float)
    return modulation.capacities(esn0_db + offsets_db)[0].astype(np.float32)
