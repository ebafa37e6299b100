"""The request `tap`: which port it means, and how much of each batch it wants."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ....blocks.contract import Batch
from ..graph.structure import Graph, GraphError
from ..transport import wire

_NO_LIMIT = 1 << 62


def tap_command(
    graph: Graph, local: Collection[str], request: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """Return the block to tap, and the checked fields of the command for its process.

    An edge is tapped where it is written, or where it is read if its writer is on another host.
    """
    text = wire.field(request, "port", str)
    edge = next((edge for edge in graph.edges if str(edge.target) == text), None)
    port = edge.source if edge else graph.port(text, "output")
    on_input = port.block not in local
    if on_input:
        edges = [edge] if edge else [edge for edge in graph.edges if edge.source == port]
        readers = [edge.target for edge in edges if edge.target.block in local]
        if not readers:
            raise GraphError(f"{port} runs on another host: tap it there")
        port = readers[0]
    given = {"count": 1, "items": _NO_LIMIT, "width": _NO_LIMIT, **request}
    return port.block, {
        "port": port.name,
        "side": "input" if on_input else "output",
        "count": max(wire.field(given, "count", int), 0),
        "limits": [max(wire.field(given, key, int), 1) for key in ("items", "width")],
    }


def excerpt(batch: Batch, limits: Sequence[int]) -> Batch:
    """Return the batch's last frames. `limits` are the most items in all, and in one frame."""
    items, width = limits
    width = min(batch.width, width, items)
    last = batch.take(np.s_[-min(items // max(width, 1), len(batch)) :])
    return last.replace(last.data[:, :width])
