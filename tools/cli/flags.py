"""Command-line flags from declared parameters."""

from collections.abc import Collection, Mapping
from typing import Any, get_origin

import click

from ...blocks.contract.parameters import Configurable, Parameter
from ...blocks.support.outside_values import printable
from ...flowgraphs.runtime import Keys

_METAVARS = {int: "N", float: "X", int | float: "X", str: "TEXT"}


def json_flag() -> click.Option:
    return click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON document.")


def patience_flag(who: str, default: float) -> click.Option:
    """Its value is None if it is not given."""
    seconds = Parameter(None, minimum=0.1, maximum=1e9, name="patience", annotation=float)
    return click.Option(
        ["--patience"],
        metavar="SECONDS",
        callback=lambda context, flag, value: seconds.convert(value),
        help=f"How long {who} may be absent or silent [default: {default:g}]",
    )


def key_flags() -> list[click.Parameter]:
    return [
        click.Option(["--key"], metavar="FILE", help="Our secret key, from `polarharq keygen`."),
        click.Option(
            ["--trust"], multiple=True, metavar="PATH", help="A peer's public key, or a folder."
        ),
    ]


def keys_from(arguments: Mapping[str, Any]) -> Keys | None:
    if arguments["key"] is None:
        if arguments["trust"]:
            raise ValueError("--trust needs --key, our own secret key")
        return None
    return Keys.load(arguments["key"], arguments["trust"])


def flags_for(cls: type[Configurable], without: Collection[str] = ()) -> list[click.Parameter]:
    """A flag for each parameter. One that is not given has the value None."""
    return [_flag(parameter) for name, parameter in cls.parameters.items() if name not in without]


def given_values(cls: type[Configurable], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The values of those of the class's flags that were given."""
    values = {name: arguments.get(_key(name)) for name in cls.parameters}
    return {name: value for name, value in values.items() if value is not None}


def _key(name: str) -> str:
    """Where click keeps a flag's value: apart from a command's own, and safe from lower-casing."""
    return "parameter_" + name.encode().hex()


def _flag(parameter: Parameter) -> click.Parameter:
    flags = list(parameter.flags) or ["--" + parameter.name.replace("_", "-")]
    key = _key(parameter.name)

    def convert(context: click.Context, flag: click.Parameter, value: Any) -> Any:
        try:
            return None if value is None else parameter.convert(value)
        except ValueError as error:
            cause = str(error).removeprefix(f"{parameter.name}: ")
            raise click.BadParameter(cause, context, flag) from None

    if not flags[0].startswith("-"):
        return click.Argument(
            [key], metavar=flags[0], required=parameter.required, callback=convert
        )
    sentence = parameter.help[:1].upper() + parameter.help[1:]
    if not (parameter.required or parameter.default is None or parameter.default is False):
        sentence += f" [default: {parameter.default}]"
    sentence = printable(sentence)
    if parameter.kind is bool:
        both = f"{flags[0]}/--no-{flags[0].lstrip('-')}"
        return click.Option([both, key], default=None, help=sentence)
    return click.Option(
        [*flags, key],
        required=parameter.required,
        metavar=_metavar(parameter),
        help=sentence,
        callback=convert,
    )


def _metavar(parameter: Parameter) -> str:
    if parameter.choices:
        return printable("|".join(map(str, parameter.choices)))
    if get_origin(parameter.kind) in (list, tuple):
        return "A,B,..."
    return _METAVARS.get(parameter.kind, "VALUE")
