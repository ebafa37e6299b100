"""Printing on a terminal whose encoding lacks some of our characters."""

import codecs
import io
import sys
from typing import Any

_HANDLER = "polarharq.plain"
_PLAIN = {"−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "…": "...", "→": "->", "←": "<-"}
_PLAIN |= {"±": "+-", "≤": "<=", "≥": ">=", "√": "sqrt", "²": "^2", "µ": "u", "π": "pi"}
_PLAIN |= {"σ": "sigma", "ρ": "rho", "γ": "gamma", "η": "eta", "φ": "phi"}


def print_any_text() -> None:
    """Make standard output and error spell out what they cannot encode."""
    codecs.register_error(_HANDLER, _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spelt_out(error: Any) -> tuple[str, int]:
    lacking = error.object[error.start : error.end]
    return "".join(_PLAIN.get(char) or ascii(char)[1:-1] for char in lacking), error.end
