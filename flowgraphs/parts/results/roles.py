"""Which block of a graph plays which part in a link, and whether we know what it does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ....blocks.contract.block import Block, is_built_in_block, role_of
from ...runtime import Graph

# A block that changes the type of the stream declares its role by its ports.
_ROLES_BY_PORTS = {
    ("bits", "samples"): "modulator",
    ("samples", "llrs"): "demodulator",
    ("llrs", "bits"): "decoder",
}


@dataclass(frozen=True)
class Stage:
    """A block with its status. One that runs elsewhere has no status, and may have no block."""

    name: str
    block: Any
    status: Mapping[str, Any]
    is_users: bool = False

    @property
    def report(self) -> Mapping[str, Any]:
        return self.status.get("report") or {}

    @property
    def interferes(self) -> bool:
        """Whether it is a user's block, and was not seen to pass everything on unchanged."""
        if not self.is_users or not self.block.outputs:
            return False
        return not self.status or self.traffic("outputs", "unchanged") != self.traffic("inputs")

    def traffic(self, side: str, count: str = "frames") -> int | None:
        """Return a count at the first of the block's "inputs" or "outputs"."""
        port = next(iter(getattr(self.block, side, ())), None)
        return self.status.get("ports", {}).get(port, {}).get(count)

    def __str__(self) -> str:
        return f"the block {self.name!r} ({type(self.block).__name__})"


class Roles:
    """The stages of a graph by role: the block of that name, or else one that declares the role."""

    def __init__(self, graph: Graph, status: Mapping[str, Any]) -> None:
        self._edges = [(e.source.block, e.target.block) for e in graph.edges if not e.feedback]
        self.stages = {
            name: Stage(name, block, status["blocks"].get(name, {}), not is_built_in_block(block))
            for name, block in graph.blocks.items()
        }
        declared = {_declared_role(stage.block): stage for stage in reversed(self.stages.values())}
        self._by_role = declared | self.stages

    def __getitem__(self, role: str) -> Stage:
        return self._by_role.get(role) or Stage(role, None, {})

    def between(self, first: str, last: str) -> list[Stage]:
        """Return the blocks from one role to another, in order. An absent end is left open."""
        ends = self[first], self[last]
        sides = [self._reached(end.name, side) for side, end in enumerate(ends) if end.block]
        names = [name for name in self.stages if sides and all(name in side for side in sides)]
        return [self.stages[n] for n in sorted(names, key=lambda n: len(self._reached(n, 1)))]

    def _reached(self, start: str, upstream: int) -> set[str]:
        reached: set[str] = set()
        frontier = {start}
        while frontier:
            frontier = {edge[1 - upstream] for edge in self._edges if edge[upstream] in frontier}
            frontier = (frontier & self.stages.keys()) - reached
            reached |= frontier
        return reached


def _declared_role(block: Block) -> str | None:
    ports: Any = tuple(kind.name for kind in (*block.inputs.values(), *block.outputs.values()))
    return role_of(block) or _ROLES_BY_PORTS.get(ports)
