"""Which block of a graph plays which part in a link, and whether we know what it does."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .... import blocks as ours
from ....blocks.contract.block import Block
from ...runtime import Graph

# For each role, the base of our blocks for it, and the port types by which a user's shows it.
_ROLES: dict[str, tuple[tuple[str, ...], tuple[str, str] | None]] = {
    "source": (("RandomSource", "FileSource", "SigmfReplay", "FileBroadcaster"), None),
    "crc": (("CrcAppend",), None),
    "sender": (("ArqSender",), None),
    "encoder": (("Encoder", "AdaptiveEncoder"), None),
    "puncturer": (("PuncturerRepeater",), None),
    "modulator": (("ModulatorBase",), ("bits", "samples")),
    "channel": (("AwgnChannel", "ExternalChannel"), None),
    "demodulator": (("Demodulator",), ("samples", "llrs")),
    "decoder": (("DecoderBlock",), ("llrs", "bits")),
    "check": (("CrcCheck",), None),
    "sink": (("Meter", "FileSink"), None),
}


@dataclass(frozen=True)
class Stage:
    """A block with its status. One that runs elsewhere has no status, and may have no block."""

    name: str
    block: Block | None
    status: Mapping[str, Any]

    @property
    def report(self) -> Mapping[str, Any]:
        return self.status.get("report") or {}

    @cached_property
    def is_foreign(self) -> bool:
        return self.block is not None and not _is_ours(type(self.block))

    @property
    def interferes(self) -> bool:
        """Whether it is a user's block, and was not seen to pass everything on unchanged."""
        if not self.is_foreign or not (self.block and self.block.outputs):
            return False
        return not self.status or self.traffic("outputs", "unchanged") != self.traffic("inputs")

    def traffic(self, side: str, count: str = "frames") -> int | None:
        """A count of the first of its "inputs" or "outputs"."""
        port = next(iter(getattr(self.block, side, ())), None)
        return self.status.get("ports", {}).get(port, {}).get(count)

    def __str__(self) -> str:
        return f"the block {self.name!r} ({type(self.block).__name__})"


class Roles:
    """A swapped block inherits its role with its name. Otherwise its class or its ports tell."""

    def __init__(self, graph: Graph, status: Mapping[str, Any]) -> None:
        self._graph = graph
        self.stages = {
            name: Stage(name, block, status["blocks"].get(name, {}))
            for name, block in graph.blocks.items()
        }

    def __getitem__(self, role: str) -> Stage:
        fitting = (stage for stage in self.stages.values() if _fits(stage.block, role))
        return self.stages.get(role) or next(fitting, Stage(role, None, {}))

    def between(self, first: str, last: str) -> list[Stage]:
        """The blocks on the way from one role to another. An absent end leaves that side open."""
        ends = self[first], self[last]
        sides = [self._reached(end.name, side) for side, end in enumerate(ends) if end.block]
        names = set.intersection(*sides) if sides else set()
        return [stage for name, stage in self.stages.items() if name in names]

    def upstream_of(self, stage: Stage) -> set[str]:
        return self._reached(stage.name, 1)

    def _reached(self, start: str, upstream: int) -> set[str]:
        steps = [(e.source.block, e.target.block) for e in self._graph.edges if not e.feedback]
        reached: set[str] = set()
        frontier = {start}
        while frontier:
            frontier = {step[1 - upstream] for step in steps if step[upstream] in frontier}
            frontier = (frontier & self.stages.keys()) - reached
            reached |= frontier
        return reached


def _fits(block: Any, role: str) -> bool:
    bases, types = _ROLES[role]
    ports = tuple(kind.name for kind in (*block.inputs.values(), *block.outputs.values()))
    return ports == types or any(base.__name__ in bases for base in type(block).__mro__)


def _is_ours(cls: type) -> bool:
    """A subclass that only changes defaults does what ours does."""
    for base in cls.__mro__:
        if getattr(ours, base.__name__, None) is base:
            return base is not Block
        if any(inspect.isroutine(value) for value in vars(base).values()):
            return False
    return False


class Unknown(dict[str, str]):
    """Why each figure that is None cannot be known. The first reason given for it stands."""

    def because(self, reason: str, *figures: str) -> None:
        for figure in figures:
            self.setdefault(figure, reason)
