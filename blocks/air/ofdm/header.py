"""The header's code: its bytes, the burst's length and a CRC, as one polar codeword in QPSK."""

from functools import cache
from typing import Any

import numpy as np

from ...coding.crc import Crc
from ...coding.polar.code import PolarCode
from ..waveform import HEADER_BYTES

_CRC = Crc(32)
_BITS = 8 * (HEADER_BYTES + 1)
_LENGTH = 512
_LIST_SIZE = 16


def encode_header(header: bytes, rows: int, cells: int) -> np.ndarray:
    """Return the codeword's symbols, repeated until they fill so many cells."""
    bits = np.unpackbits(np.frombuffer(header + bytes([rows]), np.uint8))
    signs = 1 - 2 * _code().encode(_CRC.append(bits[None])).astype(np.float32)
    return np.resize((signs * np.float32(0.5**0.5)).view(np.complex64), cells)


def decode_header(matched: np.ndarray) -> tuple[bytes, int] | None:
    """Return the header and the rows, from each cell times its conjugate gain over its noise."""
    copies = np.pad(matched, (0, -len(matched) % (_LENGTH // 2))).reshape(-1, _LENGTH // 2)
    llrs = copies.sum(axis=0).astype(np.complex64).view(np.float32)
    if not (size := np.abs(llrs).mean()) > 0:
        return None
    word = _decoder().decode(llrs[None] * (4 / size))  # min-sum does not depend on the scale
    data = np.packbits(word[0, :_BITS]).tobytes()
    return (data[:-1], data[-1]) if _CRC.check(word)[0] else None


@cache
def _code() -> PolarCode:
    """Return the code whose information set has the largest polarisation weights."""
    digits = np.arange(_LENGTH.bit_length())
    weights = (np.arange(_LENGTH)[:, None] >> digits & 1) @ 2 ** (digits / 4)
    return PolarCode(_LENGTH, np.sort(np.argsort(weights)[-_BITS - _CRC.bits :]))


@cache
def _decoder() -> Any:
    from ...coding.polar.scl.decoder import SCLDecoder  # a transmitter needs none

    return SCLDecoder(_code(), _LIST_SIZE, crc=_CRC)
