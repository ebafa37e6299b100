"""Changes to a built graph, as the command line states them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import click

from ...blocks.contract.block import Block
from ...blocks.support.errors import MissingParameter
from ..runtime import Graph
from .catalogue import make_block

_FORMS = {
    "swap": ("BLOCK=TYPE", "Replace a block. TYPE is a Name, module:Name or file.py:Name."),
    "insert": ("NAME=TYPE@PORT", "Add a block just after an output."),
    "set": ("BLOCK.PARAM=VALUE", "Set any parameter of a block."),
    "place": ("BLOCK=GROUP", "Move a block to another group."),
    "endpoint": ("CALLER:LISTENER=ADDRESS", "Where two groups meet; the second binds."),
}
FORMS = {kind: form for kind, (form, _) in _FORMS.items()}


@dataclass(frozen=True)
class Changes:
    """Plain text, so that it can be stored with a result or sent to a worker."""

    swap: Sequence[str] = ()
    insert: Sequence[str] = ()
    set: Sequence[str] = ()
    place: Sequence[str] = ()
    endpoint: Sequence[str] = ()

    @staticmethod
    def flags(*names: str) -> list[click.Parameter]:
        """The repeatable flags for the named kinds of change, or for all."""
        return [
            click.Option([f"--{name}"], multiple=True, metavar=form, help=help)
            for name, (form, help) in _FORMS.items()
            if name in (names or _FORMS)
        ]

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Changes":
        return cls(**{field.name: tuple(arguments.get(field.name, ())) for field in fields(cls)})

    def apply(self, graph: Graph) -> Graph:
        for name, spec in self._pairs("swap"):
            graph.swap(name, self._make(name, spec, graph.block(name)))
        for name, where in self._pairs("insert"):
            spec, port = split_change("insert", where, "@")
            graph.insert(name, self._make(name, spec), after=port)
        for target, value in self._pairs("set"):
            graph.set(target, value)
        for name, group in self._pairs("place"):
            graph.place(name, group)
        for groups, address in self._pairs("endpoint"):
            caller, listener = split_change("endpoint", groups, ":")
            graph.endpoint(address, connect=caller, bind=listener)
        return graph

    def _pairs(self, kind: str) -> list[tuple[str, str]]:
        return [split_change(kind, text, "=") for text in getattr(self, kind)]

    def _make(self, name: str, spec: str, replaced: Block | None = None) -> Block:
        """The block gets its --set values at once, since it may require some."""
        values = {
            target.removeprefix(f"{name}."): value
            for target, value in self._pairs("set")
            if target.startswith(f"{name}.")
        }
        try:
            return make_block(spec, replaced, values)
        except ValueError as error:
            hint = f": add --set {name}.PARAM=VALUE" * isinstance(error, MissingParameter)
            raise ValueError(f"block {name!r}: {error}{hint}") from error


def split_change(kind: str, text: str, sign: str) -> tuple[str, str]:
    left, found, right = text.rpartition(sign) if sign == "@" else text.partition(sign)
    if not (found and left.strip() and right.strip()):
        raise ValueError(f"--{kind} takes {_FORMS[kind][0]}, but {text!r} lacks a part")
    return left.strip(), right.strip()
