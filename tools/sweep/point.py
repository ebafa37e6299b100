"""One point of a sweep: the link at one SNR, and its counts over any range of block numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...blocks.coding.scheme import Scheme
from ...flowgraphs.harq_link import HarqLink
from ...flowgraphs.loading.changes import Changes
from ...flowgraphs.parts import merge_demodulator_reports
from ...flowgraphs.runtime import Graph, run_inline

# The reports of sink and demodulator, and the frames and items at every port.
Counts = dict[str, Any]
_FILE_PARAMETERS = ("scheme", "order")


class _DesignedLink(HarqLink):
    """A link that is given its scheme, so that no worker searches or reads a file."""

    usual_batch = 384  # with no sockets, a batch that fits the cache is the fastest

    def __init__(self, designed: Scheme, values: Mapping[str, Any]) -> None:
        super().__init__(**{name: values[name] for name in values if name not in _FILE_PARAMETERS})
        self._designed_scheme = designed

    def make_scheme(self) -> Scheme:
        return self._designed_scheme


@dataclass(frozen=True)
class Point:
    """All that a worker needs: HarqLink's parameters, the scheme as bytes, and the changes."""

    values: Mapping[str, Any]
    wire_scheme: bytes
    changes: Changes

    @property
    def scheme(self) -> Scheme:
        return Scheme.from_wire(self.wire_scheme)

    def link(self) -> HarqLink:
        return _DesignedLink(self.scheme, self.values)

    def graph(self, first_block: int = 0, blocks: int = 1) -> Graph:
        graph = self.changes.apply(self.link().build())
        graph.set("source.first_block", first_block)
        graph.set("source.blocks", blocks)
        return graph

    def count(self, first_block: int, blocks: int) -> Counts:
        status = run_inline(self.graph(first_block, blocks))["blocks"]
        sink = status["sink"]["report"]
        if sink.get("blocks") != blocks or "delivered_in_round" not in sink:
            raise ValueError("the sink must count every block that was sent, as a Meter does")
        return {
            "sink": sink,
            "demodulator": merge_demodulator_reports([status["demodulator"]["report"]]),
            "ports": {name: block["ports"] for name, block in status.items()},
        }

    def summary(self, counts: Counts, seconds: float) -> dict[str, Any]:
        """What `run harq_link` would say of these counts."""
        reports = {name: counts[name] for name in ("sink", "demodulator")}
        blocks = {
            name: {"report": reports.get(name, {}), "ports": ports, "rejected": 0}
            for name, ports in counts["ports"].items()
        }
        status = {"seconds": seconds, "blocks": blocks, "links": []}
        return self.link().summarise(self.graph(), status)


def design(values: Mapping[str, Any]) -> bytes:
    return HarqLink(**values).make_scheme().to_wire()


def added(total: Counts | None, more: Counts) -> Counts:
    """The counts of two chunks together."""
    if total is None:
        return more
    seen = merge_demodulator_reports([total["demodulator"], more["demodulator"]])
    return {"demodulator": seen} | {key: _sum(total[key], more[key]) for key in ("sink", "ports")}


def _sum(total: Any, more: Any) -> Any:
    if total is None or more is None:
        return more if total is None else total
    if isinstance(more, dict):
        return {name: _sum(total.get(name), more.get(name)) for name in total | more}
    if isinstance(more, list):
        shared = list(map(_sum, total, more))
        return shared + total[len(shared) :] + more[len(shared) :]
    if isinstance(more, bool):
        return total and more
    return total + more if isinstance(more, int) else more
