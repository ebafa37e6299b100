"""Bounds on what a peer can put into our memory, log and terminal."""

import logging
from typing import Any

from ....blocks.support.outside_values import printable
from .wire import WireError

log = logging.getLogger("polarharq")

MAX_HEADER_DEPTH = 16
MAX_HEADER_VALUES = 1 << 17
MAX_QUOTE = 500
_MOST_WARNINGS = 8


def check_nesting(header: dict[str, Any]) -> None:
    """Refuse a header too deep to print or pass on, or one that is huge once unpacked."""
    level: list[Any] = [header]
    count = 0
    for _ in range(MAX_HEADER_DEPTH):
        count += sum(map(len, level))
        if count > MAX_HEADER_VALUES:
            raise WireError(f"the header has more than {MAX_HEADER_VALUES} values")
        level = [
            value
            for container in level
            for value in (container.values() if type(container) is dict else container)
            if type(value) in (dict, list)
        ]
        if not level:
            return
    raise WireError(f"the header is nested more than {MAX_HEADER_DEPTH} deep")


def quoted(text: str) -> str:
    """The start of a peer's text, as one line with its control characters spelt out."""
    return printable(text[:MAX_QUOTE])


class Warnings:
    """Logs each text once, and only so many of them."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, text: str) -> None:
        if text not in self._said and len(self._said) < _MOST_WARNINGS:
            self._said.add(text)
            log.warning("%s", quoted(text))
