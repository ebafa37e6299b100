"""The one bisection that designs and capacities share."""

import math
from collections.abc import Callable
from typing import Any


def least_value(
    holds: Callable[[Any], bool], low: Any, high: Any, tolerance: float = 1e-9, whole: bool = False
) -> Any:
    """Find the least value from `low` to `high` at which a condition holds, or else return `high`.

    The condition must go on holding above that value. With `whole`, the values are positive whole
    numbers, the search halves their ratio, and `tolerance` is a share of the value.

    >>> round(least_value(lambda x: x * x >= 2, 0.0, 2.0), 6)
    1.414214
    >>> least_value(lambda n: n * n >= 1000, 1, 1000, whole=True)
    32
    """
    while high - low > tolerance * (low if whole else 1):
        middle = min(math.isqrt(low * high), high - 1) if whole else (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle + whole, high)
    return high
