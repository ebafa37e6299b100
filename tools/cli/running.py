"""The command that runs a flowgraph, made from its parameters."""

import inspect
import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import click

from ...blocks.endpoints.file_sink import FileSink
from ...blocks.support.errors import RunError
from ...blocks.support.outside_values import printable
from ...flowgraphs.loading.changes import Changes
from ...flowgraphs.loading.flowgraphs import load_flowgraph, shipped_flowgraphs
from ...flowgraphs.runtime import Flowgraph, Graph
from ...flowgraphs.runtime.control.server import Status
from ...flowgraphs.runtime.execution.options import PATIENCE
from ...flowgraphs.runtime.flowgraph import checked_build
from ...flowgraphs.runtime.graph.placement import PLACEMENTS
from ..views.json_output import print_json
from ..views.live_view import live_view
from ..views.progress import design_progress
from ..views.summary_view import print_summary
from ..web.process import live_page
from ..web.watcher import WatchedFlowgraph
from .change_flags import change_flags
from .flags import (
    KEYS,
    Flag,
    GroupedCommand,
    flags_for,
    given_values,
    json_flag,
    key_flags,
    keys_from,
    patience_flag,
)
from .web_flag import web_flags

Action = Callable[[Flowgraph, Graph, Mapping[str, Any]], None]
Flags = Callable[[], list[click.Parameter]]
_SECONDS_BETWEEN_SUMMARIES = 0.5
_HOSTS = "Processes and hosts"


def run_flags() -> list[click.Parameter]:
    """Return the flags that say how a graph is run, whichever flowgraph it is."""
    return [
        Flag(
            ["--placement"],
            _HOSTS,
            type=click.Choice(PLACEMENTS, case_sensitive=False),
            default="single",
            show_default=True,
            help="Use one process, one for each group, or one for each block.",
        ),
        Flag(
            ["--only"],
            _HOSTS,
            multiple=True,
            metavar="GROUP",
            help="Run only this group of blocks on this host.",
        ),
        patience_flag("a peer", PATIENCE, _HOSTS),
        Flag(
            ["--control"], _HOSTS, metavar="ADDRESS", help="Let monitor and tap connect here too."
        ),
        Flag(["--int8-samples"], _HOSTS, is_flag=True, help="Send samples to other hosts as int8."),
        *key_flags(),
        Flag(["--insecure"], KEYS, is_flag=True, help="Let other hosts connect without keys."),
        *web_flags(),
        json_flag(),
    ]


