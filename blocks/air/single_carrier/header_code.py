"""The header's own code: words of 28 bytes and a CRC, each a polar codeword in QPSK."""

from functools import cache
from typing import Any

import numpy as np

from ...coding.crc import Crc
from ...coding.polar.code import PolarCode

WORD_BYTES = 28
# The symbols of a word, and the Es/N0 in dB at which about one word in 10^4 is lost.
SIZES = {256: 3.0, 512: -0.7, 1024: -4.0, 2048: -7.0}

_CRC = Crc(32)
_K = 8 * WORD_BYTES + _CRC.bits
_LIST_SIZE = 8
_AMPLITUDE = np.float32(0.5**0.5)


def size_for(esn0_db: float) -> int:
    """Return the shortest word that is safe at this Es/N0, or else the longest."""
    return next((size for size, least in SIZES.items() if least <= esn0_db), max(SIZES))


def encode(data: bytes, size: int) -> np.ndarray:
    """Return the symbols of as many words as the bytes need. Zeros fill the last."""
    padded = np.frombuffer(data + bytes(-len(data) % WORD_BYTES), np.uint8)
    words = _CRC.append(np.unpackbits(padded.reshape(-1, WORD_BYTES), axis=1))
    signs = 1 - 2 * _code(size).encode(words).astype(np.float32)
    return (signs * _AMPLITUDE).view(np.complex64).ravel()


def decode(symbols: np.ndarray, size: int) -> bytes | None:
    """Return the bytes of whole words, or None unless each passes its CRC."""
    # Min-sum decoding does not depend on the scale of its LLRs.
    llrs = np.ascontiguousarray(symbols, np.complex64).view(np.float32).reshape(-1, 2 * size)
    words = _decoder(size).decode(llrs)
    return np.packbits(words[:, : 8 * WORD_BYTES]).tobytes() if _CRC.check(words).all() else None


@cache
def _code(size: int) -> PolarCode:
    """Construct a word's code by polarisation weight (He et al., 2017), which needs no table."""
    digits = np.arange((2 * size).bit_length())
    weights = ((np.arange(2 * size)[:, None] >> digits & 1) * 2 ** (digits / 4)).sum(axis=1)
    return PolarCode(2 * size, np.sort(np.argsort(weights, kind="stable")[-_K:]))


@cache
def _decoder(size: int) -> Any:
    from ...coding.polar.scl.decoder import SCLDecoder  # a transmitter needs none

    return SCLDecoder(_code(size), _LIST_SIZE, crc=_CRC)
