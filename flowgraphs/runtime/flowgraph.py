"""A flowgraph: parameters, the graph that they give, and the summary of its run."""

import inspect
import sys
from typing import Any

from ...blocks.contract.parameters import Settings, warn_of_unused
from ...blocks.support.errors import RunError, describe
from .control.server import Show, Status
from .execution.launcher import run
from .execution.options import RunOptions
from .graph.structure import Graph


class Flowgraph(Settings):
    """A graph with parameters. Declare them as a block does, and override `build`.

    On the command line, the parameters become flags.

    >>> from polarharq.blocks import Meter, RandomSource, param
    >>> class Count(Flowgraph):
    ...     blocks: int = param(10, "blocks to send")
    ...
    ...     def build(self):
    ...         graph = Graph()
    ...         graph.add("source", RandomSource(bits=8, blocks=self.blocks))
    ...         graph.add("sink", Meter())
    ...         graph.connect("source", "sink")
    ...         return graph
    >>> Count(blocks=5).run()["sink"]["blocks"]
    5
    """

    def build(self) -> Graph:
        """Make the graph for the present values of the parameters."""
        raise ValueError(f"the flowgraph {type(self).__name__} does not define build()")

    def summarise(self, graph: Graph, status: Status) -> dict[str, Any]:
        """Make the result from the status of this host's blocks, at the end or in mid-run."""
        reports = {name: block["report"] for name, block in status["blocks"].items()}
        return {name: report for name, report in reports.items() if report}

    def run(
        self,
        graph: Graph | None = None,
        show: Show | None = None,
        **options: Any,
    ) -> dict[str, Any]:
        """Run the graph, or a changed copy of it, and return the summary.

        The keywords are the fields of `RunOptions`.
        """
        warn_of_unused(self)
        built = self.build() if graph is None else graph

        def summarise(status: Status) -> dict[str, Any]:
            return _checked_call(self, "summarise", dict, RunError, built, status)

        return summarise(run(built, RunOptions(**options), summarise=summarise, show=show))

    @classmethod
    def main(cls) -> None:
        """Make the script that defines this class behave as `polarharq run SCRIPT`."""
        from importlib.metadata import entry_points

        # Found by its entry point, since the command line is built on this package.
        command_line = entry_points(group="console_scripts")["polarharq"].load()
        command_line(["run", f"{inspect.getfile(cls)}:{cls.__name__}", *sys.argv[1:]])


def checked_build(flowgraph: Flowgraph) -> Graph:
    """Build the graph. Any fault of a user's `build` becomes a ValueError that names it."""
    return _checked_call(flowgraph, "build", Graph, ValueError)


def _checked_call(owner: Any, method: str, kind: type, fault: type[Exception], *args: Any) -> Any:
    """Call a method that a user may have written, and raise `fault` if it gives no `kind`."""
    name = f"{type(owner).__name__}.{method}()"
    try:
        result = getattr(owner, method)(*args)
    except fault:
        raise
    except Exception as error:
        raise fault(f"{name} failed: {describe(error)}") from error
    if not isinstance(result, kind):
        raise fault(f"{name} must return its {kind.__name__}, not {type(result).__name__}")
    return result
