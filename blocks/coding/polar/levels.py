"""Polar codes for modulations whose label bits differ in reliability."""

from collections.abc import Sequence

from ..capacity import capacity, capacity_esn0_db
from .code import RcpCode
from .spread_repeats import with_spread_repeats

INTERLEAVER = "random"


def construct(
    n: int, k: int, m: int, first_length: int, level_esn0_db: Sequence[float], list_size: int
) -> RcpCode:
    """The code of m polar bits and n - m repeats, of which the first round sends `first_length`."""
    mean = sum(map(capacity, level_esn0_db)) / len(level_esn0_db)
    esn0_db = capacity_esn0_db(min(mean, 1 - 1e-9))
    code = RcpCode.construct(n, k, m, esn0_db)
    return with_spread_repeats(code, esn0_db) if list_size > 1 else code
