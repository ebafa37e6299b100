"""Curves from result files: our JSON and CSV, a spreadsheet's copy of that, and AFF3CT's text."""

import csv
import io
import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from ...blocks.support.limits import brief
from ...blocks.support.text_files import plain_signs, read_text
from ..sweep.intervals import share_interval
from ..sweep.result_files import FORMAT_VERSION

Numbers = dict[str, float]
_Record = tuple[str, dict[str, Any]]  # where it is in the file, and its cells
_SNRS = ("esn0_db", "ebn0_db")
_RATES = [
    name + end for name in ("bler", "ber", "throughput", "goodput") for end in ("", "_low", "_high")
]
_OTHERS = ("capacity", "predicted_throughput", "predicted_bler", "mean_transmissions")
_COLUMNS = (*_SNRS, *_RATES, *_OTHERS, "gap_db", "goodput_gap_db", "format_version")
_LARGEST = {name: 1.0 if name.startswith("b") else 64.0 for name in (*_RATES, "capacity")}
_BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "none", "null")
_AFF3CT_COLUMNS = {"Es/N0": "esn0_db", "Eb/N0": "ebn0_db", "BER": "ber", "FER": "bler"}
_ANSI_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


class Curve(NamedTuple):
    label: str
    points: list[Numbers]


def read_curves(path: Path) -> list[Curve]:
    """One curve, or one for each value of a column `curve`. A blank cell is a missing number."""
    text = read_text(path)
    try:
        if text.lstrip().startswith(("[", "{")):
            records = _json_records(text)
        else:
            records = _aff3ct_records(text) or _csv_records(text)
        curves: dict[str, list[Numbers]] = {}
        for where, cells in records:
            label = str(cells.get("curve") or path.stem).strip()
            curves.setdefault(label, []).append(_numbers(where, cells))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    if not curves:
        raise ValueError(f"{path}: holds no results")
    return [Curve(*item) for item in curves.items()]


def _json_records(text: str) -> list[_Record]:
    try:
        document = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"not valid JSON: {error}") from None
    rows = document if isinstance(document, list) else [document]
    if not all(isinstance(row, dict) for row in rows):
        raise ValueError("not a list of results")
    return [(f"result {number}", row) for number, row in enumerate(rows, 1)]


def _csv_records(text: str) -> list[_Record]:
    """The header is the first line that names an SNR column; it also shows the delimiter."""
    lines = text.split("\n")
    for skipped, line in enumerate(lines):
        for delimiter in ",;\t|" if "n0" in line.lower() else "":
            names = [_column_name(cell) for cell in next(csv.reader([line], delimiter=delimiter))]
            if len(names) > 1 and set(names) & set(_SNRS):
                return _csv_body(names, "\n".join(lines[skipped + 1 :]), delimiter, skipped + 1)
    raise ValueError("neither results with a column esn0_db nor the output of AFF3CT")


def _csv_body(names: list[str], body: str, delimiter: str, skipped: int) -> list[_Record]:
    while not names[-1]:
        names.pop()
    for name in _COLUMNS:
        if names.count(name) > 1:
            raise ValueError(f"line {skipped} has two columns {name}")
    records = []
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        where = f"line {skipped + reader.line_num}"
        filled = [cell for cell in cells if cell.strip()]
        is_remark = len(filled) == 1 and filled[0].startswith("#")
        if not filled or is_remark or list(map(_column_name, cells)) == names:
            continue
        if len(cells) < len(names) or any(cell.strip() for cell in cells[len(names) :]):
            raise ValueError(f"{where} has {len(cells)} cells, but the header has {len(names)}")
        records.append((where, dict(zip(names, cells, strict=False))))
    return records


def _column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", plain_signs(cell).strip(' \t"').lower())


def _aff3ct_records(text: str) -> list[_Record]:
    names: list[str] = []
    records = []
    for number, line in enumerate(_ANSI_COLOUR.sub("", text).split("\n"), 1):
        cells = [cell.strip() for cell in re.split(r"\|+", line.lstrip("# "))]
        if line.startswith("#"):
            names = cells if {"FRA", "FE", "FER"} <= set(cells) else names
        elif names and len(cells) == len(names) and not cells[-1].endswith("*"):  # * is progress
            where, found = f"line {number}", dict(zip(names, cells, strict=True))
            frames, errors = (int(_number(where, name, found[name]) or 0) for name in ("FRA", "FE"))
            if not 0 <= errors <= frames:
                raise ValueError(f"{where} has {errors} errors in {frames} frames")
            record: dict[str, Any] = {
                ours: found.get(theirs) for theirs, ours in _AFF3CT_COLUMNS.items()
            }
            if not errors:  # AFF3CT then prints the rates that one error would give
                record |= {"bler": 0.0, "ber": 0.0}
            record["bler_low"], record["bler_high"] = share_interval(errors, frames)
            records.append((where, record))
    return records


def _numbers(where: str, cells: dict[str, Any]) -> Numbers:
    found = {name: _number(where, name, cells.get(name)) for name in _COLUMNS}
    numbers = {name: value for name, value in found.items() if value is not None}
    if (version := numbers.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise ValueError(f"{where} has format version {version:g}; this reads {FORMAT_VERSION}")
    if not numbers.keys() & set(_SNRS):
        raise ValueError(f"{where} has neither esn0_db nor ebn0_db")
    return numbers


def _number(where: str, name: str, cell: Any) -> float | None:
    text = plain_signs(str(cell)).strip().lstrip("'")
    if text.lower() in _BLANKS:
        return None
    try:
        # No column that is read reaches a thousand with decimals, so a comma is the decimal sign.
        value = float(text.rstrip("% ").replace(",", ".")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    low, high = (0.0, _LARGEST[name]) if name in _LARGEST else (-1e3, 1e3)
    if not (low <= value <= high or (name in ("FRA", "FE") and math.isfinite(value))):
        raise ValueError(f"{where}: {name} is {brief(cell)}, not a number from {low:g} to {high:g}")
    return value
