"""The `hello` message, which is handshake, heartbeat, credit and end of stream in one."""

from dataclasses import dataclass
from typing import Any

from ....blocks.contract.ports import types_match
from . import wire
from .int8_samples import TYPE_SUFFIX


@dataclass(frozen=True)
class Hello:
    """The state of one end of a connection. docs/formats.md explains each field."""

    instance: int  # random for each start of a process, so that a restart shows
    peer: int | None  # the instance last heard from
    edges: dict[str, dict[str, Any]]
    agreement: dict[str, str]
    ready: bool
    closing: bool
    fulfilled: bool = False  # among one launcher's processes: the run's purpose is met

    def pack(self) -> bytes:
        return wire.pack_header("hello", **vars(self))

    @classmethod
    def parse(cls, header: dict[str, Any]) -> "Hello":
        header = {"agreement": {}, "ready": True, "closing": False, **header}
        edges = wire.field(header, "edges", dict)
        for state in edges.values():
            wire.field(state, "type", str)
            wire.field(state, "ended", bool)
            if abs(wire.field(state, "sent" if "sent" in state else "taken", int)) >= 2**62:
                raise wire.WireError("a count is out of range")
        required = {"instance": int, "agreement": dict, "ready": bool, "closing": bool}
        checked = {key: wire.field(header, key, kind) for key, kind in required.items()}
        fulfilled = header.get("fulfilled") is True
        return cls(peer=header.get("peer"), edges=edges, fulfilled=fulfilled, **checked)

    def disagreement(self, theirs: "Hello") -> str | None:
        """Say what keeps the two ends from working together, as this end sees it, if anything."""
        if self.edges.keys() != theirs.edges.keys():
            here, there = (sorted(map(str, hello.edges)) for hello in (self, theirs))
            return f"the edges are {here} here, but {there!r:.200} there"
        for name, ours in self.edges.items():
            other = theirs.edges[name]
            if ("sent" in ours) == ("sent" in other):
                return f"both ends {'write' if 'sent' in ours else 'read'} the edge {name!r}"
            if ours["type"].endswith(TYPE_SUFFIX) and other.get("int8") is not True:
                return "it cannot read samples as int8: update it, or leave out --int8-samples"
            if not types_match(*(end["type"].removesuffix(TYPE_SUFFIX) for end in (ours, other))):
                return (
                    f"the port type of the edge {name!r} is {ours['type']!r} here, "
                    f"but {other['type']!r:.40} there"
                )
        for key, value in self.agreement.items():
            if theirs.agreement.get(key, value) != value:
                return f"the {key} is {value!r} here, but {theirs.agreement[key]!r:.300} there"
        return None
