"""Running a graph with no sockets, as fast as its blocks go. Sweeps use this."""

import time
from collections.abc import Callable
from typing import Any

from ....blocks.support.memory import keep_freed_memory
from ..graph.checks import check, check_blocks, stream_order
from ..graph.structure import Graph, GraphError
from . import scheduler
from .scheduler import MemoryEdge, Node
from .slices import with_slices
from .waiting import wait

_REPORT_INTERVAL = 2.0  # so that a bad report does not first fail at the end of a long run


def run_inline(graph: Graph, on_idle: Callable[[], None] = lambda: None) -> dict[str, Any]:
    """Run all blocks in this thread, without sockets, to the end of the stream.

    It returns the final status, in which `status["blocks"][name]["report"]` is a block's report.
    `on_idle` is called whenever no block has work, before the wait.
    """
    check(graph)
    if graph.groups.keys() != graph.blocks.keys():
        raise GraphError("a flowgraph with a remote peer needs sockets: use run()")
    check_blocks(graph, list(graph.blocks))
    keep_freed_memory()
    by_name = {name: Node(name, graph.blocks[name]) for name in stream_order(graph)}
    for edge in graph.edges:
        scheduler.attach(by_name, edge, MemoryEdge())
    nodes = list(by_name.values())
    turn = with_slices(nodes)
    try:
        for node in nodes:
            node.start()
        began = reported_at = time.monotonic()
        while not all(node.finished for node in nodes):
            if not scheduler.take_turn(turn):
                scheduler.require_progress(nodes)
                on_idle()
                wait(nodes, [], scheduler.seconds_until_due(nodes, 1.0))
            if time.monotonic() - reported_at > _REPORT_INTERVAL:
                reported_at = time.monotonic()
                for node in nodes:
                    node.report()
        blocks = {node.name: node.status() for node in nodes}
        return {"seconds": time.monotonic() - began, "blocks": blocks, "links": []}
    finally:
        scheduler.stop_all(nodes)
