"""Command-line flags from declared parameters, and the `--help` that lists them in groups."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, get_args, get_origin

import click

from ...blocks.contract.parameters import COMMON_FLAGS, Configurable, Parameter
from ...blocks.support.outside_values import printable
from ...flowgraphs.runtime import Keys

_METAVARS = {int: "N", float: "X", int | float: "X", str: "TEXT"}

_ON = "(on)"  # the value of a flag that was given without one
_NAME = re.compile(r"\w[\w-]*|.+(\.py|:[\w.]+)")

KEYS = "Keys"


class Flag(click.Option):
    """A flag that `--help` lists under the heading `group`, and not among the common flags."""

    def __init__(self, names: Sequence[str], group: str = "", **rest: Any) -> None:
        super().__init__(names, **rest)
        self.group = group


class OptionalValueFlag(Flag):
    """A flag whose value may be left out. `form` tells its value from the command's argument."""

    def __init__(self, names: list[str], form: re.Pattern[str], alone: str, **rest: Any) -> None:
        super().__init__(names, is_flag=False, flag_value=alone, **rest)
        self.form = form


class GroupedCommand(click.Command):
    """A command whose help lists its flags in groups, and ends with examples.

    Each of `examples` is what follows the command's name. Without any, one has the required flags.
    """

    def __init__(self, name: str, *, examples: Sequence[str] = (), **rest: Any) -> None:
        super().__init__(name, **rest)
        # click keeps the help flag of a command's first use, which may be without our group.
        self.context_settings.setdefault("help_option_names", ["-h", "--help"])
        self.examples = examples

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Keep click from taking the file in `send --web FILE` for the flag's value."""
        if any(isinstance(flag, click.Argument) for flag in self.params):
            optional = {f.opts[0]: f for f in self.params if isinstance(f, OptionalValueFlag)}
            args = list(args)
            for place, word in enumerate(args[: [*args, "--"].index("--")][:-1]):
                if (flag := optional.get(word)) and not flag.form.fullmatch(args[place + 1]):
                    args[place] = f"{word}={flag.flag_value}"
        return super().parse_args(ctx, args)

    def flag_groups(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Return the form and the help of each flag, under the heading of its group."""
        groups: dict[str, list[tuple[str, str]]] = {COMMON_FLAGS: []}
        for flag in self.get_params(ctx):
            if isinstance(flag, click.Option) and (record := flag.get_help_record(ctx)):
                groups.setdefault(getattr(flag, "group", "") or COMMON_FLAGS, []).append(record)
        return groups

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, records in self.flag_groups(ctx).items():
            with formatter.section(title):
                formatter.write_dl(records)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_epilog(ctx, formatter)
        required = [_example_words(flag) for flag in self.params if flag.required]
        examples = self.examples or [" ".join(required)]
        with formatter.section("Example" + "s" * (len(examples) > 1)):
            for example in examples:  # not wrapped, so that it can be pasted
                formatter.write(printable(f"  {ctx.command_path} {example}").rstrip() + "\n")


def _example_words(flag: click.Parameter) -> str:
    return f"{flag.opts[0]} " * isinstance(flag, click.Option) + (flag.metavar or "VALUE")


def json_flag() -> click.Option:
    return click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON document.")


def patience_flag(who: str, default: float, group: str = "") -> click.Option:
    """Make the flag `--patience`, whose value is None if it is not given."""
    seconds = Parameter(None, minimum=0.1, maximum=1e9, name="patience", annotation=float)
    return Flag(
        ["--patience"],
        group,
        metavar="SECONDS",
        callback=lambda context, flag, value: seconds.convert(value),
        help=f"How long {who} may be absent or silent [default: {default:g}]",
    )


def key_flags() -> list[click.Parameter]:
    """Make the flags `--key` and `--trust`, whose values `keys_from` reads."""
    own, trusted = "Our secret key, from `polarharq keygen`.", "A peer's public key, or a folder."
    key = Flag(["--key"], KEYS, metavar="FILE", help=own)
    return [key, Flag(["--trust"], KEYS, multiple=True, metavar="PATH", help=trusted)]


def keys_from(arguments: Mapping[str, Any]) -> Keys | None:
    if arguments["trust"] and arguments["key"] is None:
        raise ValueError("--trust needs --key, our own secret key")
    return None if arguments["key"] is None else Keys.load(arguments["key"], arguments["trust"])


def flags_for(cls: type[Configurable], without: Collection[str] = ()) -> list[click.Parameter]:
    """Make a flag for each parameter. One that is not given has the value None."""
    parameters = [parameter for name, parameter in cls.parameters.items() if name not in without]
    return [*map(_flag, parameters), *(_off_flag(each) for each in parameters if _has_off(each))]


def given_values(cls: type[Configurable], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value of each of the class's flags that was given."""
    values = {name: arguments.get(_click_name(name)) for name in cls.parameters}
    values |= {name: False for name in values if arguments.get(_click_name(name) + "_off")}
    return {name: value for name, value in values.items() if value is not None}


def _click_name(name: str) -> str:
    """Return click's name for a parameter. It clashes with no other flag's, and keeps case."""
    return "parameter_" + name.encode().hex()


def _has_off(parameter: Parameter) -> bool:
    """Say whether the parameter takes a name, or True or False, as the channel of `send` does."""
    return {bool, str} <= set(get_args(parameter.kind))


def _off_flag(parameter: Parameter) -> click.Option:
    names = [f"--no-{parameter.flag[2:]}", _click_name(parameter.name) + "_off"]
    return Flag(names, parameter.group, is_flag=True, help=f"Leave out the {parameter.name}.")


def _flag(parameter: Parameter) -> click.Parameter:
    flags, key = [parameter.flag, *parameter.flags[1:]], _click_name(parameter.name)

    def convert(context: click.Context, flag: click.Parameter, value: Any) -> Any:
        try:
            return None if value is None else parameter.convert(value == _ON or value)
        except ValueError as error:
            cause = str(error).removeprefix(f"{parameter.name}: ")
            raise click.BadParameter(cause, context, flag) from None

    rest: Any = {"required": parameter.required, "callback": convert}
    if not flags[0].startswith("-"):
        return click.Argument([key], metavar=flags[0], **rest)
    sentence = parameter.help
    if not re.match(r"\S+,", sentence):  # a list of names stays as they are typed
        sentence = sentence[:1].upper() + sentence[1:]
    if _has_off(parameter):
        rest |= {"group": parameter.group, "help": sentence, "metavar": "NAME"}
        return OptionalValueFlag([*flags, key], _NAME, _ON, **rest)
    if not (parameter.required or parameter.default is None or parameter.default is False):
        sentence += f" [default: {parameter.default}]"
    sentence = printable(sentence)
    if parameter.kind is bool:
        both = f"{flags[0]}/--no-{flags[0].lstrip('-')}"
        return Flag([both, key], parameter.group, default=None, help=sentence)
    return Flag([*flags, key], parameter.group, metavar=_metavar(parameter), help=sentence, **rest)


def _metavar(parameter: Parameter) -> str:
    choices = printable("|".join(map(str, parameter.choices)))
    is_list = get_origin(parameter.kind) in (list, tuple)
    return choices or ("A,B,..." if is_list else _METAVARS.get(parameter.kind, "VALUE"))
