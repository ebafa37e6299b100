"""Points from rows and files: our JSON and CSV, a spreadsheet's copy of that, and AFF3CT's text."""

import ast
import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...blocks.support.cells import number
from ...blocks.support.limits import MAX_ROUNDS, brief
from ...blocks.support.outside_values import plain
from ...blocks.support.tables import find_table
from ...blocks.support.text_files import UNREADABLE, read_text
from ...flowgraphs.loading.toml_tables import at
from ..sweep.results.result_files import FORMAT_VERSION
from .aff3ct_text import aff3ct_records
from .curves import SET_ESN0, SNRS, Curve, Point, column_name

_Record = tuple[str, dict[str, Any]]  # where it is in the file, and its cells
_MAIN_FIGURES = ("blocks", "bler", "throughput")
# The least and the most that each column which we know may hold, also at the ends of its interval.
_LIMITS = dict.fromkeys(("bler", "ber"), (0, 1))
_LIMITS |= dict.fromkeys(("throughput", "goodput", "capacity", "predicted_throughput"), (0, 64))
_LIMITS |= dict.fromkeys((*SNRS, "gap_db", "goodput_gap_db", "predicted_bler"), (-1000, 1000))
_LIMITS |= dict.fromkeys(("mean_transmissions", "format_version"), (0, 1024))
_RANGES = {name + end: _LIMITS[name] for name in _LIMITS for end in ("", "_low", "_high")}
_MAPS = ("swept", "unknown", "reports", "settings")
_BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "none", "null", "<na>")
_JSON = re.compile(r"\s*(\{|\[\s*([^A-Za-z\s]|$))")  # and not `[metadata]`
_DEEPEST = 8
# What the first release printed as BPSK's and the polar code's, whatever a user had swapped in.
_MODULATION_FIGURES = ("ebn0_db", "capacity", "gap_db", "goodput_gap_db")
_PREDICTIONS = ("predicted_throughput", "predicted_bler")


def read_curves(path: Path) -> list[Curve]:
    """Read one curve, or one for each value of a column `curve`. A blank cell is missing."""
    text = read_text(path, any_code_page=True)
    # A last line that ends in a carriage return shows the progress of a run that was killed.
    killed = path.is_file() and path.read_bytes().endswith(b"\r")
    with at(path):
        if _JSON.match(text):
            try:
                return _curves(_numbered(json.loads(text)), path.stem)
            except (json.JSONDecodeError, RecursionError) as error:
                raise ValueError(f"not valid JSON: {error}") from None
        if records := aff3ct_records(text.rstrip().rpartition("\n")[0] if killed else text):
            return _curves(records, path.stem)
        return _table_curves(text, path.stem)


def curves_of_rows(rows: Any, label: str) -> list[Curve]:
    """Make the curves of a row, of rows such as `simulate` returns, or of a DataFrame of them."""
    rows = rows.to_dict("records") if hasattr(rows, "columns") else rows
    with at(label):
        return _curves(_numbered(plain(list(rows) if isinstance(rows, Iterator) else rows)), label)


def _curves(records: list[_Record], label: str, sign: str | None = ".") -> list[Curve]:
    curves: dict[str, list[Point]] = {}
    for where, cells in records:
        with at(where):
            point = _point(cells, sign)
        curves.setdefault(point.pop("curve", label), []).append(point)
    if not curves:
        raise ValueError("holds no results")
    return [Curve(*item) for item in curves.items()]


def _numbered(rows: Any) -> list[_Record]:
    rows = rows if isinstance(rows, list) else [rows]
    if not all(isinstance(row, dict) for row in rows):
        raise ValueError("not a list of results")
    return [(f"result {place}", row) for place, row in enumerate(rows, 1)]


