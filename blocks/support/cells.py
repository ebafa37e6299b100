"""Numbers in the cells of a table, as people and spreadsheets in any country write them."""

import math
import re
from collections.abc import Iterable

from .limits import brief
from .text_files import UNREADABLE

_NUMBER = re.compile(
    r"'?(?P<sign>[-+]?)(?P<digits>\d[\d.,' ]*?|[.,]\d+|nan|inf(?:inity)?)(?P<power>e[-+]?\d+)?"
    r"\s*(?P<unit>%|db)?\s*(?:#.*)?",
    re.I | re.A,
)
_PLAIN = re.compile(r"\d*(?P<decimal>[.,])?\d*|[a-z]+", re.I)
_GROUPED = re.compile(
    r"[1-9]\d{0,2}(?P<group>[.,' ])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?"
)


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def decimal_sign(cells: Iterable[str]) -> str | None:
    """Return the point or the comma, by the first number that can be read in only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and len(readings := _readings(cell)) == 1:
            return next(iter(readings))
    return None


def number(cell: str, sign: str | None = None, largest: float = math.inf) -> float:
    """Return a cell's value, or raise a ValueError that says why it has none.

    "1,024" is read by the table's decimal `sign`, or as what is not above `largest`.
    """
    readings = _readings(cell)
    if not readings:
        hint = "; save the file as UTF-8" if UNREADABLE in cell else ""
        raise ValueError(f"{brief(cell)}, not a number{hint}")
    small, *large = sorted(readings.values(), key=abs)
    if not large or abs(large[0]) > largest:
        return small
    if sign is None and "," in cell:
        raise ValueError(
            f"{brief(cell)}, which may be {small:g} or {large[0]:g}: write one of them"
        )
    return readings[sign or "."]


def _readings(cell: str) -> dict[str | None, float]:
    """Return each value that the cell may mean, by the decimal sign that each meaning implies."""
    if (found := _NUMBER.fullmatch(cell)) is None:
        return {}
    digits, meanings = found["digits"].rstrip(), {}
    if plain := _PLAIN.fullmatch(digits):
        meanings[plain["decimal"]] = digits.replace(",", ".")
    if not found["power"] and (grouped := _GROUPED.fullmatch(digits)):
        rest = digits.replace(grouped["group"], "")
        sign = "," if grouped["group"] == "." or "," in rest else "."
        meanings[sign] = rest.replace(",", ".")
    scale, power = 100 if found["unit"] == "%" else 1, found["power"] or ""
    return {sign: float(found["sign"] + text + power) / scale for sign, text in meanings.items()}
