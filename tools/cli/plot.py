"""`polarharq plot`."""

from pathlib import Path

import click

from ...blocks.support.outside_values import printable
from ..figures.overlay import X_AXES, Y_AXES, overlay
from ..figures.reading import read_curves
from ..figures.style import check_figure_path


@click.command("plot")
@click.argument("files", nargs=-1, required=True, type=Path)
@click.option(
    "-o", "--output", type=Path, metavar="FILE", help=".png, .svg or .pdf [default: FIRST.png]"
)
@click.option("-x", "--x", type=click.Choice(X_AXES, False), default="esn0", show_default=True)
@click.option(
    "-y",
    "--y",
    "ys",
    type=click.Choice(Y_AXES, False),
    multiple=True,
    help="Repeat for more panels [default: throughput for HARQ, else bler]",
)
@click.option("--label", "labels", multiple=True, help="One for each curve [default: file names]")
@click.option("--title", help="Above the figure.")
@click.option("--prediction/--no-prediction", default=True, help="Dashed, beside each curve.")
def command(
    files: tuple[Path, ...],
    output: Path | None,
    x: str,
    ys: tuple[str, ...],
    labels: tuple[str, ...],
    title: str | None,
    prediction: bool,
) -> None:
    """Draw the CSV or JSON results of `simulate`, and the text output of AFF3CT, together."""
    curves = [curve for path in files for curve in read_curves(path)]
    output = output or files[0].with_suffix(".png")
    check_figure_path(output)
    if labels:
        if len(labels) != len(curves):
            raise ValueError(f"{len(curves)} curves need as many labels, not {len(labels)}")
        curves = [curve._replace(label=text) for curve, text in zip(curves, labels, strict=True)]
    overlay(output, curves, x, list(dict.fromkeys(ys)), title=title, prediction=prediction)
    print(f"wrote {printable(output)}")
