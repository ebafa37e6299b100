"""`polarharq paper`."""

from pathlib import Path

import click

from ...blocks.support.errors import failing_as
from ...blocks.support.outside_values import printable
from ...blocks.support.provenance import provenance
from ..figures.paper_data import SETTINGS, Experiments
from ..figures.paper_figures import ALL_FIGURES, FIGURES
from ..figures.style import FORMATS, check_figure_path
from ..sweep.results.result_files import FORMAT_VERSION, write_results
from ..sweep.running.workers import worker_count
from ..views.progress import ProgressLine

_FORMATS, _LETTERS = click.Choice(FORMATS, False), click.Choice(ALL_FIGURES, False)


@click.command("paper", context_settings={"show_default": True})
@click.option("--quick/--full", default=True, help="Few blocks, or up to 10^6 a point.")
@click.option("-o", "--output", type=Path, default="figures", metavar="FOLDER", help="Write here.")
@click.option("--only", type=_LETTERS, multiple=True, help="Make only this figure.")
@click.option("--format", "kind", type=_FORMATS, default="png", help="The figures' file type.")
@click.option("--seed", type=int, default=0, metavar="N", help="Seed of payload and noise.")
@click.option("--workers", type=int, metavar="N", help="Local processes [default: one a core]")
def command(
    quick: bool, output: Path, only: tuple[str, ...], kind: str, seed: int, workers: int | None
) -> None:
    """Make the paper's four result figures again, each with its data as CSV.

    \b
    a  Pr(E_t-1) - Pr(E_t) against the probability of first success in round t
    b  approximate against simulated throughput
    c  BLER of RCP codes as the repeated share grows, and of a turbo code
    d  throughput against SNR for K = 1024, with turbo HARQ, LDPC HARQ and capacity
    e  not in the paper, and made only with --only e: goodput gap against decoding time

    LTE's turbo code and 5G's LDPC code stand in for the codes that the paper cites. They have
    their fast decoders with --quick, and their exact ones with --full.
    """
    effort, cores = SETTINGS["quick" if quick else "full"], worker_count(workers)
    with failing_as(f"{output}: cannot be made a folder", ValueError):
        output.mkdir(parents=True, exist_ok=True)
    stamp = {"seed": seed, **provenance(), "format_version": FORMAT_VERSION}
    for letter in dict.fromkeys(only or FIGURES):
        name, measure, draw = ALL_FIGURES[letter]
        figure, data = output / f"{name}.{kind}", output / f"{name}.csv"
        check_figure_path(figure)
        with ProgressLine() as progress:
            rows = measure(Experiments(effort, seed, cores, progress.show))
        write_results(data, [row | stamp for row in rows])
        draw(figure, rows)
        print(printable(f"({letter}) wrote {figure} and {data}"), flush=True)
