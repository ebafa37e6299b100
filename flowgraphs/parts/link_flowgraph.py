"""The base of flowgraphs that hold a HARQ link, or one end of it."""

from typing import Any

from ..runtime import Flowgraph, Graph
from .results.summary import link_summary


class LinkFlowgraph(Flowgraph):
    """A flowgraph whose result is a link's figures: throughput, capacity, gaps and the rest."""

    def summarise(self, graph: Graph, status: dict[str, Any]) -> dict[str, Any]:
        return link_summary(graph, status)
