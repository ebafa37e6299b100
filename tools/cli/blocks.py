"""`polarharq blocks`."""

import inspect
import textwrap
from typing import Any

import click

from ...blocks.contract.block import Block
from ...blocks.contract.parameters import Parameter
from ...blocks.support.outside_values import printable
from ...flowgraphs.loading.catalogue import BLOCKS, block_class, built_in_blocks
from ..views.json_output import print_json

_WIDTH = 80


@click.command("blocks")
@click.argument("name", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(name: str | None, as_json: bool) -> None:
    """List the blocks, or show the ports and parameters of NAME, which may be file.py:Name."""
    if name is not None:
        document: Any = _describe(block_class(name))
        lines = _details(document)
    else:
        document = [_describe(cls) | {"name": key} for key, cls in built_in_blocks().items()]
        # Not imported, so that one broken package does not spoil the list.
        document += [
            {"name": key, "help": f"Registered by another package: {spec}"}
            for key, spec in BLOCKS.registered().items()
        ]
        lines = _listing(document)
    if as_json:
        print_json(document)
    else:
        print("\n".join(map(printable, lines)))


def _describe(cls: type[Block]) -> dict[str, Any]:
    return {
        "name": cls.__name__,
        "help": inspect.cleandoc(cls.__doc__ or ""),
        "inputs": {port: kind.name for port, kind in cls.inputs.items()},
        "outputs": {port: kind.name for port, kind in cls.outputs.items()},
        "parameters": {name: _parameter(value) for name, value in cls.parameters.items()},
    }


def _parameter(parameter: Parameter) -> dict[str, Any]:
    kind = parameter.kind
    plain = kind.__name__ if isinstance(kind, type) else str(kind)
    return {
        "type": "|".join(map(str, parameter.choices)) or plain,
        "default": None if parameter.required else parameter.default,
        **{key: getattr(parameter, key) for key in ("required", "minimum", "maximum", "live")},
        "help": parameter.help,
    }


def _listing(blocks: list[dict[str, Any]]) -> list[str]:
    width = max(len(block["name"]) for block in blocks) + 2
    return [
        line
        for block in blocks
        for line in _hanging(block["name"].ljust(width), block["help"].partition("\n")[0])
    ]


def _details(block: dict[str, Any]) -> list[str]:
    lines = [block["name"]]
    for paragraph in block["help"].split("\n\n"):
        lines += [*textwrap.wrap(paragraph, _WIDTH), ""]
    for side in ("inputs", "outputs"):
        ports = ", ".join(f"{port} ({kind})" for port, kind in block[side].items())
        lines.append(f"{side:<9}{ports or 'none'}")
    width = max(map(len, block["parameters"]), default=0) + 2
    lines += ["", "parameters"] if block["parameters"] else []
    for name, parameter in block["parameters"].items():
        facts = [parameter["type"]]
        facts.append("required" if parameter["required"] else f"default {parameter['default']}")
        for word, bound in (("from", parameter["minimum"]), ("up to", parameter["maximum"])):
            facts += [] if bound is None else [f"{word} {bound}"]
        facts += ["live"] * parameter["live"]
        lines += _hanging(f"  {name:<{width}}", f"{parameter['help']} [{', '.join(facts)}]".strip())
    return lines


def _hanging(head: str, text: str) -> list[str]:
    indent = " " * len(head)
    return textwrap.wrap(text, _WIDTH, initial_indent=head, subsequent_indent=indent) or [head]
