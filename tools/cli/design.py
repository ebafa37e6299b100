"""`polarharq design`."""

import sys
from typing import Any

import click

from ...blocks.coding.capacity import capacity, gap_db
from ...blocks.coding.polar.reliability_order import save_order
from ...blocks.coding.scheme_file import save_scheme
from ...flowgraphs.parts.settings import SchemeSettings
from ...flowgraphs.parts.summary import scheme_figures
from ..views.json_output import print_json
from ..views.progress import design_progress
from ..views.summary_view import print_rows, rate_text, scheme_line
from .flags import flags_for, given_values, json_flag


def _design(output: str | None, export_order: str | None, as_json: bool, **arguments: Any) -> None:
    settings = SchemeSettings(**given_values(SchemeSettings, arguments))
    with design_progress():
        scheme = settings.make_scheme()
    if output is not None:
        save_scheme(scheme, output)
    if export_order is not None:
        end = settings.reliable_end or "first"
        order = scheme.reliability_order()
        save_order(order, export_order, esn0_db=scheme.design_esn0_db, reliable_end=end)
    predicted = scheme.predicted_throughput(settings.esn0, scheme.list_size)
    figures = scheme_figures(scheme) | {
        "esn0_db": settings.esn0,
        "predicted_throughput": predicted,
        "predicted_bler_by_round": scheme.predicted_bler(settings.esn0, scheme.list_size),
        "capacity": capacity(settings.esn0),
        "gap_db": predicted and gap_db(settings.esn0, predicted),
    }
    if as_json:
        print_json(figures)
    else:
        _print(figures, [path for path in (output, export_order) if path])


def _print(figures: dict[str, Any], written: list[str]) -> None:
    rows = [
        ("scheme", scheme_line(figures)),
        ("Es/N0", f"{figures['esn0_db']:g} dB"),
        ("lengths", ", ".join(map(str, figures["lengths"]))),
    ]
    if bounds := figures["predicted_bler_by_round"]:
        rows.append(("BLER bound", ", ".join(f"{bound:.3g}" for bound in bounds)))
    rows.append(("predicted", rate_text(figures["predicted_throughput"], figures["gap_db"])))
    rows.append(("capacity", rate_text(figures["capacity"])))
    print_rows(rows + [("written", path) for path in written], sys.stdout)


command = click.Command(
    "design",
    callback=_design,
    help="Search for the HARQ scheme with the best throughput at an Es/N0.",
    params=[
        *flags_for(SchemeSettings, without=["precision"]),
        click.Option(["-o", "--output"], metavar="FILE", help="Store the scheme, for --scheme."),
        click.Option(
            ["--export-order"],
            metavar="FILE",
            help="Store its reliability order: for AFF3CT if named *.pc, else as a plain list.",
        ),
        json_flag(),
    ],
)
