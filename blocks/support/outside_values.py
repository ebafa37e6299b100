"""Making what users and peers supply safe to print, or simple enough to send."""

from collections.abc import Callable, Mapping
from typing import Any


def printable(text: object, *, newlines: bool = False) -> str:
    """Spell out the control characters, so that the text cannot drive a terminal."""
    return "".join(
        char if char.isprintable() or (newlines and char == "\n") else ascii(char)[1:-1]
        for char in str(text)
    )


def plain(value: Any, scalar: Callable[[Any], Any] = lambda same: same) -> Any:
    """Reduce a value to lists, dicts with text keys, text, and what `scalar` makes of the rest."""
    if value is None or isinstance(value, bool | int | float | bytes):
        return scalar(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item, scalar) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, scalar) for item in value]
    if not hasattr(value, "tolist"):
        return str(value)
    if type(converted := value.tolist()) is type(value):
        raise ValueError(f"a {type(value).__name__} is not a plain number: convert it with float()")
    return plain(converted, scalar)
