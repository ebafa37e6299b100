"""The values that a sweep goes through, as people type them."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, get_origin

from ....blocks.contract.parameters import Parameter
from ....blocks.support.errors import unknown
from ....blocks.support.limits import MAX_ESN0_DB, brief
from ....blocks.support.text_files import plain_signs
from ....flowgraphs.loading.toml_tables import at

MAX_POINTS = 1000
_LIMIT = f"a sweep has at least one and at most {MAX_POINTS} points; split a longer one"
Snr = float | str | Iterable[float]
# "NAME=VALUES", a list of such texts, or a dict from names to texts or to sequences.
Sweep = str | Iterable[str] | Mapping[str, Any]
_NEVER_SWEPT = ("workers", "scheduler", "output", "checkpoint", "json", "set", "sweep")
_SMALLEST_STEP = Decimal("1e-12")
_RANGE = re.compile(r"[-+\d.eE\s]*(:[-+\d.eE\sx*×]*)+")
_ONE_OPTION = re.compile(r"\s*([\w-]+)=([^=[(]*[,:][^=]*)")  # such as doppler=5,100
_ITEM = re.compile(r"""(?:\[[^\]]*\]|\([^)]*\)|\{[^}]*\}|[^,])+""")


def snr_values(given: Snr, name: str) -> list[float]:
    """Return the dB values in a number, a list, or text such as `-3:3:0.5,6`."""
    values = _from_text(given, name) if isinstance(given, str) else _items(given)
    snr = Parameter(minimum=-MAX_ESN0_DB, maximum=MAX_ESN0_DB, name=name, annotation=float)
    return [snr.convert(value) for value in _limited(values, name)]


def axes(given: Sweep | None, parameters: Mapping[str, Parameter]) -> dict[str, list[Any]]:
    """Return each swept name as Python spells it, with its values. A block's are not checked."""
    found: dict[str, list[Any]] = {}
    for typed, values in _pairs(() if given is None else given):
        name = _name(typed, parameters)
        if name.endswith("_options") and (one := _ONE_OPTION.fullmatch(str(values))):
            name, values = _name(f"{name}.{one[1]}", parameters), one[2]
        if name in found:
            raise ValueError(f"{name} is swept twice: list all its values in one --sweep")
        parameter = parameters.get(name)
        listed = _from_text(values, name, parameter) if isinstance(values, str) else _items(values)
        found[name] = _limited(listed, name)
        if parameter:
            with at("--sweep"):
                found[name] = [parameter.convert(value) for value in found[name]]
        elif is_option(name):
            found[name] = list(map(_option_value, found[name]))
    return found


def is_option(name: str) -> bool:
    """Say whether a swept name is one option within a flag, as `channel_options.doppler` is."""
    return "_options." in name


def with_option(options: Any, name: str, value: Any) -> Any:
    """Return options, given as a dict, as "a=1,b=2" or as None, with one of them set."""
    if not isinstance(options, str):
        return {**(options or {}), name: value}
    items = [item for item in re.split(r",(?=[\s\w-]+=)", options) if item.strip()]
    others = [item for item in items if item.partition("=")[0].strip().replace("-", "_") != name]
    return ",".join([*others, f"{name}={value if isinstance(value, str) else json.dumps(value)}"])


def _option_value(value: Any) -> Any:
    """Read a number, a list or a truth value. Any other text is a word."""
    with suppress(ValueError, TypeError):
        return json.loads(value)
    return value.item() if hasattr(value, "item") else value


def combinations(grid: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """Return each combination of the values. The last name changes fastest."""
    if (points := math.prod(map(len, grid.values()))) > MAX_POINTS:
        factors = " × ".join(f"{len(grid[name])} of {name}" for name in grid if len(grid[name]) > 1)
        raise ValueError(f"this grid has {points:,} points ({factors}): {_LIMIT}")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _pairs(given: Any) -> Iterator[tuple[str, Any]]:
    for each in given.items() if isinstance(given, Mapping) else _items(given):
        pair = each.split("=", 1) if isinstance(each, str) else each
        if not (isinstance(pair, list | tuple) and len(pair) == 2):
            raise ValueError(f"--sweep takes NAME=VALUES, as in k=128,256, not {brief(each)}")
        yield str(pair[0]), pair[1]


def _name(typed: str, parameters: Mapping[str, Parameter]) -> str:
    block, dot, parameter = typed.strip().partition(".")
    if dot:
        flag = block.lstrip("-").replace("-", "_")
        return f"{flag if flag.endswith('_options') else block}.{parameter.replace('-', '_')}"
    names = {name.replace("_", "-"): name for name in parameters}
    flags = {flag.lstrip("-"): name for name in parameters for flag in parameters[name].flags}
    text = block.lstrip("-").replace("_", "-")
    if found := (names | flags).get(text) or (names | flags).get(text.lower()):
        return found
    if text in _NEVER_SWEPT:
        raise ValueError(f"--{text} holds for the whole sweep, and cannot be swept")
    forms = "a flag, one option as in channel-options.doppler, or BLOCK.PARAMETER"
    raise ValueError(f"--sweep takes {forms}, and there is {unknown('flag', text, names)}")


def _from_text(text: str, name: str, parameter: Parameter | None = None) -> Iterator[Any]:
    """Split the values at semicolons, or else at the commas outside brackets."""
    text = plain_signs(text)
    items = text.split(";") if ";" in text else _ITEM.findall(text)
    takes_list = parameter is not None and get_origin(parameter.kind) in (list, tuple)
    if takes_list and len(items) > 1 and not set(text) & set(";[("):
        raise ValueError(f"each value of {name} is a list: put it in brackets, as in [1,2],[1,3]")
    for item in filter(None, map(str.strip, items)):
        if _RANGE.fullmatch(item):
            yield from _range(item, name)
        elif item.lower() == "none" and parameter and parameter.default is None:
            yield None
        else:
            yield item[1:-1] if name.endswith("_options") and item[0] in "[({" else item


def _items(given: Any) -> Iterable[Any]:
    if getattr(given, "shape", None) == ():
        return [given.item()]
    return given if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _limited(values: Iterable[Any], name: str) -> list[Any]:
    first = list(itertools.islice(values, MAX_POINTS + 1))
    if not 0 < len(first) <= MAX_POINTS:
        fault = "too many values" if first else "no values"
        raise ValueError(f"{name} has {fault}: {_LIMIT}")
    return first


def _range(text: str, name: str) -> Iterator[str]:
    """Yield a range in decimal arithmetic, so that 0:0.3:0.1 holds 0.3 and ends there."""
    by = text.rpartition(":")[2].strip()
    multiplies = by.startswith(("x", "*", "×"))
    try:
        first, last, step = map(Decimal, [*text.split(":")[:-1], by[multiplies:]])
        change = first * (step - 1) if multiplies else step
        is_possible = not multiplies or (step > 0 and first * last > 0)
        if not is_possible or abs(change) < _SMALLEST_STEP or (last - first) * change < 0:
            raise ArithmeticError
        while (last - first) * change >= 0:
            yield format(first.normalize(), "f")
            first = first * step if multiplies else first + step
    except (ValueError, ArithmeticError):
        raise ValueError(
            f"{name} takes X, FIRST:LAST:STEP or FIRST:LAST:xFACTOR, with steps that lead from "
            f"FIRST to LAST, not {brief(text)}"
        ) from None
