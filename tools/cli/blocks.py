"""`polarharq blocks`."""

import inspect
from typing import Any

import click

from ...blocks.contract import Block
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
        block = _describe(block_class(name))
        return print_json(block) if as_json else _print_details(block)
    blocks = [_describe(cls) | {"name": key} for key, cls in built_in_blocks().items()]
    for key, spec in BLOCKS.registered().items():  # not imported, since a package may be broken
        blocks.append({"name": key, "help": f"Registered by another package: {spec}"})
    if as_json:
        return print_json(blocks)
    _print_table({block["name"]: block["help"].partition("\n")[0] for block in blocks})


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


def _print_details(block: dict[str, Any]) -> None:
    help = click.wrap_text(block["help"], _WIDTH, preserve_paragraphs=True)
    print(printable(f"{block['name']}\n{help}\n", newlines=True))
    for side in ("inputs", "outputs"):
        ports = ", ".join(f"{port} ({kind})" for port, kind in block[side].items())
        print(printable(f"{side:<9}{ports or 'none'}"))
    if block["parameters"]:
        print("\nparameters")
        _print_table({f"  {name}": _in_words(p) for name, p in block["parameters"].items()})


def _in_words(parameter: dict[str, Any]) -> str:
    facts = [parameter["type"]]
    facts.append("required" if parameter["required"] else f"default {parameter['default']}")
    for word, bound in (("from", parameter["minimum"]), ("up to", parameter["maximum"])):
        facts += [] if bound is None else [f"{word} {bound}"]
    return f"{parameter['help']} [{', '.join(facts + ['live'] * parameter['live'])}]".strip()


def _print_table(texts: dict[str, str]) -> None:
    formatter = click.HelpFormatter(width=_WIDTH)
    formatter.write_dl(texts.items())
    print(printable(formatter.getvalue(), newlines=True), end="")
