"""The plan of a run: which process runs which block, and where the processes meet."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ....blocks.support.errors import unknown
from .checks import stream_order
from .structure import Edge, Endpoint, Graph, GraphError

PLACEMENTS = ("single", "split", "per-block")


@dataclass
class LinkPlan:
    """One process's end of a connection, with all the edges that share it."""

    address: str
    binds: bool
    peer: str
    remote: bool  # whether the peer is started by someone else
    edges: list[Edge] = field(default_factory=list)


@dataclass
class ProcessPlan:
    """The blocks of one process in stream order, and its connections by their addresses."""

    name: str
    blocks: list[str] = field(default_factory=list)
    links: dict[str, LinkPlan] = field(default_factory=dict)


def plan_processes(
    graph: Graph, placement: str, only: Sequence[str], folder: Path
) -> list[ProcessPlan]:
    """Plan this host's processes. They meet in `folder` unless an endpoint says otherwise."""
    home = _process_of_each_block(graph, placement, only)
    processes = {name: ProcessPlan(name) for name in home.values()}
    for block, name in home.items():
        processes[name].blocks.append(block)
    numbers = {name: number for number, name in enumerate(processes)}
    for edge in graph.edges:
        ends = edge.source.block, edge.target.block
        if home.get(ends[0]) == home.get(ends[1]):
            continue
        remote = not all(end in home for end in ends)
        endpoint = _endpoint_for(graph, edge) if remote or placement == "split" else None
        if remote and endpoint is None:
            first, second = (graph.groups[end] for end in ends)
            raise GraphError(
                f"the edge {edge} leaves this host, but the groups {first!r} and {second!r} have "
                f"no endpoint: add --endpoint {first}:{second}=tcp://HOST:PORT"
            )
        for own, other in (ends, ends[::-1]):
            if own not in home:
                continue
            if endpoint is not None:
                binds = endpoint.bind == graph.groups[own]
                link = LinkPlan(endpoint.address, binds, graph.groups[other], remote)
            else:
                pair = numbers[home[own]], numbers[home[other]]
                address = f"ipc://{folder}/{min(pair)}-{max(pair)}"
                link = LinkPlan(address, pair[0] < pair[1], home[other], remote)
            _attach(processes[home[own]], link, edge)
    return list(processes.values())


def local_blocks(graph: Graph, only: Sequence[str]) -> list[str]:
    """List the blocks that run on this host, in stream order."""
    groups = {graph.groups[name] for name in graph.blocks}
    for group in only:
        if group not in groups:
            raise GraphError(unknown("group", group, sorted(groups)))
    return [name for name in stream_order(graph) if not only or graph.groups[name] in only]


def _process_of_each_block(graph: Graph, placement: str, only: Sequence[str]) -> dict[str, str]:
    blocks = local_blocks(graph, only)
    if placement == "single":
        return dict.fromkeys(blocks, "main")
    if placement == "split":
        return {name: graph.groups[name] for name in blocks}
    if placement != "per-block":
        raise GraphError(unknown("placement", placement, PLACEMENTS))
    # Blocks that talk to another host through one address have to share its socket.
    home = {name: name for name in blocks}
    holders: dict[Endpoint | None, str] = {}
    for edge in graph.edges:
        here = [end for end in (edge.source.block, edge.target.block) if end in home]
        if len(here) == 1:
            joined, holder = home[here[0]], holders.setdefault(_endpoint_for(graph, edge), here[0])
            home = {name: home[holder] if at == joined else at for name, at in home.items()}
    return home


def _endpoint_for(graph: Graph, edge: Edge) -> Endpoint | None:
    """Find the endpoint between the edge's groups, preferring one that names the edge."""
    groups = {graph.groups[edge.source.block], graph.groups[edge.target.block]}
    fitting = [
        endpoint
        for endpoint in graph.endpoints
        if {endpoint.bind, endpoint.connect} == groups
        and edge.name in (endpoint.edges or [edge.name])
    ]
    return max(fitting, key=lambda endpoint: bool(endpoint.edges), default=None)


def _attach(process: ProcessPlan, wanted: LinkPlan, edge: Edge) -> None:
    link = process.links.setdefault(wanted.address, wanted)
    if (link.peer, link.binds) != (wanted.peer, wanted.binds):
        raise GraphError(f"{link.address} serves two pairs of groups: give each its own address")
    if any(other.name == edge.name for other in link.edges):
        raise GraphError(f"two edges at {link.address} are called {edge.name!r}")
    link.edges.append(edge)
