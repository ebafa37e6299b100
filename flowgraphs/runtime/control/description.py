"""The answer to the request `graph`: what a client needs to draw a flowgraph and to steer it."""

from typing import Any

from ....blocks.contract.parameters import Parameter
from ....blocks.support.outside_values import plain
from ..graph.checks import edge_type
from ..graph.structure import Edge, Graph

VERSION = 1


def describe_graph(graph: Graph) -> dict[str, Any]:
    """Return blocks, edges and live parameters as plain values. docs/watching.md has the keys."""
    types = {name: type(block).__name__ for name, block in graph.blocks.items()}
    return {
        "version": VERSION,
        "blocks": {
            name: {"type": types.get(name), "group": group} for name, group in graph.groups.items()
        },
        "edges": [_edge(graph, edge) for edge in graph.edges],
        "parameters": {
            f"{name}.{key}": plain(_parameter(parameter))
            for name, block in graph.blocks.items()
            for key, parameter in block.parameters.items()
            if parameter.live
        },
    }


def _edge(graph: Graph, edge: Edge) -> dict[str, Any]:
    ends = {"source": str(edge.source), "target": str(edge.target)}
    return ends | {"type": edge_type(graph, edge), "feedback": edge.feedback}


def _parameter(parameter: Parameter) -> dict[str, Any]:
    kinds = {bool: "bool", int: "int", float: "float", int | float: "float"}
    return {
        "type": next((name for kind, name in kinds.items() if parameter.kind == kind), "text"),
        "help": parameter.help,
        "minimum": parameter.minimum,
        "maximum": parameter.maximum,
        "choices": {str(choice): choice for choice in parameter.choices},
    }
