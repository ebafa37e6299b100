"""The transmit queue of a framer: frames, verdicts and notes that wait for a burst."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ...arq.protocol import ANSWER, POLL
from ...contract import Batch, Message, Note, keys
from .records import MOST_BLOCKS

_MOST_ITEMS = 1 << 23
_MOST_MESSAGES = 4096
# A note is not sent again unchanged until its reply has had time to come.
_REPLY_SECONDS, _REPLY_SYMBOLS = 0.25, 12_288
_PATIENT_REPLIES = 5  # times as long, while frames have better use for the air
_ORDERED = (POLL, ANSWER)  # these speak of the batches before them; other notes may overtake


class Outbox:
    """A queue of notes, and of batches that each have one attempt and round and ascending blocks.

    The ARQ and a file's source repeat themselves far more often than a slow link can, so repeats
    are dropped. `symbol_rate` is that link's, if this end asks and waits for replies.
    """

    def __init__(self, symbol_rate: float | None) -> None:
        self.messages: deque[Message] = deque()
        self._symbol_rate = symbol_rate
        self._items = 0
        self._last_sent: dict[str, tuple[Note, float]] = {}

    @property
    def has_room(self) -> bool:
        return self._items < _MOST_ITEMS and len(self.messages) < _MOST_MESSAGES

    def add_batch(self, batch: Batch) -> None:
        self._drop_outdated(batch)
        for part in _split_by_round(batch):
            self.messages.append(part)
            self._items += part.data.size

    def add_note(self, note: Note, now: float) -> None:
        if self._is_premature(note, now):
            return
        if note.kind in _ORDERED:
            self._drop_outdated(note)
            self.messages.append(note)
            return
        behind = (isinstance(m, Batch) or m.kind in _ORDERED for m in self.messages)
        self.messages.insert([*behind, True].index(True), note)

    def remove(self, sent: list[Message], heard_at: float) -> None:
        """Take the first messages out, the last perhaps in part. Their burst ends at `heard_at`."""
        for message in sent:
            whole = self.messages.popleft()
            if isinstance(whole, Batch) and isinstance(message, Batch):
                self._items -= message.data.size
                if len(message) < len(whole):
                    self.messages.appendleft(whole.take(np.s_[len(message) :]))
        seconds = max(_REPLY_SECONDS, _REPLY_SYMBOLS / (self._symbol_rate or np.inf))
        for note in (message for message in sent if isinstance(message, Note)):
            patient = note.kind != POLL and self._items and self._symbol_rate
            self._last_sent[note.kind] = (
                note,
                heard_at + seconds * (_PATIENT_REPLIES if patient else 1),
            )

    def _is_premature(self, note: Note, now: float) -> bool:
        """Tell whether the same note is still queued, or was sent too recently for a reply."""
        said, until = self._last_sent.get(note.kind, (None, 0.0))
        pending = [other for other in self.messages if isinstance(other, Note)]
        pending += [said] if said and now < until else []
        if note.kind == POLL and self._symbol_rate:
            return any(other.kind == POLL for other in pending)
        return note in pending

    def _drop_outdated(self, new: Message) -> None:
        """Drop the waiting polls or answers, except the oldest and the newest."""
        if keys.TICK in new.meta:
            ticks = [m.meta[keys.TICK] for m in self.messages if keys.TICK in m.meta]
            kept = (None, new.meta[keys.TICK], *ticks[:1])
            self.messages = deque(m for m in self.messages if m.meta.get(keys.TICK) in kept)
            self._items = sum(m.data.size for m in self.messages if isinstance(m, Batch))


def _split_by_round(batch: Batch) -> Iterator[Batch]:
    """Yield parts that each fit one record: one attempt, one round, and ascending blocks."""
    if not batch.data.size:
        return
    stage = batch.attempt << 32 | batch.round
    for value in np.unique(stage):
        rows = np.flatnonzero(stage == value)
        rows = rows[np.unique(batch.block[rows], return_index=True)[1]]
        for first in range(0, len(rows), MOST_BLOCKS):
            yield batch.replace(columns={}).take(rows[first : first + MOST_BLOCKS])
