"""Traces of Es/N0, as people type and save them."""

import os
import re
from collections.abc import Sequence

import numpy as np

from ..support.limits import brief, checked_esn0_db
from ..support.text_files import plain_signs, read_text

_NUMBER = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|nan|[-+]?inf)\s*(db)?", re.I)
_SNR_HEADING = re.compile(r"snr|es[ _/]?n[0o]", re.I)


def load_trace(trace: str | Sequence[float]) -> np.ndarray:
    """The values in dB of a list, of text such as "-3,5", or of the file that the text names."""
    if not isinstance(trace, str):
        values = [checked_esn0_db(value, "a value of the trace") for value in trace]
    elif not os.path.exists(trace) and re.fullmatch(r"([-+\d\s,;.e\[\]]|dB)*", plain_signs(trace)):
        values = _parse(plain_signs(trace).strip("[] "), "the trace")
    else:
        values = _parse(plain_signs(read_text(trace)), trace)
    if not values:
        raise ValueError(f"the trace {brief(trace)} has no values")
    return np.array(values)


def _parse(text: str, name: str) -> list[float]:
    """One row of values, one value a line, or a table whose heading names the column."""
    lines = _lines(text)
    if not lines:
        return []
    first = lines[0][1]
    separator = next((sign for sign in ";\t," if sign in first), None)
    heading = _cells(first, separator)
    if not any(re.match(r"[-+.,]*\d", cell) or _NUMBER.fullmatch(cell) for cell in heading):
        lines = lines[1:]
        if separator is None and all(_NUMBER.fullmatch(line.strip('"')) for _, line in lines):
            heading, separator = [first], ";"  # one column, whose name may have spaces
        column = _snr_column(heading, name)
    elif len(lines) == 1:
        return [_value(cell, name) for cell in heading]
    elif len(heading) == 1:
        column = 0
    else:
        raise ValueError(
            f"{name}: line {lines[0][0]} has several values: write one a line with a decimal "
            "point, or add a heading that names the column snr"
        )
    values = []
    for number, line in lines:
        cells, where = _cells(line, separator), f"{name}, line {number}"
        if len(cells) > len(heading) or len(cells) <= column:
            raise ValueError(f"{where}: expected {len(heading)} values, not {len(cells)}")
        values.append(_value(cells[column], where))
    return values


def _lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines that hold anything. A table's heading may be a comment, as numpy's is."""
    lines: list[tuple[int, str]] = []
    comment = ""
    for number, whole in enumerate(text.split("\n"), 1):
        line, _, remark = whole.partition("#")
        if not line.strip(",; \t"):
            comment = remark.strip() or comment
            continue
        if not lines and _is_heading_of(comment, line):
            lines.append((number - 1, comment))
        lines.append((number, line.lstrip(" ").rstrip()))
    return lines


def _is_heading_of(comment: str, line: str) -> bool:
    names, cells = (re.split(r"[\s,;]+", text.strip()) for text in (comment, line))
    is_numbers = all(map(_NUMBER.fullmatch, cells))
    return is_numbers and len(names) == len(cells) > 1 and bool(_SNR_HEADING.search(comment))


def _cells(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"(?<=\d) dB", "", line.rstrip(separator))
    return [cell.strip(' "') for cell in line.split(separator)]


def _snr_column(heading: list[str], name: str) -> int:
    named = [column for column, cell in enumerate(heading) if _SNR_HEADING.search(cell)]
    if len(heading) > 1 and len(named) != 1:
        raise ValueError(f"{name}: exactly one column's heading must hold snr or esn0")
    return named[0] if named else 0


def _value(cell: str, where: str) -> float:
    number = _NUMBER.fullmatch(cell)
    if number is None:
        raise ValueError(f"{where}: {brief(cell)} is not a number")
    return checked_esn0_db(float(number[1].replace(",", ".")), f"{where}: a value in dB")
