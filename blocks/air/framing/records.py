"""The records of a burst's header, as deflated msgpack. docs/formats.md is their definition.

Anybody can transmit, so all that is read here is checked, and a fault is a ValueError.
"""

import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgpack
import numpy as np

from ...coding.scheme import Scheme
from ...contract import Note
from ...support.limits import MAX_ROUNDS, MAX_WINDOW, brief, checked_int
from ..single_carrier.burst import MOST_UNITS, UNIT
from ..single_carrier.header_code import WORD_BYTES

VERSION = 1
MOST_WORDS = 255
MOST_BLOCKS = 4096  # in one record

_DIGEST_BYTES = 8
_PREFIX_BYTES = 3
_MOST_INFLATED_BYTES = 1 << 16
_MOST_RECORDS = 1024
_MOST_KEYS = 64
_LARGEST = 2**62

Meta = Mapping[str, Any]


class RecordContext(NamedTuple):
    """The meta that many frames share, and their scheme."""

    number: int
    meta: Meta
    digest: bytes | None
    recipe: bytes | None


class Frames(NamedTuple):
    """Frames of one width, which follow the header in the order of their blocks."""

    context: int
    floor: int | None
    padding: int | None
    attempt: int
    round: int
    width: int
    blocks: np.ndarray


class Verdicts(NamedTuple):
    """ACK or NACK for some blocks of one attempt and round."""

    meta: Meta
    attempt: int
    round: int
    acks: np.ndarray
    blocks: np.ndarray


Record = RecordContext | Frames | Verdicts | Note
_KINDS: tuple[Any, ...] = (RecordContext, Frames, Verdicts, Note)
_FIELD_COUNTS = (4, 7, 5, 2)


class Prefix(NamedTuple):
    """The first bytes of a header, which its first word holds."""

    version: int
    back: bool  # the burst is on the way back, from the file's receiver
    number: int
    words: int

    @classmethod
    def of(cls, header: bytes) -> "Prefix":
        return cls(header[0] >> 1, bool(header[0] & 1), header[1], header[2])


def short_digest(scheme: Scheme) -> bytes:
    """Return the start of the scheme's digest, by which a context names it."""
    return scheme.digest()[:_DIGEST_BYTES]


def next_number(number: int) -> int:
    """Return the number of the next burst. Only a transmitter's first has the number 0."""
    return number % 255 + 1


