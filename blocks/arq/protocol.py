"""The header and the notes that the ARQ sender adds to its frames. See docs/formats.md."""

from typing import Any, NamedTuple

import numpy as np

from ..contract import Message, keys, meta_count, meta_value
from ..support.errors import BadBatch
from ..support.limits import MAX_ROUNDS, MAX_WINDOW

MAX_WINDOW_BYTES = 2**30

POLL = "poll"
ANSWER = "answer"
FLUSH = "flush"  # asks the sender to poll once it is idle, so that the receiver holds no block
SENT_ROUNDS = "sent_rounds"  # a column of delivered blocks


class Header(NamedTuple):
    """The sender's state, in the meta of every batch and poll."""

    run: int  # random at first, then counted: nothing left from an earlier run is believed
    window: int
    rounds: int
    persist: bool  # whether a block starts afresh after its last round, or is dropped
    floor: int  # the oldest block that the sender still holds

    @classmethod
    def of(cls, message: Message) -> "Header":
        return cls(
            meta_count(message, keys.RUN),
            meta_count(message, keys.WINDOW, 1, MAX_WINDOW),
            meta_count(message, keys.ROUNDS, 1, MAX_ROUNDS),
            meta_value(message, keys.PERSIST, bool),
            meta_count(message, keys.FLOOR),
        )

    def as_meta(self) -> dict[str, Any]:
        return self._asdict()


def check_window_size(window: int, frame_bytes: int) -> None:
    """Refuse a window whose store would pass the limit."""
    if window * frame_bytes > MAX_WINDOW_BYTES:
        raise BadBatch(
            f"a window of {window} frames of {frame_bytes} bytes passes the limit of "
            f"{MAX_WINDOW_BYTES >> 20} MiB: use a smaller window"
        )


def slots_in(note: Message, key: str, window: int) -> np.ndarray:
    """Read a bitmap in the meta as a bool for each slot of the window."""
    bitmap = np.frombuffer(meta_value(note, key, bytes), np.uint8)
    if len(bitmap) != -(-window // 8):
        raise BadBatch("its bitmap does not have the size of the window")
    return np.unpackbits(bitmap, count=window).view(bool)
