"""One point of a sweep: a link with all its settings, and how its blocks may be counted."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ....blocks.coding.scheme import Scheme
from ....blocks.contract import is_stateless
from ....blocks.contract.merging import declares_merging
from ....flowgraphs.harq_link import HarqLink
from ....flowgraphs.loading.changes import Changes
from ....flowgraphs.runtime import Graph
from ....flowgraphs.runtime.flowgraph import checked_build
from ..counting.stopping import StopRule
from ..user_code.pickling import Portable

_STATE_REASONS = {
    None: "{} may keep state between payload blocks, so no workers are used. If it does not, make "
    "it parallel with `class Name(Block, stateless=True)`, or with @stateless on a function",
    False: "there is state in {}. Only whole points run in parallel, so add points to use more "
    "workers, as with --sweep seed=1:4:1",
}


@dataclass
class Point:
    """A flowgraph with the `values` of its parameters, and the changes to its graph.

    `swept` are its values on the grid, and `settings` all its settings, as a row states them.
    """

    flowgraph: type[HarqLink]
    values: dict[str, Any]
    changes: Changes = field(default_factory=Changes)
    rule: StopRule = field(default_factory=StopRule)
    swept: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def link(self) -> HarqLink:
        return self.flowgraph(**self.values)

    @cached_property
    def scheme(self) -> Scheme:
        return self.link.make_scheme()

    @cached_property
    def idle_graph(self) -> Graph:
        """A graph to look at, which never runs."""
        return self._build()

    @cached_property
    def make_graph(self) -> Portable[Graph]:
        """The maker of graphs. Workers get a built one, so that none designs or reads a file."""
        return Portable(self._build)

    @cached_property
    def states(self) -> dict[str, bool | None]:
        """Each block's declaration of whether it is stateless."""
        return {name: is_stateless(block) for name, block in self.idle_graph.blocks.items()}

    @cached_property
    def why_one_graph(self) -> list[str]:
        """The reasons why the point cannot be counted in chunks, each with its remedy."""
        reasons = []
        for declared, reason in _STATE_REASONS.items():
            if names := [repr(name) for name in self.states if self.states[name] is declared]:
                reasons.append(reason.format(", ".join(names[:3]) + ", ..." * (len(names) > 3)))
        blocks = self.idle_graph.blocks.items()
        return reasons + [
            missing_rule(name, "KEY")
            for name, block in blocks
            if self.states[name] is not False and not declares_merging(type(block))
        ]

    def _build(self) -> Graph:
        graph = self.changes.apply(checked_build(self.link))
        source = graph.blocks.get("source")
        is_numbered = source and source.parameters.keys() >= {"blocks", "first_block"}
        if not is_numbered or "sink" not in graph.blocks:
            raise ValueError(
                f"{self.flowgraph.__name__} cannot be simulated: a sweep needs a block `source` "
                "with the parameters blocks and first_block, as a RandomSource has, and a Meter "
                "named `sink`"
            )
        return graph


def missing_rule(block: str, key: str) -> str:
    """Return the reason and remedy for a report that cannot be merged."""
    return (
        f"the report of {block!r} has no rule for merging. To make it parallel, put "
        f'@merges({key}="sum") on report(), or "max", "mean" or "same", for each key'
    )