def run_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of RunOptions, from the values of `run_flags`."""
    return {
        "only": [group.strip() for given in arguments["only"] for group in given.split(",")],
        "patience": arguments["patience"] or PATIENCE,
        "keys": keys_from(arguments),
        **{name: arguments[name] for name in ("placement", "control", "insecure", "int8_samples")},
    }


class FlowgraphGroup(click.Group):
    """A command whose first argument names a flowgraph, which then decides the flags."""

    def __init__(
        self, name: str, help: str, action: Action | None = None, flags: Flags = run_flags
    ) -> None:
        super().__init__(name, subcommand_metavar="NAME|PATH [FLAGS]", help=help)
        self._action, self._flags = action, flags

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        return flowgraph_command(load_flowgraph(cmd_name), cmd_name, self._action, self._flags)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        docs = {name: inspect.getdoc(load_flowgraph(name)) or "" for name in shipped_flowgraphs()}
        with formatter.section("Flowgraphs"):
            formatter.write_dl([(name, doc.partition("\n")[0]) for name, doc in docs.items()])


def flowgraph_command(
    cls: type[Flowgraph],
    name: str,
    action: Action | None = None,
    action_flags: Flags = run_flags,
    examples: Sequence[str] = (),
) -> GroupedCommand:
    """Make a command that builds the graph from its flags, and runs it or calls `action`."""

    def callback(**arguments: Any) -> None:
        flowgraph = cls(**given_values(cls, arguments))
        if arguments.get("patience"):  # a build may wait for a pipe
            vars(flowgraph)["build_patience"] = arguments["patience"]
        with design_progress():
            graph = checked_build(flowgraph)
        graph = Changes.from_arguments(arguments).apply(graph)
        (action or _run)(flowgraph, graph, arguments)

    own, common = flags_for(cls), [*change_flags(), *action_flags()]
    reserved = [*common, *run_flags()]
    # A flowgraph that is older than our flags for the page may have taken their names.
    taken = {name for flag in own for name in flag.opts} & {"--web", "--web-origin"}
    common, reserved = ([f for f in some if f.opts[0] not in taken] for some in (common, reserved))
    _require_distinct(cls, own, reserved)
    help = printable(inspect.getdoc(cls) or "", newlines=True)
    return GroupedCommand(
        name, callback=callback, params=own + common, help=help, examples=examples
    )


def _require_distinct(
    cls: type[Flowgraph], own: list[click.Parameter], common: list[click.Parameter]
) -> None:
    """Refuse a flowgraph that declares a flag twice, or one that every command has."""
    taken = {"-h", "--help", *(flag for parameter in common for flag in parameter.opts)}
    for flag in (flag for parameter in own for flag in parameter.opts + parameter.secondary_opts):
        if flag in taken:
            raise ValueError(
                f"the flowgraph {cls.__name__} declares {flag}, which is taken: rename it"
            )
        taken.add(flag)


def _run(flowgraph: Flowgraph, graph: Graph, arguments: Mapping[str, Any]) -> None:
    """Run the graph with its live views, and print its summary, also after Ctrl-C."""
    data_on_stdout = any(
        getattr(block, "writes_stdout", False)
        or (isinstance(block, FileSink) and block.path in ("-", "/dev/stdout"))
        for block in graph.blocks.values()
    )
    if data_on_stdout and arguments["as_json"]:
        raise ValueError("--json and the file cannot both go to standard output")
    if arguments["patience"] is not None:
        for block in graph.blocks.values():
            if "patience" in block.parameters:
                block.configure(patience=arguments["patience"])
    options = run_options(arguments)

    def report(summary: dict[str, Any]) -> None:
        if arguments["as_json"]:
            from .origin import with_origin  # its imports would slow every other start

            print_json(with_origin(summary, flowgraph, arguments))
        else:
            print_summary(summary, sys.stderr if data_on_stdout else sys.stdout)

    title = click.get_current_context().info_name or type(flowgraph).__name__
    target = WatchedFlowgraph(printable(title), str(os.getpid()), options["keys"], own=True)
    so_far: dict[str, Any] = {}  # the latest summary, for when Ctrl-C leaves no final one
    show_at = 0.0

    def keep_and_show(status: Status) -> float:
        nonlocal so_far, show_at
        if status["seconds"]:
            so_far = status["summary"] or so_far
        if (now := time.monotonic()) >= show_at:
            show_at = now + show(status)
        return min(show_at - now, _SECONDS_BETWEEN_SUMMARIES)

    try:
        with (
            live_page(target, arguments) as ending,
            live_view() as show,
        ):
            summary = ending["summary"] = flowgraph.run(graph, keep_and_show, **options)
            can_be_endless = getattr(flowgraph.parameters.get("blocks"), "minimum", None) == 0
            hint = "; with --blocks 0 it goes on until Ctrl-C" * can_be_endless
            ending["if_unseen"] = f"the run ended before its page was opened{hint}"
    except KeyboardInterrupt:
        # Counts so far are a result, but part of a file is none.
        if so_far and "bytes" not in so_far:
            with suppress(OSError):  # the terminal may be gone
                report(so_far | ({"interrupted": True} if arguments["as_json"] else {}))
                sys.stdout.flush()
        raise
    except RunError as error:
        if arguments["as_json"] and hasattr(error, "summary"):  # what a failed reception measured
            report(error.summary)
        raise
    report(summary)
