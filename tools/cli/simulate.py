"""`polarharq simulate`."""

import sys
from functools import partial
from typing import Any

import click

from ...flowgraphs.harq_link import HarqLink
from ...flowgraphs.loading.flowgraphs import shipped_flowgraphs
from ..sweep.api import simulate
from ..sweep.counting.stopping import StopRule
from ..sweep.planning.plan import SET_BY_THE_SWEEP, checked_flowgraph
from ..views.json_output import print_json
from ..views.progress import ProgressLine
from ..views.sweep_table import SweepTable
from .change_flags import change_flags
from .flags import Flag, GroupedCommand, flags_for, given_values, json_flag

_EXAMPLES = [
    "--esn0 -3:3:1 --blocks 20000 -o results.csv",
    "--esn0 0 --sweep list-size=1:32:x2 --errors 100 -T 3",
    "mine.toml --sweep feedback.nack_as_ack=0,0.01,0.1",
]
_SWEEP = "Running a sweep"
_SNRS, _GRID = "X|A:B:STEP", "NAME=VALUES"
_OWN = [
    Flag(["--esn0"], metavar=_SNRS, help="Es/N0 in dB, ends included [default: 0]"),
    Flag(["--ebn0"], metavar=_SNRS, help="Eb/N0 of the first round, in place of --esn0."),
    Flag(["--sweep"], _SWEEP, multiple=True, metavar=_GRID, help="Go through these values."),
    *change_flags("swap", "insert", "set"),
    Flag(["--workers"], _SWEEP, type=int, metavar="N", help="Processes [default: one a core]"),
    Flag(["--scheduler"], _SWEEP, metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
    Flag(["-o", "--output"], multiple=True, metavar="FILE", help="Write .csv or .json."),
    Flag(["--checkpoint"], _SWEEP, metavar="FILE", help="Resume from this file, and keep it."),
]


def _simulate(target: str | None, cls: type[HarqLink], as_json: bool, **arguments: Any) -> None:
    """Measure throughput and error rates over a range of SNR, or a grid of any settings.

    FLOWGRAPH is a name, or a TOML or Python file, and brings its own flags [default: harq_link].

    --sweep takes a flag, a BLOCK.PARAM, or one option, such as channel-options.doppler. Its values
    are A,B,... or A:B:STEP or A:B:xFACTOR. Repeat it for a grid. If a sweep with -o is stopped, the
    same command resumes it.
    """
    own = {flag.name: arguments[flag.name] for flag in _OWN if flag.name}
    parameters = given_values(cls, arguments) | given_values(StopRule, arguments)
    with ProgressLine() as progress:
        own["on_row"] = SweepTable(sys.stderr if as_json else sys.stdout, progress).add
        rows = simulate(flowgraph=target, **own, **parameters, on_progress=progress.show)
    if as_json:
        print_json(rows)


class _Command(GroupedCommand):
    """The command with one flowgraph's flags. It hands over if the arguments name another."""

    def __init__(self, target: str | None = None) -> None:
        cls = checked_flowgraph(target)
        flags = [*_OWN, *flags_for(StopRule), *flags_for(cls, SET_BY_THE_SWEEP), json_flag()]
        names = ["-h", "--help", *(name for flag in flags for name in flag.opts)]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"{target} declares {name}, which simulate has too: rename it")
        super().__init__(
            "simulate",
            callback=partial(_simulate, target, cls),
            params=flags,
            help=_simulate.__doc__,
            options_metavar="[FLAGS]" if target else "[FLOWGRAPH] [FLAGS]",
            examples=[] if target else _EXAMPLES,
        )
        self._target = target

    def make_context(
        self, info_name: str | None, args: list[str], parent: Any = None, **extra: Any
    ) -> click.Context:
        place = None if self._target else self._place_of_flowgraph(args)
        if place is None:
            return super().make_context(info_name, args, parent, **extra)
        target, rest = args[place], args[:place] + args[place + 1 :]
        return _Command(target).make_context(f"{info_name} {target}", rest, parent, **extra)

    def _place_of_flowgraph(self, args: list[str]) -> int | None:
        """Find the flowgraph among the arguments: first, or like one and no flag's value."""
        if args and not args[0].startswith("-"):
            return 0
        options = [flag for flag in self.params if isinstance(flag, click.Option)]
        take_values = {name for flag in options if not flag.is_flag for name in flag.opts}
        for place, word in enumerate(args):
            is_file = word.lower().endswith((".toml", ".py")) or ".py:" in word
            is_free = not word.startswith("-") and args[place - 1] not in take_values
            if is_free and (is_file or word in shipped_flowgraphs()):
                return place
        return None


command = _Command()
