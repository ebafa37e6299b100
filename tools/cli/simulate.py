"""`polarharq simulate`."""

import sys
from typing import Any

import click

from ...flowgraphs.harq_link import HarqLink
from ...flowgraphs.loading.changes import Changes
from ..sweep import simulate
from ..sweep.plan import SWEPT
from ..sweep.stopping import StopRule
from ..sweep.workers import MAX_WORKERS
from ..views.json_output import print_json
from ..views.sweep_table import ProgressLine, Table
from .flags import flags_for, given_values, json_flag


def _simulate(as_json: bool, **arguments: Any) -> None:
    own = {name: value for name, value in arguments.items() if name in _OWN_NAMES}
    parameters = given_values(HarqLink, arguments) | given_values(StopRule, arguments)
    with ProgressLine() as progress:
        table = Table(sys.stderr if as_json else sys.stdout, progress)
        rows = simulate(**own, **parameters, on_row=table.add, on_progress=progress.show)
    if as_json:
        print_json(rows)


_SNR = [
    click.Option(["--esn0"], metavar="X|A:B:STEP", help="Es/N0 in dB, ends included [default: 0]"),
    click.Option(
        ["--ebn0"], metavar="X|A:B:STEP", help="Instead: the first round's Eb/N0 per payload bit."
    ),
]
_RUNNING = [
    *Changes.flags("swap", "insert", "set"),
    click.Option(
        ["--workers"],
        type=click.IntRange(1, MAX_WORKERS),
        metavar="N",
        help="Local processes [default: one a core]",
    ),
    click.Option(["--scheduler"], metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
    click.Option(
        ["-o", "--output"],
        multiple=True,
        metavar="FILE",
        help="Write .csv or .json. If the sweep is stopped, the same command resumes it.",
    ),
    click.Option(
        ["--checkpoint"], metavar="FILE", help="Resume from this file, and keep it to extend later."
    ),
]
_OWN_NAMES = {flag.name for flag in (*_SNR, *_RUNNING)}

command = click.Command(
    "simulate",
    callback=_simulate,
    params=[*_SNR, *flags_for(StopRule), *flags_for(HarqLink, SWEPT), *_RUNNING, json_flag()],
    help="Measure throughput and error rates over a range of SNR, on the blocks of harq_link.",
)
