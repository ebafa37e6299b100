"""The checks of a graph that are made before anything starts."""

from graphlib import CycleError, TopologicalSorter

from ....blocks.contract.ports import ANY, types_match
from ....blocks.support.errors import unknown
from .structure import Edge, Graph, GraphError, Port


def check(graph: Graph) -> None:
    """Raise GraphError, naming block and port, if the wiring cannot work."""
    if not graph.blocks:
        raise GraphError("the flowgraph has no blocks")
    for edge in graph.edges:
        sent = port_type(graph, edge.source, "output")
        taken = port_type(graph, edge.target, "input")
        if not types_match(sent, taken):
            raise GraphError(f"{edge.source} emits {sent}, but {edge.target} takes {taken}")
    targets = {edge.target for edge in graph.edges}
    sources = {edge.source for edge in graph.edges}
    for name, block in graph.blocks.items():
        for side, ports, used in (
            ("input", block.inputs, targets),
            ("output", block.outputs, sources),
        ):
            for port in ports:
                if Port(name, port) not in used:
                    raise GraphError(f"{side} {name}.{port} is not connected")
    for endpoint in graph.endpoints:
        for name in endpoint.edges:
            if name not in (names := [edge.name for edge in graph.edges]):
                raise GraphError(f"endpoint {endpoint.address}: {unknown('edge', name, names)}")
        for group in (endpoint.bind, endpoint.connect):
            if group not in (groups := list(graph.groups.values())):
                raise GraphError(f"endpoint {endpoint.address}: {unknown('group', group, groups)}")
    stream_order(graph)


def check_blocks(graph: Graph, names: list[str]) -> None:
    """Let the blocks that will run here check their own settings."""
    for name in names:
        try:
            graph.blocks[name].check()
        except ValueError as error:
            raise GraphError(f"block {name!r}: {error}") from None


def port_type(graph: Graph, port: Port, side: str) -> str:
    """Return the name of a port's type. Any type may suit a remote peer."""
    if port.block not in graph.blocks:
        return ANY.name
    graph.port(str(port), side)  # a swapped block may lack the port
    block = graph.blocks[port.block]
    return (block.inputs if side == "input" else block.outputs)[port.name].name


def edge_type(graph: Graph, edge: Edge) -> str:
    """Return the name of what the edge carries: the type of whichever end is not `ANY`."""
    sent = port_type(graph, edge.source, "output")
    return port_type(graph, edge.target, "input") if sent == ANY.name else sent


def stream_order(graph: Graph) -> list[str]:
    """List the blocks so that each comes after those that feed it, feedback aside."""
    sorter: TopologicalSorter[str] = TopologicalSorter({name: [] for name in graph.blocks})
    for edge in graph.edges:
        if not edge.feedback and {edge.source.block, edge.target.block} <= graph.blocks.keys():
            sorter.add(edge.target.block, edge.source.block)
    try:
        return list(sorter.static_order())
    except CycleError as error:
        cycle = " -> ".join(error.args[1])
        raise GraphError(f"the cycle {cycle} needs one edge marked as feedback") from None
