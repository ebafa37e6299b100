"""`polarharq graph`."""

from collections.abc import Mapping
from typing import Any

import click

from ...flowgraphs.runtime import Flowgraph, Graph
from ..views.drawing import dot, mermaid
from .running import FlowgraphGroup

_DOT = click.Option(["--dot"], is_flag=True, help="Print Graphviz's DOT, not Mermaid.")


def _draw(flowgraph: Flowgraph, graph: Graph, arguments: Mapping[str, Any]) -> None:
    print(dot(graph) if arguments["dot"] else mermaid(graph))


command = FlowgraphGroup("graph", "Print a flowgraph as Mermaid, or as DOT.", _draw, lambda: [_DOT])
