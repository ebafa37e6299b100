"""Changes to a built graph, as the command line or a Python caller states them."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from ...blocks.contract import Block
from ...blocks.support.errors import MissingParameter
from ..runtime import Graph
from .catalogue import BlockSpec, make_block

FORMS = {
    "swap": "BLOCK=TYPE",
    "insert": "NAME=TYPE@PORT",
    "set": "BLOCK.PARAM=VALUE",
    "place": "BLOCK=GROUP",
    "endpoint": "CALLER:LISTENER=ADDRESS",
}
# A flag's text, a dict from what stands before its `=` to the rest, or a list of texts or tuples.
Given = str | Mapping[str, Any] | Iterable[Any]


class Changes:
    """The changes that --swap, --insert, --set, --place and --endpoint make to a graph.

    `swap` holds (block, type), `insert` (name, type, port), and the others pairs.
    A type is text, a class, a function or a block. An insertion may also be written
    `{"name@port": type}`, `{"name": (type, "port")}` or `{"port": type}`.
    """

    def __init__(
        self,
        swap: Given = (),
        insert: Given = (),
        set: Given = (),
        place: Given = (),
        endpoint: Given = (),
    ) -> None:
        self.swap = [(name, _type(spec)) for name, spec in _pairs("swap", swap)]
        self.insert = [_insertion(*pair) for pair in _pairs("insert", insert)]
        self.set, self.place = _pairs("set", set), _pairs("place", place)
        self.endpoint = _pairs("endpoint", endpoint)

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Changes":
        return cls(**{kind: arguments.get(kind, ()) for kind in FORMS})

    def __add__(self, later: "Changes") -> "Changes":
        return Changes(**{kind: getattr(self, kind) + getattr(later, kind) for kind in FORMS})

    def apply(self, graph: Graph) -> Graph:
        for name, spec in self.swap:
            graph.swap(name, self._make(name, spec, graph.block(name)))
        for name, spec, port in self.insert:
            graph.insert(name, self._make(name, spec), after=port)
        for target, value in self.set:
            graph.set(target, value)
        for name, group in self.place:
            graph.place(name, group)
        for groups, address in self.endpoint:
            caller, listener = split_change("endpoint", groups, ":")
            graph.endpoint(address, connect=caller, bind=listener)
        return graph

    def _make(self, name: str, spec: BlockSpec, replaced: Block | None = None) -> Block:
        """Make a block with its --set values, since it may require some of them."""
        parts = [(*target.partition("."), value) for target, value in self.set]
        values = {key: value for block, dot, key, value in parts if dot and block == name}
        try:
            return make_block(spec, replaced, values)
        except ValueError as error:
            hint = f": add --set {name}.PARAM=VALUE" * isinstance(error, MissingParameter)
            raise ValueError(f"block {name!r}: {error}{hint}") from error


def split_change(kind: str, text: str, sign: str) -> tuple[str, str]:
    """Split a flag's text at `sign`, or say what form the flag takes."""
    left, found, right = text.rpartition(sign) if sign == "@" else text.partition(sign)
    if not (found and left.strip() and right.strip()):
        raise ValueError(f"--{kind} takes {FORMS[kind]}, but {text!r} lacks a part")
    return left.strip(), right.strip()


def _pairs(kind: str, given: Any) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        given = given.items()
    elif given is None:
        given = ()
    elif isinstance(given, str) or not isinstance(given, Iterable) or _is_one_change(given):
        given = [given]
    return [_pair(kind, change) for change in given]


def _is_one_change(given: Any) -> bool:
    """Say whether this is one change, such as ("decoder", decode), and no list of them."""
    return _is_tuple(given) and "=" not in given[0]


def _is_tuple(change: Any) -> bool:
    return isinstance(change, list | tuple) and len(change) > 1 and isinstance(change[0], str)


def _pair(kind: str, change: Any) -> tuple[str, Any]:
    if isinstance(change, str):
        return split_change(kind, change, "=")
    if not _is_tuple(change) or len(change) > (3 if kind == "insert" else 2):
        example = '{"NAME@PORT": TYPE}' if kind == "insert" else "{NAME: VALUE}"
        raise ValueError(f"{kind} takes {FORMS[kind]!r} or {example}, not {change!r:.80}")
    return change[0].strip(), change[1] if len(change) == 2 else tuple(change[1:])


def _insertion(name: str, given: Any) -> tuple[str, BlockSpec, str]:
    if isinstance(given, list | tuple) and len(given) == 2:
        spec, port = given
    elif "@" in name:
        spec, (name, port) = given, split_change("insert", name, "@")
    elif isinstance(given, str):
        spec, port = split_change("insert", given, "@")
    else:
        spec, port, name = given, name, "after-" + name.replace(".", "-")
    if not isinstance(port, str):
        raise ValueError(f"insert {name!r}: give (TYPE, PORT), where the port is text")
    return name, _type(spec), port


def _type(spec: Any) -> BlockSpec:
    return os.fspath(spec) if isinstance(spec, os.PathLike) else spec
