"""Writing rows of results as CSV or JSON."""

import csv
import io
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ....blocks.support.outside_values import printable
from ....blocks.support.text_files import write_text

FORMAT_VERSION = 1


def check_result_path(path: Path, *, results: bool = False) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    if results and path.suffix.lower() not in (".csv", ".json"):
        raise ValueError(f"{path}: the name of a result file ends in .csv or .json")
    folder = path.resolve().parent
    if path.is_dir():
        raise ValueError(f"{path}: cannot be written: it is a folder")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"{path}: cannot be written: {folder} is no folder that we may write in")


def write_results(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    if path.suffix.lower() == ".json":
        write_text(path, json.dumps(rows, indent=2) + "\n")
        return
    text = io.StringIO()
    writer = csv.DictWriter(
        text, dict.fromkeys(key for row in rows for key in row), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    """Return a value as a cell that no spreadsheet evaluates. Lists and tables become JSON."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    if isinstance(value, str):
        return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)
    return value
