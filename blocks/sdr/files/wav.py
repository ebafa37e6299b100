"""The header of a WAV file. Python's own module knows neither floats nor files beyond 4 GiB."""

import struct
from typing import IO

import numpy as np

from .formats import INT24, Format

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_DTYPES: dict[tuple[int, int], str | np.dtype] = {
    (_PCM, 8): "u1",
    (_PCM, 16): "<i2",
    (_PCM, 24): INT24,
    (_PCM, 32): "<i4",
    (_FLOAT, 32): "<f4",
    (_FLOAT, 64): "<f8",
}
_MOST_CHUNKS = 256


def read_header(file: IO[bytes]) -> tuple[Format, float, int | None]:
    """Move to the first sample. Returns the format, the rate, and the samples' bytes if known."""
    start = file.read(12)
    if start[:4] not in (b"RIFF", b"RF64", b"BW64") or start[8:] != b"WAVE":
        raise ValueError("it is not a WAV file")
    described = None
    for _ in range(_MOST_CHUNKS):
        if len(chunk := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", chunk)
        if name == b"data" and described:
            # A recorder that was killed, or that passed 4 GiB, leaves a size that is no guide.
            too_long = file.seekable() and _bytes_left(file) >= _UNKNOWN_SIZE
            return *described, None if size in (0, _UNKNOWN_SIZE) or too_long else size
        body = file.read(min(size + size % 2, 1 << 24))
        if name == b"fmt ":
            described = _format(body)
    raise ValueError("its WAV header is cut short, or describes no samples")


def header(format: Format, rate: float, size: int | None) -> bytes:
    """For samples of `size` bytes in all."""
    bits, whole = 8 * format.dtype.itemsize, round(rate)
    tag = _FLOAT if format.dtype.kind == "f" else _PCM
    if np.dtype(_DTYPES.get((tag, bits), "V1")) != format.dtype:
        raise ValueError("a WAV file holds cs16, cu8, cf32 or cf64")
    if whole * format.size > _UNKNOWN_SIZE:
        raise ValueError(f"a WAV file cannot state a rate of {rate:g}")
    size = _UNKNOWN_SIZE if size is None else min(size, _UNKNOWN_SIZE)
    fields = struct.pack(
        "<HHIIHH", tag, format.channels, whole, whole * format.size, format.size, bits
    )
    start = struct.pack("<4sI4s4sI", b"RIFF", min(size + 36, _UNKNOWN_SIZE), b"WAVE", b"fmt ", 16)
    return start + fields + struct.pack("<4sI", b"data", size)


def _format(body: bytes) -> tuple[Format, float]:
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", body.ljust(16, b"\0"))
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(body[24:26], "little")
    if (tag, bits) not in _DTYPES or channels not in (1, 2) or not rate:
        raise ValueError(
            f"it has {channels} channels of {bits} bits in WAV format {tag} at {rate} Hz: "
            "we read one or two channels of plain integers or floats"
        )
    return Format(np.dtype(_DTYPES[tag, bits]), channels), float(rate)


def _bytes_left(file: IO[bytes]) -> int:
    here = file.tell()
    left = file.seek(0, 2) - here
    file.seek(here)
    return left