def write(records: list[Record], back: bool, number: int) -> bytes | None:
    """Return the header's bytes, or None if the records do not fit one header."""
    packed = b"".join(msgpack.packb(_fields(record)) for record in records)
    deflated = zlib.compress(packed, 9, wbits=-15)
    words = -(-(_PREFIX_BYTES + len(deflated)) // WORD_BYTES)
    if words > MOST_WORDS or len(packed) > _MOST_INFLATED_BYTES or len(records) > _MOST_RECORDS:
        return None
    return bytes([VERSION << 1 | back, number, words]) + deflated


def read(header: bytes) -> list[Record]:
    """Return the records of a whole header, less those of kinds that a later version added."""
    inflater = zlib.decompressobj(wbits=-15)
    unpacker = msgpack.Unpacker(max_buffer_size=_MOST_INFLATED_BYTES, max_ext_len=0)
    records: list[Record] = []
    try:
        packed = inflater.decompress(header[_PREFIX_BYTES:], _MOST_INFLATED_BYTES)
        unpacker.feed(packed)
        while unpacker.tell() < len(packed) and len(records) <= _MOST_RECORDS:
            if (record := _record(unpacker.unpack())) is not None:
                records.append(record)
    except (zlib.error, msgpack.UnpackException, TypeError) as error:
        raise ValueError(f"the header is not deflated msgpack: {brief(str(error))}") from None
    blocks = sum(len(record.blocks) for record in records if isinstance(record, Frames | Verdicts))
    if not inflater.eof or len(records) > _MOST_RECORDS or blocks > MAX_WINDOW:
        raise ValueError("the header is cut short, or holds too much")
    return records


def _fields(record: Record) -> list[Any]:
    values = (record.kind, record.meta) if isinstance(record, Note) else record
    fields = [_KINDS.index(type(record)), *values]
    if isinstance(record, Verdicts):
        fields[-2] = np.packbits(record.acks).tobytes()
    if isinstance(record, Frames | Verdicts):
        fields[-1] = _runs(record.blocks)
    return fields


def _record(fields: object) -> Record | None:
    """Check an unpacked record and return it, or None if its kind is unknown."""
    if not isinstance(fields, list) or not fields:
        raise ValueError("a record is not a list")
    kind = checked_int("a record's kind", fields[0], 0, 127)
    if kind >= len(_KINDS):
        return None
    if len(fields) != 1 + _FIELD_COUNTS[kind]:
        raise ValueError(f"a record of kind {kind} has {len(fields)} fields")
    record = _KINDS[kind](*fields[1:])
    if isinstance(record, Frames | Verdicts):
        checked_int("an attempt", record.attempt, 0, 2**31 - 1)
        checked_int("a round", record.round, 0, MAX_ROUNDS - 1)
        record = record._replace(blocks=_blocks(record.blocks))
    if isinstance(record, Frames):
        checked_int("a context's number", record.context, 0, 2**16 - 1)
        checked_int("a frame's width", record.width, 1, UNIT * MOST_UNITS)
        for value in (record.floor, record.padding):
            checked_int("a floor or a padding", 0 if value is None else value, 0, _LARGEST)
        return record
    _check_meta(record.meta)
    if isinstance(record, Verdicts):
        acks, count = record.acks, len(record.blocks)
        if not isinstance(acks, bytes) or len(acks) != -(-count // 8):
            raise ValueError("the verdicts do not match their blocks")
        return record._replace(acks=np.unpackbits(np.frombuffer(acks, np.uint8), count=count))
    if isinstance(record, RecordContext):
        checked_int("a context's number", record.number, 0, 2**16 - 1)
        if not all(isinstance(value, bytes | None) for value in (record.digest, record.recipe)):
            raise ValueError("a scheme's digest and recipe are bytes")
    elif not isinstance(record.kind, str):
        raise ValueError("a note's kind is text")
    return record


def _check_meta(meta: object) -> None:
    if not isinstance(meta, dict) or len(meta) > _MOST_KEYS:
        raise ValueError(f"a meta is a map of at most {_MOST_KEYS} keys")
    for key, value in meta.items():
        if not isinstance(key, str) or not is_simple(value):
            raise ValueError(f"the meta's {brief(key)} is not a number, text or bytes")


def is_simple(value: object) -> bool:
    """Tell whether a value of a meta can go on the air."""
    return isinstance(value, int | float | str | bytes | None)


def _runs(blocks: np.ndarray) -> list[int]:
    """Run-length code ascending numbers: how many to skip, how many to take, and so on."""
    breaks = np.flatnonzero(np.diff(blocks) > 1)
    starts, ends = blocks[np.append(0, breaks + 1)], blocks[np.append(breaks, -1)] + 1
    return np.diff(np.column_stack([starts, ends]).ravel(), prepend=0).tolist()


def _blocks(runs: object) -> np.ndarray:
    """Check a run-length code from `_runs`, and return its block numbers."""
    if not isinstance(runs, list) or not runs or len(runs) % 2 or set(map(type, runs)) != {int}:
        raise ValueError("the blocks are not pairs of whole numbers")
    takes = runs[1::2]
    if min(runs) < 0 or min(takes) < 1 or sum(takes) > MOST_BLOCKS or sum(runs) > _LARGEST:
        raise ValueError("the blocks are out of range")
    return np.arange(sum(takes)) + np.repeat(np.cumsum(runs[::2]), takes)
