"""The turbo code's trellis, interleaver and circular buffer (TS 36.212, 5.1.3.2 and 5.1.4.1).

A codeword is kept in trellis order: x, z and z' of each step, then x and z of the first encoder's
three tail steps, then those of the second's. That is the streams d0, d1 and d2 interlaced.
"""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..circular_buffer import VERSIONS

MEMORY = 3
TAIL_BITS = 4 * MEMORY
_COLUMNS = 32
# Table 5.1.4-1 is the bit reversal.
_COLUMN_ORDER = np.array([int(f"{column:05b}"[::-1], 2) for column in range(_COLUMNS)])


def step(register: tuple[Any, ...], bit: Any) -> tuple[tuple[Any, ...], Any]:
    """Return the next register and the parity: g0 = 1 + D² + D³, g1 = 1 + D + D³ (5.1.3.2.1)."""
    first, second, third = register
    fed = bit ^ second ^ third
    return (fed, first, second), fed ^ first ^ third


def tail_bit(register: tuple[Any, ...]) -> Any:
    """Return the input that shifts a zero into the register (5.1.3.2.2)."""
    return register[1] ^ register[2]


@functools.cache
def coefficients() -> dict[int, tuple[int, int]]:
    """Return f1 and f2 for each of the 188 sizes (table 5.1.3-3)."""
    table = json.loads(Path(__file__).with_name("interleavers.json").read_bytes())
    return {k: (f1, f2) for k, f1, f2 in table["sizes"]}


def interleaver(k: int) -> np.ndarray:
    """Return the message bit that the second encoder takes at each step (5.1.3.2.3)."""
    (f1, f2), i = coefficients()[k], np.arange(k, dtype=np.int64)
    return ((f1 * i + f2 * i * i) % k).astype(np.int32)


def circular_buffer(k: int) -> tuple[np.ndarray, list[int]]:
    """Return the codeword's bits in the buffer's order from version 0, and each version's start."""
    length = k + TAIL_BITS // 3
    rows = -(-length // _COLUMNS)
    # 5.1.4.1.1: written by rows after the dummy bits, and read by permuted columns.
    read = (_COLUMN_ORDER[:, None] + _COLUMNS * np.arange(rows)).ravel()
    dummies = read.size - length
    v0, v1, v2 = (
        3 * (places - dummies) + stream
        for stream, places in enumerate((read, read, (read + 1) % read.size))
    )
    # 5.1.4.1.2, for a buffer that is not limited. The dummy bits are the negative ones.
    buffer = np.concatenate([v0, np.column_stack([v1, v2]).ravel()])
    k0 = [rows * (2 * -(-buffer.size // (8 * rows)) * rv + 2) for rv in range(VERSIONS)]
    buffer = np.roll(buffer, -k0[0])
    starts = [int((buffer[: start - k0[0]] >= 0).sum()) for start in k0]
    return buffer[buffer >= 0].astype(np.int32), starts
