"""A TOML file as a subclass of Flowgraph. See docs/flowgraphs.md."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal

from ...blocks.contract.parameters import REQUIRED, Parameter
from ...blocks.support.errors import unknown
from ...blocks.support.text_files import read_toml
from .. import parts
from ..runtime import Flowgraph, Graph
from .toml_tables import NUMBER, at, fields, filled, names, of_kind, references
from .toml_wiring import TOP_LEVEL_KEYS, wire_up

VERSION = 1
_PARTS = ("transmitter", "channel", "receiver")
_TYPES = {"int": int, "float": float, "bool": bool, "str": str}
_BOUND_KEYS = {"minimum": NUMBER, "maximum": NUMBER}
_PARAMETER_KEYS = {"default": object, "help": str, "type": str, "choices": list, **_BOUND_KEYS}
_SCHEME_VARIABLES = {"harq_scheme", "payload_bits", "batch_size"}


class _Empty(Flowgraph):
    def build(self) -> Graph:
        return Graph()


class _FromParts(parts.LinkSettings, parts.LinkFlowgraph):
    """The base of a file that lists `parts`: those chains of blocks, not yet connected."""

    _parts: ClassVar[list[str]]

    def build(self) -> Graph:
        graph, scheme = Graph(), self.make_scheme()
        if "transmitter" in self._parts:
            parts.add_transmitter(graph, self, scheme)
        if "channel" in self._parts:
            parts.add_channel(graph, self)
        if "receiver" in self._parts:
            parts.add_receiver(graph, self, scheme)
        graph.agreement["scheme"] = parts.describe_scheme(scheme)
        return graph


def load_toml(path: Path, load_base: Callable[[str], type[Flowgraph]]) -> type[Flowgraph]:
    """Load the flowgraph in a file. Any failure is a ValueError that names the file and key."""
    table = read_toml(path)
    with at(path):
        _check_version(table)
        file = fields(table, TOP_LEVEL_KEYS)
        base = _base(file, load_base)
        here = {"here": str(path.resolve().parent)}
        declared = _parameters(file, base, here)
        defaults = {name: declared[name].default for name in declared if name in base.parameters}

        def initialise(self: Any, **values: Any) -> None:
            # As values, so that a new default counts as given, just as its flag would.
            base.__init__(self, **{**defaults, **values})

        def build(self: Any) -> Graph:
            graph = base.build(self)
            with at(path):
                wire_up(graph, file, here | _variables(self, references(file)), path.parent)
            return graph

        space = {
            "__doc__": file.get("description", f"The flowgraph in {path.name}."),
            "__annotations__": {name: value.annotation for name, value in declared.items()},
            "__init__": initialise,
            "build": build,
        }
        return type(path.stem, (base,), space | declared)


def _check_version(table: dict[str, Any]) -> None:
    """Check the version before the keys, since another version may have other keys."""
    versions = [value for key, value in table.items() if key.lower() == "version"]
    if not versions:
        fields(table, TOP_LEVEL_KEYS)  # it may be misspelt
        raise ValueError(f"a flowgraph file starts with `version = {VERSION}`")
    if str(versions[0]).strip().removesuffix(".0") != str(VERSION):
        raise ValueError(f"version is {versions[0]!r:.40}, but only {VERSION} can be read")


def _base(file: dict[str, Any], load_base: Callable[[str], type[Flowgraph]]) -> Any:
    if "extends" in file:
        if "parts" in file:
            raise ValueError("give extends or parts, not both")
        with at("extends"):
            return load_base(file["extends"].strip())
    if "parts" not in file:
        return _Empty
    with at("parts"):
        chosen = [name.lower() for name in names(file["parts"])]
        for name in chosen:
            if name not in _PARTS:
                raise ValueError(unknown("part", name, _PARTS))
    return type("FromParts", (_FromParts,), {"_parts": chosen})


def _parameters(file: dict[str, Any], base: Any, here: Mapping[str, str]) -> dict[str, Parameter]:
    """Return the parameters that the file declares, or that it gives a new default."""
    declared = {}
    for name, entry in file.get("parameters", {}).items():
        with at(f"parameters.{name}"):
            if name in base.parameters and isinstance(entry, dict):
                raise ValueError(f"this parameter is inherited: just write {name} = VALUE")
            if name in base.parameters:
                parameter = replace(base.parameters[name], default=entry)
            elif isinstance(entry, dict):
                parameter = _declaration(name, entry, base)
                if name not in references(file):
                    close = unknown("inherited parameter", name, base.parameters)
                    raise ValueError(f"nothing uses ${name}, and there is {close}")
            else:
                raise ValueError(
                    f"{unknown('inherited parameter', name, base.parameters)} (a new one is "
                    f'declared as {name} = {{ default = ..., help = "..." }})'
                )
            given = filled(parameter.default, here)
        with at("parameters"):
            default = REQUIRED if parameter.required else parameter.convert(given)
        declared[name] = replace(parameter, default=default)
    return declared


def _declaration(name: str, entry: dict[str, Any], base: type[Flowgraph]) -> Parameter:
    if not (name.isascii() and name.isidentifier()) or name.startswith("_"):
        raise ValueError("a name is a letter, then letters, digits and _")
    if hasattr(base, name) or name in (*_SCHEME_VARIABLES, "here"):
        raise ValueError("this name is taken: rename the parameter")
    entry = fields(entry, _PARAMETER_KEYS)
    bounds = entry.get("minimum"), entry.get("maximum")
    kind = _kind(entry)
    if bounds != (None, None) and kind not in (int, float, int | float):
        raise ValueError("only a number has a minimum or a maximum")
    default = entry.get("default", REQUIRED)
    return Parameter(default, entry.get("help", ""), *bounds, name=name, annotation=kind)


def _kind(entry: dict[str, Any]) -> Any:
    if "choices" in entry:
        with at("choices"):
            choices = [c if isinstance(c, NUMBER) else of_kind(c, str) for c in entry["choices"]]
            if not choices:
                raise ValueError("there are none")
        return Literal[tuple(choices)]
    if "type" in entry:
        if (name := entry["type"].strip().lower()) not in _TYPES:
            raise ValueError(unknown("type", entry["type"], _TYPES))
        return _TYPES[name]
    kind = type(entry.get("default"))
    if kind not in _TYPES.values():
        raise ValueError("it needs a type, choices, or a default that is a number, text or boolean")
    return int | float if kind is int else kind  # people write 0 for 0.0


def _variables(flowgraph: Flowgraph, used: set[str]) -> dict[str, Any]:
    """Return what each `$name` stands for. The scheme is designed only if the file uses it."""
    variables = flowgraph.settings()
    if isinstance(flowgraph, parts.LinkSettings):
        variables |= dict.fromkeys(_SCHEME_VARIABLES)
        if used & _SCHEME_VARIABLES:
            scheme = variables["harq_scheme"] = flowgraph.make_scheme()
            variables["payload_bits"] = scheme.payload_bits
            variables["batch_size"] = flowgraph.batch_size(scheme)
    return variables
