"""What a block may put into a message's meta or its report, whatever the placement."""

from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

from ..support.errors import RunError
from ..support.outside_values import plain
from .batch import Batch, Message, Note

MAX_LIST_ITEMS = 1 << 16
MAX_MAP_ITEMS = 1 << 12
# These three leave room for the rest of a message's header.
MAX_META_DEPTH = 15
MAX_META_VALUES = (1 << 17) - 1024
MAX_META_BYTES = (8 << 20) - (64 << 10)

_SCALARS = frozenset((type(None), bool, int, float, str, bytes))
_KEYS = frozenset((str, bytes))
_ALLOWED = "None, bools, integers of 64 bits, floats, text, bytes, and lists and dicts of those"


class MetaGuard:
    """Checks what one block emits, and gives it the form that it would have after a socket."""

    def __init__(self) -> None:
        self._pack = msgpack.Packer().pack

    def checked(self, message: Message, came_in: Mapping[str, Any] | None = None) -> Message:
        """The message with plain meta, or RunError. `came_in` is a meta known to have passed."""
        meta = message.meta
        flat = type(meta) is dict and _SCALARS.issuperset(map(type, meta.values()))
        if flat and (meta is came_in or self._fits(meta)):
            return message
        if not isinstance(meta, Mapping):
            raise RunError(f"meta must be a dict, not {type(meta).__name__}")
        meta = _Conversion().plain(meta, ())
        if len(self._pack(meta)) > MAX_META_BYTES:
            raise RunError(f"its meta passes {MAX_META_BYTES >> 10:,} KiB: use a column")
        if isinstance(message, Batch):
            return message.replace(meta=meta)
        return Note(message.kind, meta)

    def _fits(self, meta: Mapping[str, Any]) -> bool:
        if len(meta) > MAX_MAP_ITEMS or not _KEYS.issuperset(map(type, meta)):
            return False
        try:
            return len(self._pack(meta)) <= MAX_META_BYTES
        except (OverflowError, ValueError):
            return False


def plain_report(report: Any) -> Any:
    """A report as plain values, or RunError. Keys become text, and so do other objects."""
    try:
        msgpack.packb(converted := plain(report))
    except (OverflowError, ValueError) as error:
        raise RunError(f"its report holds a value that cannot be sent: {error}") from None
    return converted


class _Conversion:
    """Turns one meta into plain values, within the limits."""

    def __init__(self) -> None:
        self._values = 0

    def plain(self, value: Any, path: tuple[Any, ...]) -> Any:
        if isinstance(value, np.ndarray) and value.size > MAX_META_VALUES:
            raise _refused(path, f"has {value.size:,} items: use a column")
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()  # which leaves a longdouble as it is
        if isinstance(value, Mapping):
            self._enter(value, MAX_MAP_ITEMS, path)
            return {_key(key, path): self.plain(item, (*path, key)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            self._enter(value, MAX_LIST_ITEMS, path)
            return [self.plain(item, (*path, index)) for index, item in enumerate(value)]
        return _scalar(value, path)

    def _enter(self, container: Any, most: int, path: tuple[Any, ...]) -> None:
        self._values += len(container)
        if len(container) > most:
            raise _refused(path, f"has {len(container):,} items, and the limit is {most:,}")
        if self._values > MAX_META_VALUES:
            raise _refused((), f"holds more than {MAX_META_VALUES:,} values")
        if len(path) >= MAX_META_DEPTH:
            raise _refused(path[:1], f"is nested more than {MAX_META_DEPTH - 1} deep")


def _key(key: Any, path: tuple[Any, ...]) -> str | bytes:
    if not isinstance(key, str | bytes):
        raise _refused(path, f"has the key {key!r:.40}, but keys must be text: use str(key)")
    return _scalar(key, path)


def _scalar(value: Any, path: tuple[Any, ...]) -> Any:
    try:
        if value is None or isinstance(value, int | float | str | bytes | bytearray | memoryview):
            return msgpack.unpackb(msgpack.packb(value))
    except (OverflowError, ValueError) as error:
        raise _refused(path, f"cannot be sent: {error}") from None
    raise _refused(path, f"is a {type(value).__name__}, but meta holds only {_ALLOWED}")


def _refused(path: tuple[Any, ...], why: str) -> RunError:
    return RunError(f"its meta{''.join(f'[{step!r:.40}]' for step in path)} {why}")
