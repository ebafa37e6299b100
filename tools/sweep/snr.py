"""The SNR values of a sweep, as people type them."""

import itertools
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation

from ...blocks.support.limits import brief, checked_esn0_db
from ...blocks.support.text_files import plain_signs

MAX_POINTS = 1000
Snr = float | str | Iterable[float]
_SMALLEST_STEP = Decimal("1e-9")


def snr_values(given: Snr, name: str) -> tuple[float, ...]:
    """The dB values in a number, a list, or text such as `-3:3:0.5,6`. Each comes once."""
    values: Iterable[object]
    if isinstance(given, str):
        parts = plain_signs(given).split(",")
        values = itertools.chain.from_iterable(_expanded(part, name) for part in parts)
    else:
        values = given if isinstance(given, Iterable) else [given]
    first = list(itertools.islice(values, MAX_POINTS + 1))
    if not 1 <= len(first) <= MAX_POINTS:
        raise ValueError(f"{name}: a sweep has from 1 to {MAX_POINTS} points")
    return tuple(dict.fromkeys(checked_esn0_db(value, f"{name} in dB") for value in first))


def _expanded(text: str, name: str) -> Iterable[float]:
    """Decimal arithmetic, so that 0:0.3:0.1 holds 0.3 and ends there."""
    try:
        numbers = [Decimal(part.strip()) for part in text.split(":")]
    except InvalidOperation:
        numbers = []
    if len(numbers) not in (1, 3) or not all(number.is_finite() for number in numbers):
        raise ValueError(f"{name} takes X or FIRST:LAST:STEP in dB, not {brief(text)}")
    for number in numbers:
        checked_esn0_db(float(number), f"{name} in dB")
    if len(numbers) == 1:
        return [float(numbers[0])]
    first, last, step = numbers
    if abs(step) < _SMALLEST_STEP or (last - first) * step < 0:
        raise ValueError(f"{name}: steps of {step} do not lead from {first} to {last}")
    return (float(first + index * step) for index in range(int((last - first) / step) + 1))
