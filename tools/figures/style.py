"""How every figure looks, and how it is saved."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..sweep.results.result_files import check_writable

FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's colours, which colour-blind readers tell apart; markers do so in greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6A3D9A", "#555555")
_MARKERS = "os^Dv<>PX"
_MOST_IN_A_ROW = 4
_NO_DATE = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_STYLE: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 11,
    "text.usetex": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "grid.color": "0.88",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "legend.fontsize": 9.5,
    "legend.frameon": False,
    "errorbar.capsize": 2,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "polarharq",
    "savefig.dpi": 160,
}


def check_figure_path(path: Path | None) -> None:
    """Refuse a figure that could not be made or saved, before any work is done."""
    if find_spec("matplotlib") is None:
        raise ValueError("figures need matplotlib: pip install 'polarharq[plot]'")
    if path is not None:
        if path.suffix.lower()[1:] not in FORMATS:
            raise ValueError(f"{path}: the name of a figure ends in .png, .svg or .pdf")
        check_writable(path)


def look(index: int) -> dict[str, Any]:
    """Return the colour and the marker of the curve with this index."""
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


@contextmanager
def panels(
    path: Path | None, count: int = 1, *, width: float = 4.6, **options: Any
) -> Iterator[Any]:
    """Yield the axes, up to four in a row, and then save their figure if there is a path."""
    from matplotlib import rc_context

    from .styled_figure import StyledFigure

    rows = math.ceil(count / _MOST_IN_A_ROW)
    columns = math.ceil(count / rows)
    with rc_context(_STYLE):
        size = max(width * columns, 5.6), 4.2 * rows
        figure = StyledFigure(size, layout="constrained", style=_STYLE)
        every = figure.subplots(rows, columns, squeeze=False, **options).ravel()
        for spare in every[count:]:
            spare.remove()
        yield every[:count]
    if path is not None:
        kind, drawn = path.suffix.lower()[1:], io.BytesIO()
        figure.savefig(drawn, format=kind, metadata=_NO_DATE[kind])
        path.write_bytes(drawn.getvalue())
