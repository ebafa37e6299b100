"""One point of a sweep: a link with all its settings, and its counts over any range of blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...blocks.coding.scheme import Scheme
from ...blocks.contract.merging import Rule, merge_rules
from ...blocks.support.errors import describe
from ...flowgraphs.harq_link import HarqLink
from ...flowgraphs.loading.changes import Changes
from ...flowgraphs.parts import AdaptiveSettings, LinkFlowgraph
from ...flowgraphs.runtime import Graph
from ...flowgraphs.runtime.flowgraph import checked_build
from .counts import Counts, added, count, ranged, reports_in
from .parcel import Files, Parcel

_BATCH = 576  # smaller ones pay more for Python, and larger ones for the cache


@dataclass(frozen=True)
class Point:
    """The flowgraph's parameters, its scheme as bytes, and the changes to its graph."""

    values: Mapping[str, Any]
    wire_scheme: bytes
    changes: Changes
    flowgraph: type[HarqLink] = HarqLink
    files: Files = field(default_factory=dict)

    @property
    def scheme(self) -> Scheme:
        return self._link.make_scheme()

    @property
    def adapts(self) -> bool:
        """Such a link learns from earlier blocks, so it cannot be counted in chunks."""
        return issubclass(self.flowgraph, AdaptiveSettings)

    def link(self) -> HarqLink:
        return self._link

    @cached_property
    def _link(self) -> HarqLink:
        link = self.flowgraph(**self.values)
        scheme = Scheme.from_wire(self.wire_scheme)
        batch = link.usual_batch if self.adapts else _BATCH
        vars(link).update(make_scheme=lambda: scheme, usual_batch=batch)
        return link

    def graph(self, first_block: int = 0, blocks: int = 1) -> Graph:
        name, graph = self.flowgraph.__name__, checked_build(self._link)
        source = self.changes.apply(graph).blocks.get("source")
        is_numbered = source and source.parameters.keys() >= {"blocks", "first_block"}
        if not is_numbered or "sink" not in graph.blocks:
            raise ValueError(
                f"{name} cannot be simulated: a sweep needs a block `source` with the parameters "
                "blocks and first_block, as a RandomSource has, and a Meter named `sink`"
            )
        return ranged(graph, first_block, blocks)

    @cached_property
    def idle_graph(self) -> Graph:
        """A graph to look at, which never runs."""
        return self.graph()

    @cached_property
    def parcel(self) -> Parcel[Graph]:
        """Workers get the built graph, so that none searches for a scheme or reads its file."""
        return Parcel(self.graph, self.files)

    @cached_property
    def rules(self) -> dict[str, dict[str, Rule]]:
        return {name: merge_rules(type(block)) for name, block in self.idle_graph.blocks.items()}

    def count(self, first_block: int, blocks: int) -> Counts:
        return count(self.parcel, first_block, blocks)

    def added(self, total: Counts | None, more: Counts) -> Counts:
        inputs = {name: block.inputs for name, block in self.idle_graph.blocks.items()}
        return added(total, more, self.rules, inputs)

    def summary(self, counts: Counts, seconds: float) -> dict[str, Any]:
        """What `run` would say of these counts."""
        reports, graph = reports_in(counts), self.idle_graph
        blocks = {
            name: {
                "type": type(graph.blocks[name]).__name__,
                "report": reports.get(name, {}),
                "ports": ports,
                "rejected": 0,
            }
            for name, ports in counts["ports"].items()
        }
        status = {"seconds": seconds, "blocks": blocks, "links": []}
        summary = LinkFlowgraph.summarise(self._link, graph, status)
        if type(self._link).summarise is LinkFlowgraph.summarise:
            return summary
        try:
            return summary | self._link.summarise(graph, status)
        except Exception as error:
            name = self.flowgraph.__name__
            raise ValueError(f"{name}.summarise() failed: {describe(error)}") from error


def design(values: Mapping[str, Any], flowgraph: type[HarqLink] = HarqLink) -> bytes:
    return flowgraph(**values).make_scheme().to_wire()
