"""Figures that cannot be known. Each is blank in a result, which gives the reason beside it."""

from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T")


class Unknown(Exception):
    """The reason why a figure cannot be known.

    A figure is a property that raises this. So every figure that is derived from it is unknown too,
    for the same reason.
    """


def required(value: T | Unknown | None, reason: str = "") -> T:
    """Return the value. Raise it if it is an `Unknown`, or raise the reason if it is None."""
    if value is None or isinstance(value, Unknown):
        raise Unknown(value or reason)
    return value


def read_figures(source: object, names: Iterable[str]) -> dict[str, Any]:
    """Return these properties of `source` by name, with an `Unknown` for each that raises one."""
    figures = {}
    for name in names:
        try:
            figures[name] = getattr(source, name)
        except Unknown as reason:
            figures[name] = reason
    return figures


def with_reasons(figures: dict[str, Any]) -> dict[str, Any]:
    """Return the figures with None for each `Unknown`, and the reasons under "unknown"."""
    reasons = {name: str(value) for name, value in figures.items() if isinstance(value, Unknown)}
    return figures | dict.fromkeys(reasons) | {"unknown": reasons}
