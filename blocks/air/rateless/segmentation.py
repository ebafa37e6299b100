"""How a file becomes payload blocks, and which of their code bits a burst carries.

The file, zeros and its SHA-256 fill blocks of equal size. Each is encoded once, at a low rate, and
each burst carries the next few code bits of up to 256 blocks, a *group*. So every block meets the
whole channel, and all become decodable at nearly the same time, however good the channel is.

A polar code's bits are sent in a pseudo-random order. Whatever stretch of them a receiver hears,
the rest look like random erasures, so the code is built for the erasure channel by Arikan's
recursion (IEEE Trans. Inf. Theory 55, 2009, section V). That makes any stretch as good as any
other. Other codes are sent in their own order.
"""

import hashlib
import zlib
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...coding.code import Code
from ...coding.design.scheme_design import design_scheme
from ...coding.families import CODES, family_named
from ...coding.polar.code import PolarCode
from ...coding.scheme import Scheme
from ...support.errors import RunError
from .header import LIMITS, BurstHeader

K_STEP, USUAL_K, MOST_K = 64, 8192, 64 * 255
DIGEST_BYTES = 32
GROUP_BLOCKS = 256

_CRC_BITS = 32
_LIST_SIZE = 128  # adaptive, so only the few blocks that need it pay for it
_DESIGN_MARGIN = 1.25  # the erasure channel's capacity over the code's rate


class Segmentation(NamedTuple):
    """One file, cut and coded in one way. Every header holds these fields."""

    file_id: int
    size: int
    k_steps: int
    code_id: int

    @classmethod
    def choose(cls, size: int, digest: bytes, code: str, most_k: int) -> "Segmentation":
        """Cut a file into the fewest blocks that the code can encode, with the least padding."""
        bits, failure = 8 * (size + DIGEST_BYTES), ""
        for most in (most_k // K_STEP >> halvings for halvings in range(most_k.bit_length() - 6)):
            blocks = -(-bits // (most * K_STEP - _CRC_BITS))
            steps = -(-(bits + blocks * _CRC_BITS) // (blocks * K_STEP))
            chosen = cls(int.from_bytes(digest[:2]), size, steps, code_id(code))
            try:
                return chosen.checked()
            except ValueError as error:
                failure = failure or str(error)
        raise RunError(f"the file cannot be sent: {failure}")

    @classmethod
    def of(cls, header: BurstHeader) -> "Segmentation":
        """Return what a header says of its file, unchecked."""
        return cls(*(getattr(header, name) for name in cls._fields))

    def checked(self) -> "Segmentation":
        """Return this, or raise ValueError if it is beyond the limits of the format or code."""
        if self.scheme and (self.size >= LIMITS["size"] or self.groups > LIMITS["group"]):
            raise ValueError(f"{self.size:,} bytes are too many for K = {self.scheme.k}")
        return self

    @property
    def scheme(self) -> Scheme:
        """The scheme of every block, whose one round is the whole codeword."""
        return _scheme(self.code_id, self.k_steps * K_STEP)

    @property
    def block_bytes(self) -> int:
        return (self.k_steps * K_STEP - _CRC_BITS) // 8

    @property
    def blocks(self) -> int:
        return -(-(self.size + DIGEST_BYTES) // self.block_bytes)

    @property
    def groups(self) -> int:
        return -(-self.blocks // GROUP_BLOCKS)

    def blocks_of(self, group: int) -> np.ndarray:
        """Return the numbers of a group's blocks. The groups are of nearly equal size."""
        return np.arange(*(self.blocks * each // self.groups for each in (group, group + 1)))

    def positions(self, offset: int, width: int) -> np.ndarray:
        """Return the positions in the codeword of the bits that each block has in a burst."""
        length = self.scheme.lengths[0]
        # The shuffle spreads neighbours in the codeword over the strong and weak bits of symbols.
        positions = (offset + _shuffled(width)) % length
        return _shuffled(length)[positions] if self.code_id == code_id("polar") else positions


def code_id(name: str) -> int:
    """Return the number by which a header names a family of codes."""
    return zlib.crc32(name.encode()) % LIMITS["code_id"]


def scrambling(header: bytes, count: int) -> np.ndarray:
    """Return the bits that are added to a burst's label bits, so that all symbols are random."""
    stream = hashlib.shake_128(header).digest(-(-count // 8))
    return np.unpackbits(np.frombuffer(stream, np.uint8), count=count)


@lru_cache(maxsize=64)
def _shuffled(count: int) -> np.ndarray:
    keys = hashlib.shake_128(b"polarharq order").digest(8 * count)
    return np.argsort(np.frombuffer(keys, ">u8"))


@lru_cache(maxsize=8)
def _scheme(code: int, k: int) -> Scheme:
    if code == code_id("polar") and k:
        length = 1 << (4 * k - 1).bit_length()
        erasures = np.array([1 - _DESIGN_MARGIN * k / length])
        while len(erasures) < length:
            erasures = np.column_stack([erasures * (2 - erasures), erasures * erasures]).ravel()
        polar = PolarCode(length, np.sort(np.argsort(erasures, kind="stable")[:k]))
        return Scheme("ir", polar, (length,), _CRC_BITS, 0.0, _LIST_SIZE)
    for name in (name for name in (*Code.loaded, *CODES.registered()) if code_id(name) == code):
        scheme = design_scheme(k, code=family_named(name).code, lengths=[3 * k], crc=_CRC_BITS)
        return replace(scheme, lengths=(scheme.full_code.n,))
    raise RunError("the sender's code is not loaded here: add --code with the file that defines it")
