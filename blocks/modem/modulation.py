"""The modulations, and what a symbol of each can carry."""

import math
from typing import Literal

from ..contract.batch import Batch
from ..support.errors import BadBatch

Modulation = Literal["bpsk", "complex-bpsk", "qpsk"]
BITS_PER_SYMBOL = {"bpsk": 1, "complex-bpsk": 1, "qpsk": 2}


def modulation_of(batch: Batch, default: str = "bpsk") -> str:
    """The modulation that the batch's meta names."""
    name = batch.meta.get("modulation", default)
    if not isinstance(name, str) or name not in BITS_PER_SYMBOL:
        raise BadBatch(f"its modulation is {name!r:.40}, not one of {', '.join(BITS_PER_SYMBOL)}")
    return name


def per_bit_db(esn0_db: float, modulation: str) -> float:
    """The Es/N0 at which BPSK gives each code bit the same channel."""
    return _shifted(esn0_db, 1 / BITS_PER_SYMBOL[modulation])


def per_symbol_db(esn0_db: float, modulation: str) -> float:
    """The inverse of `per_bit_db`."""
    return _shifted(esn0_db, BITS_PER_SYMBOL[modulation])


def _shifted(esn0_db: float, factor: float) -> float:
    # Rounded, so that there and back gives the very number that a scheme was designed for.
    return esn0_db if factor == 1 else round(esn0_db + round(10 * math.log10(factor), 9), 9)
