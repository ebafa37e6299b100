"""Wiring blocks into graphs, and running them. Nothing here knows about codes."""

from .execution.inline import run_inline
from .execution.launcher import run
from .execution.options import RunOptions
from .flowgraph import Flowgraph
from .graph.structure import Graph, GraphError
from .transport.keys import Keys

__all__ = ["Flowgraph", "Graph", "GraphError", "Keys", "RunOptions", "run", "run_inline"]
