"""A page for each public package, from the docstrings of its exports."""

import ast
import dataclasses
import inspect
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from typing import Any

from markdown_text import fenced, first_paragraph, parameter_table, prose, table

from polarharq.blocks import Block, PortType
from polarharq.blocks.contract.parameters import Configurable

PACKAGES = {
    "polarharq.blocks": "api-blocks.md",
    "polarharq.blocks.coding": "api-coding.md",
    "polarharq.flowgraphs.runtime": "api-runtime.md",
    "polarharq.flowgraphs.parts": "api-parts.md",
    "polarharq.tools.sweep": "api-sweep.md",
}
_WIDTH = 84


def exports(package: str) -> dict[str, Any]:
    module = import_module(package)
    return {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}


def undocumented(package: str) -> Iterator[str]:
    """The exports, and their methods and parameters, that say nothing about themselves."""
    for name, value in exports(package).items():
        if isinstance(value, PortType):
            if f"`{name}`" not in (PortType.__doc__ or ""):
                yield f"{package}.{name}, in the docstring of PortType"
            continue
        # A dataclass with no docstring gets its signature for one.
        if not callable(value) or not value.__doc__ or value.__doc__.startswith(f"{name}("):
            yield f"{package}.{name}"
        if inspect.isclass(value):
            members = [] if _is_ready_block(value) else _members(value)
            lacking = [key for key in members if not inspect.getdoc(getattr(value, key))]
            if issubclass(value, Configurable):
                lacking += [key for key, each in value.parameters.items() if not each.help]
            yield from (f"{package}.{name}.{key}" for key in lacking)


def api_page(package: str) -> list[str]:
    everything = exports(package)
    blocks = [name for name, value in everything.items() if _is_ready_block(value)]
    ports = [name for name, value in everything.items() if isinstance(value, PortType)]
    others = {name: value for name, value in everything.items() if name not in blocks + ports}
    index = [
        (f"[`{name}`](#{name.lower()})", first_paragraph(value.__doc__))
        for name, value in others.items()
    ]
    if ports:
        index.append((", ".join(f"`{name}`" for name in ports), "The [port types](#porttype)."))
    paragraphs = [f"# `{package}`", prose(import_module(package).__doc__)]
    paragraphs.append(table(("name", "what it is"), index))
    paragraphs.append(f"The examples follow `import numpy as np` and `from {package} import *`.")
    if blocks:
        paragraphs.append(
            "The package also exports every class in the [block reference](block-reference.md)."
        )
    for name, value in others.items():
        paragraphs.append(f"## {name}")
        if inspect.isclass(value):
            paragraphs += _class_section(name, value, list(others.values()))
        else:
            paragraphs += [fenced(_signature(name, value), "python"), prose(value.__doc__)]
    return paragraphs


def _is_ready_block(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, Block) and value is not Block


def _members(cls: type) -> dict[str, Any]:
    """The public methods and properties that the class defines itself."""
    kinds = (property, cached_property, classmethod, staticmethod)
    return {
        name: value
        for name, value in vars(cls).items()
        if not name.startswith("_")
        and (inspect.isfunction(value) or isinstance(value, kinds))
        and not inspect.isbuiltin(getattr(cls, name))
    }


def _class_section(name: str, cls: type, neighbours: list[Any]) -> Iterator[str]:
    if dataclasses.is_dataclass(cls) and cls.__init__.__code__.co_filename.startswith("<"):
        yield fenced(_call(name, list(map(_field, dataclasses.fields(cls)))), "python")
    elif inspect.isfunction(cls.__init__) and not issubclass(cls, Configurable):
        yield fenced(_signature(name, cls.__init__, returns=False), "python")
    yield prose(cls.__doc__)
    bases = [base for base in cls.__bases__ if base in neighbours]
    for base in bases:
        yield f"It extends [`{base.__name__}`](#{base.__name__.lower()})."
    if issubclass(cls, Configurable):
        own = inspect.get_annotations(cls)
        yield parameter_table(cls, [key for b in bases for key in b.parameters if key not in own])
    members = _members(cls)
    attributes = [key for key in members if isinstance(members[key], property | cached_property)]
    yield table(
        ("attribute", "holds"),
        [(f"`{key}`", prose(inspect.getdoc(getattr(cls, key)))) for key in attributes],
    )
    for key in members:
        if key not in attributes:
            yield f"### {name}.{key}"
            yield fenced(_signature(key, getattr(cls, key)), "python")
            yield prose(inspect.getdoc(getattr(cls, key)))


def _field(field: dataclasses.Field) -> str:
    default = field.default
    if field.default_factory is not dataclasses.MISSING:
        default = field.default_factory()
    return field.name + ("" if default is dataclasses.MISSING else f"={default!r}")


def _signature(name: str, function: Any, returns: bool = True) -> str:
    """As the source has it, since the types' own reprs are long and vary with numpy's version."""
    node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(node, ast.FunctionDef)
    arguments = []
    for each in inspect.signature(function).parameters.values():
        if each.name in ("self", "cls"):
            continue
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        if each.kind is each.KEYWORD_ONLY and not any(text[0] == "*" for text in arguments):
            arguments.append("*")
        written = next(a for a in ast.walk(node.args) if getattr(a, "arg", "") == each.name)
        default = "" if each.default is each.empty else f" = {_default(each.default)}"
        arguments.append(stars + ast.unparse(written) + default)
    result = f" -> {ast.unparse(node.returns)}" if returns and node.returns else ""
    return _call(name, arguments, result.replace("'", ""))


def _default(value: Any) -> str:
    return "..." if callable(value) else repr(value)


def _call(name: str, arguments: list[str], result: str = "") -> str:
    line = f"{name}({', '.join(arguments)}){result}"
    if len(line) <= _WIDTH:
        return line
    return "".join([f"{name}(\n", *(f"    {text},\n" for text in arguments), f"){result}"])
