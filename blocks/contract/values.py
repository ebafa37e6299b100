"""The values that a block may put into a message's meta or its report.

They are those that msgpack can send. They are checked in every placement, so that a block which
works in one process also works across several.
"""

from collections.abc import Mapping
from itertools import starmap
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
_ALLOWED = (
    "Meta holds only None, bools, integers of 64 bits, floats, text, bytes, and lists and dicts of "
    "those, with text keys. Put long data in a column"
)


class MetaGuard:
    """Checks what one block emits, and gives it the form that it would have after a socket.

    A `trusted` block is a built-in one, whose keys and sizes need no check.
    """

    def __init__(self, trusted: bool = False) -> None:
        self._trusted = trusted

    def checked(self, message: Message, came_in: Mapping[str, Any] | None = None) -> Message:
        """Return the message with plain meta, or raise RunError.

        `came_in` is a meta that is known to be within the limits.
        """
        meta = message.meta
        flat = type(meta) is dict and _SCALARS.issuperset(map(type, meta.values()))
        if flat and (meta is came_in or self._trusted):
            return message
        if not isinstance(meta, Mapping):
            raise RunError(f"meta must be a dict, not {type(meta).__name__}")
        meta = dict(starmap(_as_after_a_socket, meta.items()))
        if len(meta) > MAX_MAP_ITEMS:
            raise RunError(f"its meta has more than {MAX_MAP_ITEMS:,} keys")
        if fault := nesting_fault(meta, MAX_META_DEPTH, MAX_META_VALUES):
            raise RunError(f"its meta {fault}")
        if len(msgpack.packb(meta)) > MAX_META_BYTES:
            raise RunError(f"its meta passes {MAX_META_BYTES >> 10:,} KiB: use a column")
        if isinstance(message, Batch):
            return message.replace(meta=meta)
        return Note(message.kind, meta)


def plain_report(report: Any) -> Any:
    """Convert a report to plain values, or raise RunError. Keys and other objects become text."""
    try:
        msgpack.packb(converted := plain(report))
    except (OverflowError, ValueError) as error:
        raise RunError(f"its report holds a value that cannot be sent: {error}") from None
    return converted


def nesting_fault(table: dict[Any, Any], most_depth: int, most_values: int) -> str | None:
    """Say how a table is too deep to print or pass on, or too large once unpacked, if it is."""
    level: list[Any] = [table]
    count = 0
    for _ in range(most_depth):
        count += sum(map(len, level))
        if count > most_values:
            return f"has more than {most_values:,} values"
        level = [
            value
            for container in level
            for value in (container.values() if type(container) is dict else container)
            if type(value) in (dict, list)
        ]
        if not level:
            return None
    return f"is nested more than {most_depth} deep"


def unpacked_within_limits(packed: Any) -> Any:
    """Unpack msgpack. Too long a list or map, or a key that is no text, is a ValueError."""
    limits = {"max_array_len": MAX_LIST_ITEMS, "max_map_len": MAX_MAP_ITEMS, "max_ext_len": 0}
    return msgpack.unpackb(packed, **limits)


def packable(value: Any) -> Any:
    """Convert numpy's values and other mappings for msgpack, which refuses whatever is left."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else value


def _as_after_a_socket(key: Any, value: Any) -> tuple[Any, Any]:
    """Return one entry of a meta as its reader would get it, or raise RunError."""
    try:
        return unpacked_within_limits(msgpack.packb({key: value}, default=packable)).popitem()
    except (TypeError, OverflowError, ValueError) as error:
        raise RunError(f"its meta[{key!r:.40}] cannot be sent: {error}. {_ALLOWED}") from None
