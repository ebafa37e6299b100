"""Faults of delivery: loss, duplication, reordering, delay and misread feedback."""

import functools
import heapq
import itertools
import logging
import math
from collections import Counter
from statistics import NormalDist
from typing import Any

import numpy as np

from ..contract import ACKS, Batch, Block, Message, Note, keys, merges, meta_count, param
from ..kernels.noise import add_noise
from ..support.limits import MAX_FEEDBACK_BITS

log = logging.getLogger(__name__)

_MOST_HELD_BYTES = 1 << 28
_BYTES_OF_A_MESSAGE = 1 << 12  # beside its data; generous, so that small ones are bounded too
_MISREADING_STREAM = 1 << 30  # of the noise generator, far above those of the channels
_MOST_IN_SERIES = 1 << 16


def _bytes_held_for(message: Message) -> int:
    return _BYTES_OF_A_MESSAGE + (message.data.nbytes if isinstance(message, Batch) else 0)


def _share(help: str) -> Any:
    return param(0.0, help, minimum=0, maximum=1, live=True)


def _draws_no_faults(block: "Impairment") -> bool:
    """Say whether the block leaves its generator alone, whose draws follow from one another."""
    return not (block.loss or block.duplicate or block.reorder)


class Impairment(Block, stateless=_draws_no_faults):
    """Loses, repeats, reorders and delays frames and notes, on an edge of any type."""

    loss: float = _share("share of frames lost")
    duplicate: float = _share("share of frames that arrive twice")
    reorder: float = _share("share of frames held back by up to `jitter`")
    delay: float = param(0.0, "seconds that every frame takes", minimum=0, maximum=3600, live=True)
    jitter: float = param(0.01, "longest hold, in seconds", minimum=0, maximum=3600, live=True)
    lose_first: bool = param(False, "lose the very first transmission of every block")
    seed: int = param(0, "seed of the faults", minimum=0)

    def start(self) -> None:
        # Not keyed on a frame's identity, as the noise is: a resend must get a new chance.
        self._random = np.random.default_rng(self.seed)
        self._held: list[tuple[float, int, Message]] = []
        self._held_bytes = 0
        self._arrival = itertools.count()
        self._newest: tuple[Any, int] = (None, -1)
        self._counts: Counter[str] = Counter()

    def wants(self, port: str) -> bool:
        return self._held_bytes < _MOST_HELD_BYTES

    def receive(self, port: str, batch: Batch) -> None:
        if self.lose_first and len(batch):
            run = batch.meta.get(keys.RUN)
            newest = self._newest[1] if run == self._newest[0] else -1
            self._newest = (run, max(newest, int(batch.block.max())))
            self._counts["lost"] += int((batch.block > newest).sum())
            batch = batch.take(batch.block <= newest)
        self._carry(batch, len(batch))

    def receive_note(self, port: str, note: Note) -> None:
        self._carry(note, 1)

    def step(self) -> float | None:
        now = self.clock()
        while self._held and self._held[0][0] <= now:
            message = heapq.heappop(self._held)[2]
            self._held_bytes -= _bytes_held_for(message)
            self.emit(message)
        return self._held[0][0] - now if self._held else None

    def busy(self) -> bool:
        return bool(self._held)

    @merges("lost", "reordered", "duplicated", "ack_as_nack", "nack_as_ack")
    def report(self) -> dict[str, Any]:
        return dict(self._counts)

    def _draw(self, name: str, share: float, among: np.ndarray) -> np.ndarray:
        hit = among & (self._random.random(len(among)) < share)
        self._counts[name] += int(hit.sum())
        return hit

    def _carry(self, message: Message, frames: int) -> None:
        if not (self.loss or self.duplicate or self.reorder):
            self._hold(message, 0.0)
            return
        arrives = ~self._draw("lost", self.loss, np.ones(frames, bool))
        late = self._draw("reordered", self.reorder, arrives)
        twice = self._draw("duplicated", self.duplicate, arrives)
        holds = (0.0, *self._random.uniform(0, self.jitter, 2))
        for rows, hold in zip((arrives & ~late, late, twice), holds, strict=True):
            if rows.any():
                self._hold(message.take(rows) if isinstance(message, Batch) else message, hold)

    def _hold(self, message: Message, extra: float) -> None:
        self._held_bytes += _bytes_held_for(message)
        due = self.clock() + self.delay + extra
        heapq.heappush(self._held, (due, next(self._arrival), message))


class FeedbackChannel(Impairment, role="feedback", stateless=_draws_no_faults):
    """Carries ACKs and NACKs back, faultless unless told otherwise.

    Which verdicts and bits of a report are misread depends only on the seed and the frame's
    identity.
    """

    inputs = {"in": ACKS}
    outputs = {"out": ACKS}

    ack_as_nack: float = _share("share of ACKs read as NACK")
    nack_as_ack: float = _share("share of NACKs read as ACK")
    report_errors: float = _share("share of the bits of a policy's reports that are flipped")

    def receive(self, port: str, batch: Batch) -> None:
        if self.ack_as_nack or self.nack_as_ack or self.report_errors:
            batch = self._misread(batch)
        super().receive(port, batch)

    def _misread(self, batch: Batch) -> Batch:
        passed = 0  # channels before this one, whose draws must not be repeated
        if keys.IN_SERIES in batch.meta:
            passed = meta_count(batch, keys.IN_SERIES, most=_MOST_IN_SERIES)
        size = 0
        if self.report_errors and keys.REPORT not in batch.columns:
            _warn_of_no_report()
        elif self.report_errors:
            size = meta_count(batch, keys.FEEDBACK_BITS, most=MAX_FEEDBACK_BITS)
        silence = np.zeros((len(batch), 1 + size), np.float32)
        identity = (batch.block, batch.attempt, batch.round)
        noise = add_noise(silence, 1.0, self.seed % 2**64, *identity, _MISREADING_STREAM + passed)
        ack = np.asarray(batch.data.any(axis=1))
        misread = noise[:, 0] < np.where(ack, *map(_quantile, (self.ack_as_nack, self.nack_as_ack)))
        if keys.TICK not in batch.meta:  # the answer to a poll only repeats verdicts
            self._counts["ack_as_nack"] += int(np.count_nonzero(misread & ack))
            self._counts["nack_as_ack"] += int(np.count_nonzero(misread & ~ack))
        if size:
            flips = (noise[:, 1:] < _quantile(self.report_errors)) @ (1 << np.arange(size))
            reports = batch.columns[keys.REPORT] ^ flips
            batch = batch.replace(columns={**batch.columns, keys.REPORT: reports})
        return batch.replace((ack ^ misread)[:, None]).with_meta({keys.IN_SERIES: passed + 1})


@functools.cache
def _warn_of_no_report() -> None:
    log.warning("feedback.report_errors is ignored where rounds are fixed: a NACK has no report")


def _quantile(share: float) -> float:
    """Return the level below which this share of Gaussian noise lies."""
    return NormalDist().inv_cdf(share) if 0 < share < 1 else math.copysign(math.inf, share - 0.5)
