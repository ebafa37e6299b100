"""The messages of GNU Radio's ZeroMQ stream blocks: raw items, perhaps after a tag header."""

import struct
from typing import Literal

import numpy as np

from ...support.errors import RunError

ItemType = Literal["complex64", "float32"]

_MAGIC_AND_VERSION = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3sQQ")  # then the number of the first item, and the count of tags

# A tag is an offset and three serialised PMT values, each known by its first byte.
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8 ... s64, f32, f64, c32, c64


def tag_header(first_item: int) -> bytes:
    """Return a header with no tags in it."""
    return _HEADER.pack(_MAGIC_AND_VERSION, first_item, 0)


class StreamParser:
    """Takes the items out of each message, and names a mismatch of settings where it shows."""

    def __init__(self, item_type: ItemType, tags: bool) -> None:
        self._dtype, self._tags = np.dtype(item_type).newbyteorder("<"), tags
        self._previous: tuple[int, int] | None = None
        self._type_confirmed, self.lost = False, 0

    def items(self, message: bytes) -> np.ndarray:
        header = _parse_header(message)
        if header and not self._tags:
            raise RunError("the stream has tag headers: set tags=true, or turn Pass Tags off")
        if self._tags and not header:
            raise RunError("the stream has no valid tag header: set tags=false, or Pass Tags on")
        first_item, start = header or (0, 0)
        count, rest = divmod(len(message) - start, self._dtype.itemsize)
        if rest:
            hint = "looks like float32" if rest == 4 else "is neither float32 nor complex64"
            raise RunError(f"a message is not whole {self._dtype.name} items: their type {hint}")
        if self._tags and count:
            self._check_numbering(first_item, count)
        return np.frombuffer(message[start:], self._dtype)

    def _check_numbering(self, first_item: int, count: int) -> None:
        """Check the item numbers in the headers, which show the items' true size and any gap."""
        if self._previous is not None:
            advance, expected = first_item - self._previous[0], self._previous[1]
            other, ratio = ("float32", 2) if self._dtype.kind == "c" else ("complex64", 0.5)
            if advance == expected * ratio and not self._type_confirmed:
                raise RunError(f"by its tag headers, the stream is {other}, not {self._dtype.name}")
            self._type_confirmed |= advance == expected
            self.lost += max(advance - expected, 0)
        self._previous = first_item, count


def _parse_header(message: bytes) -> tuple[int, int] | None:
    """Return the number of the first item and the byte where it starts, if there is a header."""
    if not message.startswith(_MAGIC_AND_VERSION):
        return None
    try:
        _, first_item, tags = _HEADER.unpack_from(message)
        position = _HEADER.size
        for _ in range(tags):
            position = _skip_values(message, position + 8, 3)
    except (struct.error, LookupError):
        return None
    return (first_item, position) if position <= len(message) else None


def _skip_values(message: bytes, position: int, count: int) -> int:
    """Return the position after `count` serialised PMT values."""
    while count:
        kind, position, count = message[position], position + 1, count - 1
        if kind in _PAIRS:
            count += 2
        elif kind in _SEQUENCES:
            count += struct.unpack_from(">I", message, position)[0]
            position += 4
        elif kind == _SYMBOL:
            position += 2 + struct.unpack_from(">H", message, position)[0]
        elif kind == _UNIFORM_VECTOR:
            element, length, padding = struct.unpack_from(">BIB", message, position)
            position += 6 + padding + length * _ELEMENT_BYTES[element]
        else:
            position += _FIXED_BYTES[kind]
    return position
