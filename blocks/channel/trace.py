"""A channel whose Es/N0 follows a trace."""

import numpy as np

from ..contract import Batch, keys, meta_count, param
from ..support.limits import MAX_ESN0_DB, MAX_ROUNDS
from .awgn import AwgnChannel
from .trace_file import load_trace


class TraceChannel(AwgnChannel, stateless=True):
    """Adds noise for an Es/N0 of `esn0_db` plus the trace, which starts again when it ends.

    Time is counted in blocks, not read from a clock, so every run meets the same channel.
    """

    trace: str | list[float] = param("0", "values in dB, as A,B,... or in a file")
    blocks: int = param(1000, "blocks from one value to the next", minimum=1, maximum=2**40)
    lag: int = param(1, "blocks of time from one round to the next", minimum=0, maximum=2**40)
    steps: bool = param(False, "hold each value, instead of moving evenly to the next")
    column: str | None = param(None, "the file's column, by its heading [default: the SNR]")

    def check(self) -> None:
        load_trace(self.trace, self.column)

    def start(self) -> None:
        super().start()
        self._values = load_trace(self.trace, self.column)

    def process(self, batch: Batch) -> Batch:
        rounds = meta_count(batch, keys.ROUNDS, 1, MAX_ROUNDS) if keys.ROUNDS in batch.meta else 1
        time = batch.block + self.lag * (batch.attempt * rounds + batch.round)
        point, since = np.divmod(time, self.blocks)
        level, following = (self._values[(point + i) % len(self._values)] for i in (0, 1))
        if not self.steps:
            level = level + (following - level) * since / self.blocks
        return self._transmit(batch, np.clip(self.esn0_db + level, -MAX_ESN0_DB, MAX_ESN0_DB))
