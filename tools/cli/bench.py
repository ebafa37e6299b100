"""`polarharq bench`."""

import click

from ...blocks.support.errors import RunError
from ..bench.report import to_text
from ..bench.suite import BENCHMARKS, SLOW, chosen, run_suite
from ..views.json_output import print_json
from .flags import json_flag


def _bench(aff3ct: str | None, only: list[str], full: bool, quick: bool, as_json: bool) -> None:
    names = chosen([name.strip() for given in only for name in given.split(",")], full)
    run = run_suite(names, aff3ct, quick)
    if as_json:
        print_json(run)
    else:
        print(to_text(run))
    if failures := [
        "{name}: {error}".format(**each) for each in run["benchmarks"] if each["error"]
    ]:
        raise RunError("\n".join(failures))


command = click.Command(
    "bench",
    callback=_bench,
    help=(
        "Time the kernels, the simulation and the link. They are compared with pyzmq and numpy, "
        "with GNU Radio if it is installed, and with AFF3CT if you give its path. It takes a few "
        "minutes, so run nothing else meanwhile. A wrong output fails the run."
    ),
    epilog=f"Benchmarks: {', '.join(BENCHMARKS)}.",
    params=[
        click.Option(["--aff3ct"], metavar="PATH", help="An AFF3CT binary to compare with."),
        click.Option(["--only"], multiple=True, metavar="NAME,...", help="Run only these."),
        click.Option(["--full"], is_flag=True, help=f"Also run the slow ones: {', '.join(SLOW)}."),
        click.Option(["--quick"], is_flag=True, help="Only check that everything runs."),
        json_flag(),
    ],
)
