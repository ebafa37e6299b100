"""How every figure looks, and how it is saved."""

import io
import math
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..sweep.results.result_files import check_result_path

FORMATS = ("png", "svg", "pdf")
STYLE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
_MOST_IN_A_ROW = 4
_NO_DATE = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def check_figure_path(path: Path | None) -> None:
    """Refuse a figure that could not be made or saved, before any work is done."""
    if find_spec("matplotlib") is None:
        raise ValueError("figures need matplotlib: pip install 'polarharq[plot]'")
    if path is not None:
        if path.suffix.lower()[1:] not in FORMATS:
            raise ValueError(f"{path}: the name of a figure ends in .png, .svg or .pdf")
        check_result_path(path)


def look(index: int) -> dict[str, Any]:
    """Return the colour and the marker of the curve with this index."""
    colours, markers = STYLE["colours"], STYLE["markers"]
    return {"color": colours[index % len(colours)], "marker": markers[index % len(markers)]}


@contextmanager
def panels(path: Path | None, count: int = 1, width: float = 4.6, **options: Any) -> Iterator[Any]:
    """Yield the axes, up to four in a row, and then save their figure if there is a path."""
    from matplotlib import rc_context

    from .styled_figure import StyledFigure

    rows = math.ceil(count / _MOST_IN_A_ROW)
    columns = math.ceil(count / rows)
    with rc_context(STYLE["matplotlib"]):
        size = max(width * columns, 5.6), 4.2 * rows
        figure = StyledFigure(size, layout="constrained")
        figure.style = STYLE["matplotlib"]
        every = figure.subplots(rows, columns, squeeze=False, **options).ravel()
        for spare in every[count:]:
            spare.remove()
        yield every[:count]
    if path is not None:
        kind, drawn = path.suffix.lower()[1:], io.BytesIO()
        figure.savefig(drawn, format=kind, metadata=_NO_DATE[kind])
        path.write_bytes(drawn.getvalue())
