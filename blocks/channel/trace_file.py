"""Traces of Es/N0, as people type and save them. See docs/channels.md."""

import os
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..support.cells import is_number, number
from ..support.limits import MAX_ESN0_DB, brief, checked_esn0_db
from ..support.tables import filled_lines, find_table, split_line
from ..support.text_files import plain_signs, read_text

_TYPED = re.compile(r"([-+\d\s,;.e\[\]]|dB)*")
_SNR_HEADING = re.compile(r"si?nr|es[ _/]?n[0o]", re.I)
_UNIT_OF_A_HEADING = r"\s*[(\[].*"
_MOST_NAMES_SHOWN = 20


def load_trace(
    trace: str | os.PathLike[str] | Sequence[float], column: str | None = None
) -> np.ndarray:
    """Return the values in dB of a list, of text such as "-3,5", or of the file that it names.

    `column` is a heading in that file. By default it is the one that speaks of SNR.
    """
    if isinstance(trace, str | os.PathLike):
        trace = os.fspath(trace)
    is_file = isinstance(trace, str) and (
        os.path.exists(trace) or not _TYPED.fullmatch(plain_signs(trace))
    )
    if column is not None and not is_file:
        raise ValueError(f"the trace is no file, so it has no column {brief(column)}")
    if isinstance(trace, str):
        text = read_text(trace, any_code_page=True) if is_file else trace.strip("[] ")
        try:
            values = _parse(plain_signs(text), column)
        except ValueError as error:
            raise ValueError(f"{trace if is_file else 'the trace'}: {error}") from None
    else:
        values = [checked_esn0_db(value, "a value of the trace") for value in trace]
    if not values:
        raise ValueError(f"the trace {brief(trace)} has no values")
    return np.array(values)


def _parse(text: str, column: str | None) -> list[float]:
    lines = [(line, cells.partition("#")[0]) for line, cells in filled_lines(text.split("\n"))]
    if column is not None:
        wanted = re.escape(column.strip())
        for pattern in wanted, wanted + _UNIT_OF_A_HEADING:
            if (values := _column(text, re.compile(pattern, re.I).fullmatch)) is not None:
                return values
        raise ValueError(f"no column is called {brief(column)}{_headings(lines)}")
    values = _column(text, _SNR_HEADING.search)
    return _bare_values(lines) if values is None else values


def _column(text: str, is_wanted: Callable[[str], Any]) -> list[float] | None:
    """Return the values of the one column whose heading is wanted, or None if there is none."""
    if (table := find_table(text, is_wanted)) is None:
        return None
    places = [place for place, name in enumerate(table.names) if is_wanted(name)]
    # Beside a column of SNR, one of SINR is not meant.
    places = [place for place in places if "sinr" not in table.names[place].lower()] or places
    if len(places) > 1:
        names = " and ".join(brief(table.names[place]) for place in places[:_MOST_NAMES_SHOWN])
        raise ValueError(f"line {table.line} has the columns {names}: pick one with --trace-column")
    return [_value(row.cells[places[0]], row.line) for row in table.rows]


def _bare_values(lines: list[tuple[int, str]]) -> list[float]:
    """Read a file with no column of SNR: one row of values, or one a line, below any words."""
    first = next((place for place, (_, text) in enumerate(lines) if _is_data(text)), len(lines))
    data = [(line, split_line(text)) for line, text in lines[first:]]
    if not data:
        return []
    if len(lines) == 1:
        return [_value(cell, data[0][0]) for cell in data[0][1]]
    whole = [(line, text.strip(',; \t"')) for line, text in lines[first:]]
    has_one_heading = first and not re.search(r"[;\t,].*[^;\t, ]", lines[first - 1][1])
    if has_one_heading and all(is_number(cell) for _, cell in whole):
        return [_value(cell, line) for line, cell in whole]
    for line, cells in data:
        if len(cells) > 1 and first:
            raise ValueError(
                f"no column's heading holds snr, sinr or esn0{_headings(lines)}; "
                "name one with --trace-column"
            )
        if len(cells) > 1:
            raise ValueError(
                f"line {line} has several values: write one a line with a decimal point, or add "
                "a heading that names the column snr"
            )
    return [_value(cell, line) for line, cells in data for cell in cells]


def _is_data(line: str) -> bool:
    """Say whether a line holds numbers. A mistyped number counts, or it would pass for a title."""
    cells = split_line(line)
    numbers = sum(bool(re.match(r"[-+.,]*\d", cell)) or is_number(cell) for cell in cells)
    return 2 * numbers >= len(cells) > 0


def _headings(lines: list[tuple[int, str]]) -> str:
    """List, for an error message, the names in the widest line of words at the top."""
    above = [split_line(text) for _, text in lines[:_MOST_NAMES_SHOWN] if not _is_data(text)]
    names = max(above, key=len, default=[])[:_MOST_NAMES_SHOWN]
    return f" (there are {', '.join(map(brief, names))})" if names else ""


def _value(cell: str, line: int) -> float:
    try:
        value = number(cell, largest=MAX_ESN0_DB)
    except ValueError as error:
        raise ValueError(f"line {line} has {error}") from None
    return checked_esn0_db(value, f"line {line}: a value in dB")
