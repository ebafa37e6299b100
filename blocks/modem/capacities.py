"""These go once nothing imports them."""

from typing import Any

from .modulation import find_modulation


def symbol_capacity(esn0_db: float, modulation: str, channel: str = "awgn") -> Any:
    return modulation and find_modulation(modulation).capacity(esn0_db, channel)


def symbol_gap_db(esn0_db: float, rate: float, modulation: str, channel: str) -> Any:
    return modulation and find_modulation(modulation).gap_db(esn0_db, rate, channel)