def _table_curves(text: str, label: str) -> list[Curve]:
    # The Es/N0 may be blank throughout, but then there is a count of blocks.
    table = find_table(text, lambda name: column_name(name) in SNRS, True)
    table = table or find_table(text, lambda name: column_name(name) in _MAIN_FIGURES, True)
    if table is None:
        raise ValueError("neither results with a column esn0_db nor the output of AFF3CT")
    names = [column_name(name) for name in table.names]
    for name in _RANGES:
        if names.count(name) > 1:
            raise ValueError(f"line {table.line} has two columns {name}")
    rows = [(f"line {row.line}", dict(zip(names, row.cells, strict=True))) for row in table.rows]
    return _curves(rows, label, table.decimal_sign)


def _point(cells: Mapping[str, Any], sign: str | None) -> Point:
    """Return a row's numbers and text by name, without blanks. A map's items get dotted names."""
    others = [name for name, cell in cells.items() if isinstance(cell, str) and cell[:1] == "{"]
    maps = {name: _map(name, cells.get(name)) for name in (*_MAPS, *others) if name != "curve"}
    point: Point = {}
    for name, cell in _flat({**cells, **maps, "reports": None, "swept": None, "unknown": None}):
        if (value := _value(name, cell, sign)) is not None:
            point[name] = value
    for name, cell in _flat(maps["reports"]):
        if (value := _value(name, cell, ".")) is not None:
            point.setdefault(name, value)
    if (version := point.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise ValueError(f"has format version {version:g}; this reads {FORMAT_VERSION}")
    unknown = {column_name(name): str(why) for name, why in maps["unknown"].items()}
    if not {"unknown", "swept", "code"} & cells.keys():
        unknown = _wrong_in_the_first_release(maps["settings"])
    if "esn0_range_db" in point:  # the row's Es/N0 is then only what a trace was added to
        point.setdefault(SET_ESN0, point.get("esn0_db"))
        unknown |= dict.fromkeys(SNRS, "the channel varied")
    swept = {column_name(name): value for name, value in maps["swept"].items()}
    known = {name: point[name] for name in point if name not in unknown and point[name] is not None}
    return known | {"swept": swept, "unknown": unknown}


def _wrong_in_the_first_release(settings: Mapping[str, Any]) -> dict[str, str]:
    swaps = settings.get("swap")
    own = [str(swap) for swap in swaps if ":" in str(swap)] if isinstance(swaps, list) else []
    names = [*_PREDICTIONS] if own else []
    if any(swap.startswith("modulator=") for swap in own):
        names += _MODULATION_FIGURES
    return dict.fromkeys(names, "the version that wrote it ignored the swapped blocks")


def _map(name: str, cell: Any) -> Mapping[str, Any]:
    if isinstance(found := _parsed(cell), dict):
        return found
    if name in ("swept", "unknown") and str(cell).strip().lower() not in _BLANKS:
        raise ValueError(f"{name} is {brief(cell)}, not a map in JSON")
    return {}


def _parsed(cell: Any) -> Any:
    """Read a cell that holds a map or a list: as JSON, or as Python if pandas wrote it."""
    for parse in (json.loads, ast.literal_eval):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return parse(cell)
    return cell


def _flat(cells: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, cell in cells.items():
        name = prefix + column_name(str(key))
        if not isinstance(cell, dict):
            yield name, cell
        elif name.count(".") < _DEEPEST:
            yield from _flat(cell, f"{name}.")


def _value(name: str, cell: Any, sign: str | None) -> Any:
    """Read a cell. A column that we know must hold its kind of number, any other may be text."""
    text = str(cell).strip()
    if text.lower() in _BLANKS:
        return None
    if name == "curve":
        if UNREADABLE in text:
            raise ValueError(f"curve is {brief(text)}: save the file as UTF-8")
        return text
    if name.endswith("_round") and isinstance(rounds := _parsed(cell), list):
        return [_value("", item, ".") for item in rounds[:MAX_ROUNDS]]
    low, high = _RANGES.get(name, (-math.inf, math.inf))
    with suppress(ValueError):
        value = number(text, sign if isinstance(cell, str) else ".", high)
        if math.isfinite(value) and low <= value <= high:
            return value
    if name in _RANGES:
        raise ValueError(f"{name} is {brief(cell)}, not a number from {low:g} to {high:g}")
    return text
