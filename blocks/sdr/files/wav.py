"""Reading and writing WAV as a stream.

A WAV file is a row of chunks, each a name, a size and a body. Libraries stop at the stated end of
the first `data` chunk. But a recorder may write many, or leave a size that is no guide, because it
wrote to a pipe, was killed, or passed 2 GiB.
"""

import io
import re
import struct
from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np

from .formats import Format, read_pieces, whole_samples

_PCM, _FLOAT, _A_LAW, _MU_LAW, _EXTENSIBLE = 1, 3, 6, 7, 0xFFFE
_UNKNOWN_SIZE, _LEAST_PLACEHOLDER = 0xFFFFFFFF, 0x7FFF0000
_FMT = struct.Struct("<HHIIHH")  # tag, channels, rate, bytes a second, bytes a sample, bits
# These two tables are by the tag and the bytes of a number.
_SUBTYPES = {(_PCM, 3): "PCM_24", (_A_LAW, 1): "ALAW", (_MU_LAW, 1): "ULAW"}
_DTYPES = {(_PCM, 1): "u1", (_PCM, 2): "<i2", (_PCM, 4): "<i4"}
_DTYPES |= {(_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"}


def read(file: IO[bytes]) -> tuple[Format, float, Iterator[bytes]] | None:
    """Return the format, the rate and the bytes of the samples, or None for any other file."""
    start = _read(file, 12)
    if start[:4] not in (b"RIFF", b"RF64", b"BW64") or start[8:] != b"WAVE":
        return None
    fmt = b""
    while len(head := _read(file, 8)) == 8 and head[:4] != b"data":
        body = _read(file, min(_size(head) + _size(head) % 2, 1 << 24))
        fmt = body if head[:4] == b"fmt " else fmt
    if len(head) < 8 or len(fmt) < _FMT.size:
        raise ValueError("its WAV header is cut short, or describes no samples")
    tag, channels, rate, _, size, bits = _FMT.unpack_from(fmt)
    if not (channels and rate):
        return None
    tag = int.from_bytes(fmt[24:26], "little") if tag == _EXTENSIBLE else tag
    key, pieces = (tag, size // channels), _sample_bytes(file, head)
    if key in _SUBTYPES or (key == (_PCM, 4) and bits == 24):
        pieces = map(partial(_as_int32, _SUBTYPES.get(key)), whole_samples(pieces, size))
        key = _PCM, 4
    return (Format(np.dtype(_DTYPES[key]), channels), rate, pieces) if key in _DTYPES else None


def _sample_bytes(file: IO[bytes], head: bytes) -> Iterator[bytes]:
    """Yield the body of each data chunk from this `head` on, and all that follows a wrong size."""
    padding = b""
    while re.match(rb"[\w ]{4}", head):
        size, is_data = 4 if head[:4] == b"RIFF" else _size(head), head[:4] == b"data"
        if is_data and not 0 < size < _LEAST_PLACEHOLDER:
            padding = head = b""
            break
        yield from (piece for piece in read_pieces(file, size) if is_data)
        padding, head = _read(file, size % 2), _read(file, 8)
    yield padding + head
    yield from read_pieces(file)


def _as_int32(subtype: str | None, data: bytes) -> bytes:
    """Widen numbers of one of soundfile's subtypes, or else of 24 bits in 4 bytes."""
    if subtype is None:  # ALSA leaves the highest byte unused, and others the lowest
        values = np.frombuffer(data, "<i4")
        return (values << 8).tobytes() if (values & 0xFF).any() else data
    import soundfile

    raw = {"format": "RAW", "subtype": subtype, "endian": "LITTLE", "channels": 1, "samplerate": 1}
    return soundfile.read(io.BytesIO(data), dtype="int32", **raw)[0].tobytes()


def _read(file: IO[bytes], count: int) -> bytes:
    return b"".join(read_pieces(file, count))


def _size(head: bytes) -> int:
    return int.from_bytes(head[4:], "little")


def header(format: Format, rate: int, size: int | None) -> bytes:
    """Return the bytes that precede samples of `size` bytes in all, if that is known."""
    size = _UNKNOWN_SIZE if size is None else size
    tag, width = _FLOAT if format.dtype.kind == "f" else _PCM, format.dtype.itemsize
    if np.dtype(_DTYPES[tag, width]) != format.dtype or format.bits:
        raise ValueError("a WAV file holds cs16, cu8, cf32 or cf64")
    if rate * format.size > _UNKNOWN_SIZE:
        raise ValueError(f"a WAV file cannot state a rate of {rate:g}")
    fmt = _FMT.pack(tag, format.channels, rate, rate * format.size, format.size, 8 * width)
    fact = b""
    if tag == _FLOAT:  # all but PCM must state the size of an extension, and count its samples
        fmt, fact = fmt + bytes(2), _chunk_head(b"fact", 4) + _chunk_head(b"", size // format.size)
    chunks = b"WAVE" + _chunk_head(b"fmt ", len(fmt)) + fmt + fact + _chunk_head(b"data", size)
    return _chunk_head(b"RIFF", len(chunks) + size) + chunks


def _chunk_head(name: bytes, size: int) -> bytes:
    return name + struct.pack("<I", min(size, _UNKNOWN_SIZE))
