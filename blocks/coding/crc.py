"""Cyclic redundancy checks on frames of bits."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.arrays import as_bits
from ..kernels.jit import kernel
from ..kernels.simd import Vec, constant
from ..kernels.tracing import Memory, Variable, chunks, traced

# IEEE 802.3, 3GPP's CRC24A and CCITT, without the leading term.
_POLYNOMIALS = {32: 0x04C11DB7, 24: 0x864CFB, 16: 0x1021, 0: 0}
_MAX_BITS = 32


@dataclass(frozen=True, init=False)
class Crc:
    """A CRC of 32, 24 or 16 bits, or of 0 bits, which every word passes.

    Bits go in, and check bits come out, highest power first, with no final XOR. The register starts
    at all ones, so an all-zero word fails. With a `polynomial` (its leading term left out), any
    size up to 32 bits will do.

    >>> words = Crc(16).append(np.ones((2, 100), np.uint8))
    >>> words[1, 0] ^= 1
    >>> words.shape, Crc(16).check(words).tolist()
    ((2, 116), [True, False])
    """

    bits: int
    polynomial: int
    start: int

    def __init__(
        self, bits: int = 32, polynomial: int | None = None, start: int | None = None
    ) -> None:
        sizes = _POLYNOMIALS if polynomial is None else range(1, _MAX_BITS + 1)
        if not isinstance(bits, int | np.integer) or bits not in sizes:
            raise ValueError(
                f"a CRC has 32, 24, 16 or 0 bits, or 1 to 32 with its own polynomial, not {bits!r}"
            )
        ones = (1 << int(bits)) - 1
        fields = {
            "polynomial": _POLYNOMIALS[bits] if polynomial is None else polynomial,
            "start": ones if start is None else start,
        }
        for name, value in fields.items():
            if not isinstance(value, int | np.integer) or not 0 <= value <= ones:
                raise ValueError(f"the CRC's {name} must fit {bits} bits, and {value!r} does not")
            object.__setattr__(self, name, int(value))
        object.__setattr__(self, "bits", int(bits))
        if bits and not self.polynomial & 1:
            raise ValueError("the CRC's polynomial must have the term 1, its lowest bit")

    def append(self, payload: ArrayLike) -> np.ndarray:
        """Return each frame followed by its check bits: uint8 (frames, p) → (frames, p + bits)."""
        payload = as_bits(payload, "payload")
        word = np.empty((len(payload), payload.shape[1] + self.bits), np.uint8)
        _append(payload, *self._reflected, word)
        return word

    def check(self, word: ArrayLike) -> np.ndarray:
        """Return whether each frame's check bits are right: uint8 (frames, p + bits) → bool."""
        word = as_bits(word, "word")
        if word.shape[1] < self.bits:
            raise ValueError(f"a word of {word.shape[1]} bits cannot hold a CRC of {self.bits}")
        passed = np.empty(len(word), np.bool_)
        _check(word, *self._reflected, passed)
        return passed

    @functools.cached_property
    def _reflected(self) -> tuple[np.ndarray, int]:
        """The tables and the start value for a mirrored register, whose first bit is lowest."""
        polynomial, start = (
            int(f"{value:0{self.bits}b}"[::-1], 2) for value in (self.polynomial, self.start)
        )
        return _tables(polynomial), start


@functools.lru_cache(maxsize=16)
def _tables(polynomial: int) -> np.ndarray:
    """Return tables in which row j holds the register after a byte and then j zero bytes."""
    tables = np.empty((8, 256), np.uint32)
    register: np.ndarray = np.arange(256, dtype=np.uint32)
    for row in tables:
        for _ in range(8):
            register = (register >> 1) ^ ((register & 1) * np.uint32(polynomial))
        row[:] = register
    return tables


def _remainder(bits: Memory, tables: Memory, start: Vec, copy: Memory | None = None) -> Vec:
    """Return the register after a frame, 64 bits at a time. `copy` receives the bits too."""
    register = Variable(start.astype(np.uint32))
    polynomial = tables.load(0x80)
    for i, lanes in chunks(bits.shape[0], 64, 32, 8):
        chunk = bits.load(i, lanes)
        if copy is not None:
            copy.store(i, chunk)
        packed = (chunk > 0).packed(np.uint64)
        low, high = register.value ^ packed.astype(np.uint32), (packed >> 32).astype(np.uint32)
        if lanes == 1:
            register.value = (low >> 1) ^ ((low & 1) * polynomial)
            continue
        result = low >> lanes if lanes < 32 else constant(0, np.uint32)
        for byte in reversed(range(lanes // 8)):
            entry = ((low if byte < 4 else high) >> 8 * (byte % 4)) & 0xFF
            result ^= tables.at(256 * (lanes // 8 - 1 - byte)).load(entry)
        register.value = result
    return register.value


@traced
def _append_frame(payload: Memory, frame: Vec, tables: Memory, start: Vec, word: Memory) -> None:
    register = _remainder(payload.row(frame), tables, start, copy=word.row(frame))
    check_bits = word.row(frame).at(payload.shape[1])
    for i, lanes in chunks(word.shape[1] - payload.shape[1], 8):
        byte = (register >> i.astype(np.uint32)).astype(np.uint8)
        masks = constant([1 << bit for bit in range(lanes)], np.uint8)
        check_bits.store(i, ((masks & byte) > 0).astype(np.uint8))


@traced
def _frame_remainder(word: Memory, frame: Vec, tables: Memory, start: Vec) -> Vec:
    return _remainder(word.row(frame), tables, start)


@kernel
def _append(payload: np.ndarray, tables: np.ndarray, start: int, word: np.ndarray) -> None:
    for frame in range(len(payload)):
        _append_frame(payload, frame, tables, start, word)


@kernel
def _check(word: np.ndarray, tables: np.ndarray, start: int, passed: np.ndarray) -> None:
    empty_crc = tables[0, 0x80] == 0
    for frame in range(len(word)):
        passed[frame] = empty_crc or _frame_remainder(word, frame, tables, start) == 0
