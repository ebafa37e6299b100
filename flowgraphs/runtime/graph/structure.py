"""A flowgraph's structure: blocks, the edges between their ports, groups and endpoints."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

from ....blocks.contract import Block
from ....blocks.support.addresses import check_address
from ....blocks.support.errors import unknown

DEFAULT_GROUP = "main"


class GraphError(ValueError):
    """A flowgraph that cannot run as it is written."""


class Port(NamedTuple):
    block: str
    name: str

    def __str__(self) -> str:
        return f"{self.block}.{self.name}"


@dataclass(frozen=True)
class Edge:
    """A connection. Its name, by default its target's, is what two hosts know it by."""

    source: Port
    target: Port
    name: str
    feedback: bool = False

    def __str__(self) -> str:
        return f"{self.source} -> {self.target}"


@dataclass(frozen=True)
class Endpoint:
    """The address at which two groups meet, for the named edges or else for all between them."""

    address: str
    bind: str
    connect: str
    edges: tuple[str, ...] = ()


class Graph:
    """Named blocks, and the edges between their ports.

    `agreement` holds settings that the peers on other hosts must share.

    >>> from polarharq.blocks import Impairment, Meter, RandomSource
    >>> graph = Graph()
    >>> graph.add("source", RandomSource(bits=8, blocks=20))
    >>> graph.add("sink", Meter())
    >>> graph.connect("source", "sink")
    >>> graph.insert("faults", Impairment(loss=0.0), after="source")
    >>> run_inline(graph)["blocks"]["sink"]["report"]["blocks"]
    20
    """

    def __init__(self) -> None:
        self.blocks: dict[str, Block] = {}
        self.groups: dict[str, str] = {}
        self.edges: list[Edge] = []
        self.endpoints: list[Endpoint] = []
        self.agreement: dict[str, str] = {}

    def add(self, name: str, block: Block, group: str = DEFAULT_GROUP) -> None:
        """Add a block to a group: the blocks of a group stay together unless told otherwise."""
        self._require_block(name, block)
        self._claim(name, group)
        self.blocks[name] = block

    def remote(self, name: str) -> None:
        """Add a peer whose blocks are not known here: a group with any ports that you name."""
        self._claim(name, name)

    def connect(self, *ports: str, feedback: bool = False, name: str | None = None) -> None:
        """Join blocks in a chain. `block.port` picks a port other than `out` and `in`.

        Every cycle needs an edge marked as feedback, which is read however full the others are.
        """
        if len(ports) < 2 or (name is not None and len(ports) > 2):
            raise GraphError("connect() joins two or more ports, and names only a single edge")
        for first, second in pairwise(ports):
            source, target = self.port(first, "output"), self.port(second, "input")
            for edge in self.edges:
                if edge.target == target:
                    raise GraphError(f"input {target} is already fed by {edge.source}")
            self.edges.append(Edge(source, target, name or str(target), feedback))

    def disconnect(self, target: str) -> Edge:
        """Remove the edge into an input."""
        port = self.port(target, "input")
        for edge in self.edges:
            if edge.target == port:
                self.edges.remove(edge)
                return edge
        raise GraphError(f"input {port} has no edge")

    def insert(
        self, name: str, block: Block, *, after: str | None = None, before: str | None = None
    ) -> None:
        """Put a block just after an output or just before an input, in that block's group.

        Beside a remote peer's port, it goes to the group at the edge's other end.
        """
        if (after is None) == (before is None):
            raise GraphError(f"say where {name!r} goes: either after an output or before an input")
        port = self.port(after, "output") if after else self.port(before or "", "input")
        cut = [edge for edge in self.edges if port == (edge.source if after else edge.target)]
        if not cut:
            raise GraphError(f"{port} has no edge to put {name!r} on")
        at_source = bool(after)
        if port.block not in self.blocks:
            if len(cut) > 1:
                raise GraphError(f"{port} has several edges: put {name!r} before one's input")
            port, at_source = cut[0].target if after else cut[0].source, not after
        self.add(name, block, self.groups[port.block])
        inlet, outlet = self.port(name, "input"), self.port(name, "output")
        self.edges = [edge for edge in self.edges if edge not in cut]
        # The part of an edge that may cross to another host keeps the edge's name.
        if at_source:
            self.edges += [replace(edge, source=outlet) for edge in cut]
            self.edges.append(Edge(port, inlet, str(inlet)))
        else:
            self.edges.append(replace(cut[0], target=inlet, feedback=False))
            self.edges.append(Edge(outlet, port, str(outlet), cut[0].feedback))

    def swap(self, name: str, block: Block) -> None:
        """Put another block in the place of one, keeping its edges and group."""
        self.block(name)
        self._require_block(name, block)
        self.blocks[name] = block

    def set(self, target: str, value: Any) -> None:
        """Set the parameter that `target` names, as `block.parameter`."""
        name, dot, parameter = target.partition(".")
        if not dot:
            raise GraphError(f"{target!r} should be BLOCK.PARAMETER")
        block = self.block(name)
        try:
            block.configure(**{parameter: value})
        except ValueError as error:
            raise GraphError(f"block {name!r}: {error}") from None

    def place(self, name: str, group: str) -> None:
        """Move a block to another group, which may be new."""
        self.block(name)
        self.groups[name] = _checked_name(group)

    def endpoint(self, address: str, *, bind: str, connect: str, edges: Iterable[str] = ()) -> None:
        """Say where two groups meet. This replaces an endpoint for the same groups and edges."""
        new = Endpoint(check_address(address), bind, connect, tuple(edges))
        self.endpoints = [
            old
            for old in self.endpoints
            if ({old.bind, old.connect}, old.edges) != ({bind, connect}, new.edges)
        ]
        self.endpoints.append(new)

    def block(self, name: str) -> Block:
        """Return the block with this name."""
        if name not in self.blocks:
            raise GraphError(unknown("block", name, self.blocks))
        return self.blocks[name]

    def port(self, text: str, side: str) -> Port:
        """Return the "input" or "output" that `block` or `block.port` names."""
        name, _, port = text.strip().partition(".")
        default = "in" if side == "input" else "out"
        if name in self.groups and name not in self.blocks:
            return Port(name, port or default)
        block = self.block(name)
        ports = block.inputs if side == "input" else block.outputs
        port = port or (next(iter(ports)) if len(ports) == 1 else default)
        if port not in ports:
            raise GraphError(f"block {name!r} has {unknown(side, port, ports)}")
        return Port(name, port)

    def _claim(self, name: str, group: str) -> None:
        if name in self.groups:
            raise GraphError(f"there is already a block {name!r}")
        self.groups[_checked_name(name)] = _checked_name(group)

    @staticmethod
    def _require_block(name: str, block: object) -> None:
        if not isinstance(block, Block):
            raise GraphError(f"{name!r} must be an instance of a Block, not {block!r:.80}")


def _checked_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,63}", name):
        raise GraphError(f"the name {name!r} should be up to 64 letters, digits, _ and -")
    return name
