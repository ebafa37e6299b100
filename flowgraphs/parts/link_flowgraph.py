"""The base of flowgraphs that hold a HARQ link, or one end of it."""

from typing import Any

from ..runtime import Flowgraph, Graph
from .results.summary import link_summary


class LinkFlowgraph(Flowgraph):
    """Sums a run up as throughput against prediction and capacity."""

    def summarise(self, graph: Graph, status: dict[str, Any]) -> dict[str, Any]:
        return link_summary(graph, status)
