"""The header of a WAV file. Python's own module knows neither floats nor files beyond 4 GiB."""

import struct
from collections.abc import Iterator
from typing import IO

import numpy as np

from .formats import Format, read_pieces

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_FMT = struct.Struct("<HHIIHH")  # tag, channels, rate, bytes a second, bytes a sample, bits
_DTYPES = {
    (_PCM, 1): "u1",
    (_PCM, 2): "<i2",
    (_PCM, 4): "<i4",
    (_FLOAT, 4): "<f4",
    (_FLOAT, 8): "<f8",
}


def read(file: IO[bytes]) -> tuple[Format, float, Iterator[bytes]] | None:
    """Return the format, the rate and the bytes of the samples, or None for any other file."""
    start = file.read(12)
    if start[:4] not in (b"RIFF", b"RF64", b"BW64") or start[8:] != b"WAVE":
        return None
    fmt = b""
    while len(head := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", head)
        if name == b"data" and len(fmt) >= _FMT.size:
            break
        body = file.read(min(size + size % 2, 1 << 24))
        fmt = body if name == b"fmt " else fmt
    else:
        raise ValueError("its WAV header is cut short, or describes no samples")
    tag, channels, rate, _, _, bits = _FMT.unpack_from(fmt)
    key = int.from_bytes(fmt[24:26], "little") if tag == _EXTENSIBLE else tag, bits // 8
    if key not in _DTYPES or not channels or not rate:
        return None
    # A recorder that was killed, or that passed 4 GiB, leaves a size that is no guide.
    pieces = read_pieces(file) if size in (0, _UNKNOWN_SIZE) else read_pieces(file, size)
    return Format(np.dtype(_DTYPES[key]), channels), rate, pieces


def header(format: Format, rate: int, size: int | None) -> bytes:
    """Return the bytes that precede samples of `size` bytes in all, if that is known."""
    size = _UNKNOWN_SIZE if size is None else size
    tag, width = _FLOAT if format.dtype.kind == "f" else _PCM, format.dtype.itemsize
    if np.dtype(_DTYPES[tag, width]) != format.dtype:
        raise ValueError("a WAV file holds cs16, cu8, cf32 or cf64")
    if rate * format.size > _UNKNOWN_SIZE:
        raise ValueError(f"a WAV file cannot state a rate of {rate:g}")
    fmt = _FMT.pack(tag, format.channels, rate, rate * format.size, format.size, 8 * width)
    chunks = b"WAVE" + _chunk_head(b"fmt ", len(fmt)) + fmt + _chunk_head(b"data", size)
    return _chunk_head(b"RIFF", len(chunks) + size) + chunks


def _chunk_head(name: bytes, size: int) -> bytes:
    return name + struct.pack("<I", min(size, _UNKNOWN_SIZE))
