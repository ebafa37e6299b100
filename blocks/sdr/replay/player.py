"""The block that plays a recording into a receiver, and answers its NACKs from it."""

import logging
from typing import Any

import numpy as np

from ...arq.protocol import POLL, Header
from ...contract import ACKS, SAMPLES, Batch, Block, Note, keys, param
from ...support.errors import failing_as
from .recording import Recording

log = logging.getLogger("polarharq")

_WINDOW_SAMPLES = 1 << 21
_LARGEST_WINDOW = 1024
_LACKING = (
    "block %d needs round %d, which was not recorded, so the counts are not those of a live run "
    "with this decoder. Record with the weakest decoder."
)


class SigmfReplay(Block, role="source"):
    """Stands in for the transmitter and the channel, with frames from a recording.

    A block's next round is played only if the receiver answers NACK, so the counts are this
    decoder's own. A block that needs a round which was not recorded is abandoned, and reported.
    """

    inputs = {"feedback": ACKS}
    outputs = {"out": SAMPLES}

    path: str = param("recording", "the recording's name, or one of its two files")

    def check(self) -> None:
        # The summary needs them, and may be made in another process.
        self.schemes = _load(self.path, verify=True).schemes

    def start(self) -> None:
        batches = _load(self.path).batches
        self._recorded = sum(map(len, batches))
        runs = dict.fromkeys(batch.meta[keys.RUN] for batch in batches)
        self._runs = [_RecordedRun([b for b in batches if b.meta[keys.RUN] == r]) for r in runs]
        self._played = self._unrecorded = 0

    def busy(self) -> bool:
        return bool(self._runs)

    def receive(self, port: str, batch: Batch) -> None:
        if self._runs and batch.meta.get(keys.RUN) == self._runs[0].header.run:
            lacking = self._runs[0].take_verdicts(batch)
            if lacking.size and not self._unrecorded:
                block, _, number = lacking[:, 0].tolist()
                log.warning(_LACKING, block, number + 1)  # people count rounds from 1
            self._unrecorded += lacking.shape[1]

    def step(self) -> float | None:
        if not self._runs:
            return None
        run = self._runs[0]
        if (run.awaited < 0).all():
            more = run.open_next_window()
            # The new floor makes the receiver pass on the blocks that it still waits for.
            self.emit(Note(POLL, {**run.header.as_meta(), keys.TICK: 0}))
            if not more:
                del self._runs[0]
                return 0.0
        for batch in run.due_frames():
            self._played += len(batch)
            self.emit(batch)
        return None

    def report(self) -> dict[str, Any]:
        remark = f"{self._played:,} of {self._recorded:,} recorded frames played"
        if self._unrecorded:
            remark += f"; {self._unrecorded:,} blocks lack a round, and count as dropped"
        counts = {"frames": self._played, "recorded_frames": self._recorded}
        return counts | {"unrecorded": self._unrecorded, "remark": remark}


class _RecordedRun:
    """One sender's frames, sorted by identity and played a window of blocks at a time."""

    def __init__(self, batches: list[Batch]) -> None:
        self._batches = batches
        sizes = [len(batch) for batch in batches]
        identity = np.concatenate([batch.identity for batch in batches], axis=1)
        # If a frame was sent twice, the first counts, as in the combiner.
        self._identity, first = np.unique(identity, axis=1, return_index=True)
        self._source = np.repeat(np.arange(len(batches)), sizes)[first]
        self._row = first - np.cumsum([0, *sizes])[self._source]
        window = min(max(_WINDOW_SAMPLES // max(b.width for b in batches), 1), _LARGEST_WINDOW)
        self.header = Header.of(batches[0])._replace(window=window)
        self.awaited = np.full(window, -1)  # for each slot, the frame whose verdict is to come
        self._due = np.zeros(0, int)
        self._next = 0

    def open_next_window(self) -> bool:
        """Move the floor, and make the first frame of each block above it due, if there is any."""
        blocks, start = self._identity[0], self._next
        more = start < len(blocks)
        floor = int(blocks[start] if more else blocks[-1] + 1)
        self.header = self.header._replace(floor=floor)
        self._next = int(np.searchsorted(blocks, floor + self.header.window))
        self._make_due(start + np.unique(blocks[start : self._next], return_index=True)[1])
        return more

    def take_verdicts(self, verdicts: Batch) -> np.ndarray:
        """Make the rounds due that NACKs ask for. Returns the identity of those not recorded."""
        slots = verdicts.block % self.header.window
        frames = self.awaited[slots]
        current = (frames >= 0) & (self._identity[:, frames] == verdicts.identity).all(axis=0)
        self.awaited[slots[current]] = -1
        failed = np.unique(frames[current & (verdicts.data[:, 0] == 0)])
        block, attempt, number = self._identity[:, failed]
        last = number == self.header.rounds - 1
        wanted = np.stack([block, attempt + last, np.where(last, 0, number + 1)])
        following = np.minimum(failed + 1, len(self._row) - 1)
        recorded = (self._identity[:, following] == wanted).all(axis=0)
        goes_on = ~last | self.header.persist
        self._make_due(following[recorded & goes_on])
        return wanted[:, ~recorded & goes_on]

    def due_frames(self) -> list[Batch]:
        """Return a batch for each recorded batch that has due frames, since its meta is theirs."""
        sources, rows, self._due = self._source[self._due], self._row[self._due], self._due[:0]
        batches = [self._batches[each].take(rows[sources == each]) for each in np.unique(sources)]
        return [batch.replace(meta={**batch.meta, **self.header.as_meta()}) for batch in batches]

    def _make_due(self, frames: np.ndarray) -> None:
        self.awaited[self._identity[0, frames] % self.header.window] = frames
        self._due = np.append(self._due, frames)


def _load(path: str, verify: bool = False) -> Recording:
    recording = Recording(path, verify)
    with failing_as(f"{path} was not recorded from a HARQ link", ValueError, ValueError):
        for batch in recording.batches:
            Header.of(batch)
    return recording
