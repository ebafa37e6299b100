"""Draws results as a figure: what `polarharq plot` does, for Python."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .curves import (
    Curve,
    check_axis,
    column_name,
    curves_by_round,
    default_x,
    default_y,
    known_x,
    split,
)
from .overlay import overlay
from .reading import curves_of_rows, read_curves
from .style import check_figure_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FileName = str | os.PathLike[str]
Results = FileName | Iterable[Mapping[str, Any]] | Mapping[str, Any]
MOST_CURVES, MOST_PANELS = 72, 8  # beyond that many curves, colour and marker would repeat


def plot(
    *results: Results,
    x: str | None = None,
    y: str | Sequence[str] = (),
    log_x: bool = False,
    log_y: bool | None = None,
    labels: str | Sequence[str] = (),
    title: str | None = None,
    prediction: bool = True,
    output: FileName | None = None,
) -> "Figure":
    """Draw results, and return the matplotlib figure. `output` also saves it.

    Each of `results` is the rows of `simulate`, a DataFrame of them, or the name of a file. `x` is
    a swept name or any number of a row, and by default what varies. Each `y` is any number of a
    row, such as "goodput" or "decoder.my_iterations", and gets a panel. There is one curve for each
    value of the other swept names, and for each round of a `y` such as "bler_by_round". `log_y` is
    by default true for error rates. `labels` has one text for each curve, or one for each of
    `results`. Without `prediction`, neither predictions nor theory are drawn beside the curves.

    >>> rows = simulate([0, 2], k=128, lengths=[200, 256], blocks=100)
    >>> len(plot(rows, y=["goodput", "bler"], output="curves.png").axes)
    2
    """
    path = None if output is None else Path(output)
    check_figure_path(path)
    sources = _sources(results)
    points = [point for source in sources for point in source.points]
    x = column_name(x) if x else default_x(sources[0].points)
    ys = list(dict.fromkeys(map(column_name, _several(y)))) or [default_y(points)]
    if len(ys) > MOST_PANELS:
        raise ValueError(f"a figure has at most {MOST_PANELS} panels, not {len(ys)}")
    x = known_x(points, x)
    for source, y in itertools.product(sources, ys):
        check_axis(source, y, on_x=False)
    sources = [curves_by_round(source, ys) for source in sources]
    for source in sources:
        check_axis(source, x, on_x=True)
    curves = _curves(sources, x, _several(labels))
    options = {"title": title, "prediction": prediction, "log_x": log_x, "log_y": log_y}
    return overlay(path, curves, x, ys, **options)


def _several(given: str | Sequence[Any]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


def _sources(results: Sequence[Any]) -> list[Curve]:
    """Read the curves of each file or table. Those with one label get their source's name too."""
    if not results:
        raise ValueError("there is nothing to plot: give rows or files")
    found: list[tuple[Curve, str]] = []
    for place, given in enumerate(itertools.chain(*map(_items, results)), 1):
        is_file = isinstance(given, str | os.PathLike)
        name = os.fspath(given) if is_file else f"results {place}"
        curves = read_curves(Path(given)) if is_file else curves_of_rows(given, name)
        found += [(curve, name) for curve in curves]
    uses = Counter(curve.label for curve, _ in found)
    return [
        curve._replace(label=f"{curve.label} ({name})") if uses[curve.label] > 1 else curve
        for curve, name in found
    ]


def _items(given: Any) -> Sequence[Any]:
    """Return the items of a list of files, or of a list of lists of rows. All else is one item."""
    is_many = isinstance(given, list | tuple) and given and not isinstance(given[0], Mapping)
    return given if is_many else [given]


def _curves(sources: list[Curve], x: str, labels: list[str]) -> list[Curve]:
    parts = [split(source, x) for source in sources]
    count = sum(map(len, parts))
    if count > MOST_CURVES:
        raise ValueError(f"that makes {count} curves, and a figure holds {MOST_CURVES}")
    if labels and len(labels) == count:
        every = (points for part in parts for _, points in part)
        return [Curve(*item) for item in zip(labels, every, strict=True)]
    if labels and len(labels) != len(sources):
        raise ValueError(f"{count} curves need as many labels, not {len(labels)}")
    is_alone = len(sources) == 1 and count > 1 and not labels
    names = [""] if is_alone else labels or [source.label for source in sources]
    return [
        Curve(", ".join(filter(None, (name, words))), points)
        for name, part in zip(names, parts, strict=True)
        for words, points in part
    ]
