"""`polarharq plot`."""

from pathlib import Path
from typing import Any

import click

from ...blocks.support.outside_values import printable
from ..figures.plotting import plot


@click.command("plot")
@click.argument("files", nargs=-1, required=True, type=Path)
@click.option("-o", "--output", type=Path, metavar="FILE", help="The figure [default: FIRST.png]")
@click.option("-x", "--x", metavar="NAME", help="The x axis [default: what varies]")
@click.option("-y", "--y", metavar="NAME", multiple=True, help="A panel's y axis; may be repeated.")
@click.option("--log-x", is_flag=True, help="A log scale for x.")
@click.option("--log-y/--no-log-y", default=None, help="Likewise for y [default: for error rates]")
@click.option("--label", "labels", multiple=True, help="The name of each curve or file, in turn.")
@click.option("--title", help="A title above the figure.")
@click.option("--prediction/--no-prediction", default=True, help="Draw predictions and theory.")
def command(files: tuple[Path, ...], output: Path | None, **options: Any) -> None:
    """Draw the CSV or JSON results of `simulate`, and the text output of AFF3CT, together.

    There is one curve for each file, and for each value of the swept names other than x. The
    figure is written as .png, .svg or .pdf.

    x is esn0, ebn0, a swept name, or any figure of the results. y is any figure, such as goodput,
    gap_db, bler_by_round, or BLOCK.NAME from a block's report. Without -y, it is throughput for
    HARQ, and otherwise bler.
    """
    output = output or files[0].parent / f"{files[0].stem}.png"
    plot(*files, output=output, **options)
    print(f"wrote {printable(output)}")
