"""Bounds on what a peer can put into our memory, log and terminal."""

import logging
from typing import Any

from ....blocks.contract.values import nesting_fault
from ....blocks.support.outside_values import printable
from .wire import WireError

log = logging.getLogger("polarharq")

MAX_HEADER_DEPTH = 16
MAX_HEADER_VALUES = 1 << 17
MAX_QUOTE = 500
_MOST_WARNINGS = 8


def check_nesting(header: dict[str, Any]) -> None:
    """Refuse a header too deep to print or pass on, or one that is huge once unpacked."""
    if fault := nesting_fault(header, MAX_HEADER_DEPTH, MAX_HEADER_VALUES):
        raise WireError(f"the header {fault}")


def quoted(text: str) -> str:
    """Return the start of a peer's text, as one line with its control characters spelt out."""
    return printable(text[:MAX_QUOTE])


class LimitedWarnings:
    """A log that gives each warning once, and only a few of them."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, text: str) -> None:
        if text not in self._said and len(self._said) < _MOST_WARNINGS:
            self._said.add(text)
            log.warning("%s", quoted(text))
