"""Figures that cannot be known. Each is blank in a result, which gives the reason beside it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


class Unknown(Exception):
    """The reason why a figure cannot be known.

    The function that computes a figure raises this. So every figure that is derived from it is
    unknown too, for the same reason.
    """


def required(value: T | Unknown | None, reason: str = "") -> T:
    """Return the value. Raise it if it is an `Unknown`, or raise the reason if it is None."""
    if value is None or isinstance(value, Unknown):
        raise Unknown(value or reason)
    return value


def attempt(compute: Callable[..., T], *arguments: Any) -> T | Unknown:
    """Return what the function returns, or the `Unknown` that it raises."""
    try:
        return compute(*arguments)
    except Unknown as reason:
        return reason


def named(names: Sequence[str], values: Sequence[Any] | Unknown) -> dict[str, Any]:
    """Return figures that are computed together by name. If they are unknown, each of them is."""
    each = [values] * len(names) if isinstance(values, Unknown) else values
    return dict(zip(names, each, strict=True))


def with_reasons(figures: dict[str, Any]) -> dict[str, Any]:
    """Return the figures with None for each `Unknown`, and the reasons under "unknown"."""
    reasons = {name: str(value) for name, value in figures.items() if isinstance(value, Unknown)}
    return figures | dict.fromkeys(reasons) | {"unknown": reasons}
