"""The messages that travel on an edge: batches of frames, and notes between them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import BadBatch

IDENTITY = ("block", "attempt", "round")
_INT64 = np.dtype(np.int64)
T = TypeVar("T")

MAX_BATCH_BYTES = 32 << 20  # of any one array; the runtime splits a batch that has more
MAX_BATCH_FRAMES = 1 << 20
MAX_BATCH_BITS = 1 << 22  # of payload, which grows many times on its way to samples


class MissingMeta(BadBatch):
    """A message lacks a key of the meta. The runtime adds which block dropped it."""

    def __init__(self, key: str, kind: str = "value") -> None:
        super().__init__(key, kind)

    def __str__(self) -> str:
        return f"its meta has no {self.args[1]} {self.args[0]!r}"


class Batch:
    """Many frames in one array: `data` has the shape (frames, width).

    `block`, `attempt` and `round` give each frame's identity. `columns` holds further arrays with
    one row for each frame, and `meta` holds plain values that are true of all frames. Several
    blocks may see the same batch, so never change it.

    >>> batch = Batch(np.zeros((3, 8), np.uint8), block=[5, 6, 7]).with_meta(gain=2.0)
    >>> picked = batch.take(batch.block > 5)
    >>> picked.data.shape, picked.block.tolist(), picked.meta
    ((2, 8), [6, 7], {'gain': 2.0})
    """

    __slots__ = ("columns", "data", "identity", "meta")

    def __init__(
        self,
        data: ArrayLike,
        block: ArrayLike | None = None,
        attempt: ArrayLike = 0,
        round: ArrayLike = 0,
        *,
        columns: Mapping[str, np.ndarray] | None = None,
        meta: Mapping[str, Any] | None = None,
    ) -> None:
        frames = len(data := _frames(data))
        identity = np.empty((len(IDENTITY), frames), np.int64)
        given = (np.arange(frames) if block is None else block, attempt, round)
        for row, values in enumerate(given):
            if np.shape(values) not in ((), (frames,)):
                raise BadBatch(
                    f"{frames} frames came with {np.size(values)} {IDENTITY[row]} numbers"
                )
            identity[row] = values
        self.data, self.identity = data, identity
        self.columns, self.meta = columns or {}, meta or {}
        self._check_shapes()

    @classmethod
    def of(
        cls,
        data: ArrayLike,
        identity: np.ndarray,
        columns: Mapping[str, np.ndarray],
        meta: Mapping[str, Any],
    ) -> "Batch":
        """Make a batch from its parts. `identity` is int64, with rows block, attempt and round."""
        batch = cls.__new__(cls)
        batch.data, batch.identity = _frames(data), identity
        batch.columns, batch.meta = columns, meta
        batch._check_shapes()
        return batch

    def _check_shapes(self) -> None:
        frames, identity = len(self.data), self.identity
        if identity.shape != (3, frames) or identity.dtype != _INT64:
            raise BadBatch(f"{frames} frames came with {identity.dtype} identity {identity.shape}")
        for name, column in self.columns.items():
            if column.shape[:1] != (frames,):
                raise BadBatch(f"column {name!r} has the shape {column.shape} for {frames} frames")

    @property
    def block(self) -> np.ndarray:
        """The number of each frame's payload block, int64 (frames,)."""
        return self.identity[0]

    @property
    def attempt(self) -> np.ndarray:
        """The number of times that each frame's block has started again, int64 (frames,)."""
        return self.identity[1]

    @property
    def round(self) -> np.ndarray:
        """Each frame's round, counted from 0, int64 (frames,)."""
        return self.identity[2]

    def __len__(self) -> int:
        return len(self.data)

    def __repr__(self) -> str:
        return f"Batch({len(self)} frames of {self.width} {self.data.dtype})"

    @property
    def width(self) -> int:
        """The number of values in a frame."""
        return self.data.shape[1]

    def replace(
        self,
        data: ArrayLike | None = None,
        *,
        columns: Mapping[str, np.ndarray] | None = None,
        meta: Mapping[str, Any] | None = None,
    ) -> "Batch":
        """Return these frames with other data, columns or meta. See also `with_meta`."""
        data, meta = self.data if data is None else data, self.meta if meta is None else meta
        same_frames = type(data) is np.ndarray and data.ndim == 2 and len(data) == len(self.data)
        make = unchecked_batch if same_frames and not columns else Batch.of
        return make(data, self.identity, self.columns if columns is None else columns, meta)

    def with_meta(self, added: Mapping[str, Any] | None = None, /, **keys: Any) -> "Batch":
        """Return these frames with keys added to the meta: `batch.with_meta(gain=2.0)`."""
        return self.replace(meta={**self.meta, **(added or {}), **keys})

    def take(self, rows: np.ndarray | slice) -> "Batch":
        """Return the frames that a mask, an index array or a slice picks."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Batch.of(self.data[rows], self.identity[:, rows], columns, self.meta)


@dataclass(frozen=True)
class Note:
    """A control message. It keeps its place among the batches, and most blocks just pass it on."""

    kind: str
    meta: Mapping[str, Any] = field(default_factory=dict)


Message = Batch | Note


def unchecked_batch(
    data: Any, identity: np.ndarray, columns: Mapping[str, np.ndarray], meta: Mapping[str, Any]
) -> Batch:
    """Make a batch as `Batch.of` does, but from parts that are known to fit each other."""
    batch = Batch.__new__(Batch)
    batch.data, batch.identity, batch.columns, batch.meta = data, identity, columns, meta
    return batch


def split_if_oversized(batch: Batch) -> list[Batch]:
    """Cut the batch into as few even parts as keep to the limits. A frame is never divided."""
    frames, largest = len(batch.data), batch.data.nbytes
    for column in batch.columns.values():
        largest = max(largest, column.nbytes)
    if largest <= MAX_BATCH_BYTES and frames <= MAX_BATCH_FRAMES:
        return [batch]
    most = min(max(MAX_BATCH_BYTES * frames // max(largest, 1), 1), MAX_BATCH_FRAMES)
    size = math.ceil(frames / math.ceil(frames / most))
    return [batch.take(np.s_[first : first + size]) for first in range(0, frames, size)]


def most_blocks(bits: int) -> int:
    """Return how many payload blocks of this size a built-in block puts into one batch."""
    return max(MAX_BATCH_BITS // max(bits, 1), 1)


def meta_value(message: Message, key: str, kind: type[T]) -> T:
    """Return a value of the meta, with its type checked, since it may come from another host."""
    value = message.meta.get(key)
    if not isinstance(value, kind) or isinstance(value, bool) != (kind is bool):
        raise MissingMeta(key, kind.__name__)
    return value


def meta_count(message: Message, key: str, least: int = 0, most: int = 2**62) -> int:
    """Return a whole number of the message's meta, checked against its range."""
    value = meta_value(message, key, int)
    if not least <= value <= most:
        raise BadBatch(f"its {key} is {value}, outside {least} to {most}")
    return value


def _frames(data: ArrayLike) -> np.ndarray:
    array = np.asarray(data)
    if array.ndim != 2:
        raise BadBatch(f"data must have the shape (frames, width), not {array.shape}")
    return array
