"""The titles, scales and ticks of axes."""

from collections.abc import Sequence
from typing import Any

from ...blocks.support.outside_values import printable
from .curves import as_text
from .style import STYLE

_MOST_OWN_TICKS = 9


def set_titles(axes: Any, x: str, y: str) -> None:
    for setter, name in ((axes.set_xlabel, x), (axes.set_ylabel, y)):
        setter(STYLE["titles"].get(name, printable(name)), parse_math=name in STYLE["titles"])


def set_x_scale(axes: Any, name: str, values: Sequence[Any], logarithmic: bool) -> dict[Any, int]:
    """Fit the x axis to its values. If any is text, return the place of each: 0, 1, 2 and so on.

    On a log scale, a value of 0 gets a place of its own, left of the next value.
    """
    has_text = any(isinstance(value, str) for value in values)
    if logarithmic:
        if has_text or min(values) < 0 or not any(values):
            raise ValueError(f"a log scale needs numbers above 0, and {name} has others")
        ticks = sorted(set(values))
        with_zero = {} if ticks[0] else {"linthresh": ticks[1], "linscale": 0.5}
        axes.set_xscale("symlog" if with_zero else "log", **with_zero)
        if len(ticks) <= _MOST_OWN_TICKS and all(float(f"{tick:.5g}") == tick for tick in ticks):
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set_xticks([], minor=True)
    elif has_text:
        places = {value: place for place, value in enumerate(dict.fromkeys(values))}
        labels = [printable(as_text(value))[-40:] for value in places]
        slant = {"rotation": 25, "ha": "right"} if sum(map(len, labels)) > 50 else {}
        axes.set_xticks(range(len(labels)), labels, parse_math=False, **slant)
        axes.set_xlim(-0.5, len(labels) - 0.5)
        return places
    elif len(set(values)) > 1 and all(isinstance(value, int) for value in values):
        axes.xaxis.get_major_locator().set_params(integer=True)
    return {}
