"""The table that grows while a sweep runs, above a line of progress."""

import shutil
from collections.abc import Iterable
from typing import Any, TextIO

from ...blocks.support.outside_values import printable
from ..figures.curves import as_text
from ..sweep.results.rows import Row
from .progress import ProgressLine

_Column = tuple[str, Any, int, str]
# Heading, field, width and format: 80 columns in all.
_COLUMNS = (
    ("Es/N0", "esn0_db", 6, ".2f"),
    ("Eb/N0", "ebn0_db", 6, ".2f"),
    ("blocks", "blocks", 9, "d"),
    ("errors", "errors", 7, "d"),
    ("BLER", "bler", 8, ".2e"),
    ("BER", "ber", 8, ".2e"),
    ("sends", "mean_transmissions", 5, ".2f"),
    ("thruput", "throughput", 7, ".4f"),
    ("capacity", "capacity", 8, ".4f"),
    ("gap dB", "gap_db", 7, ".2f"),
)
_TIMED = (("timed", "timed_throughput", 7, ".4f"), ("delay", "delay_mean", 8, ".0f"))
_LATE = ("late", "missed_deadline", 8, ".2e")
_LEAST_NEEDED = ("ber", "capacity", "errors", "ebn0_db", "blocks")


class SweepTable:
    """A table with a line for each row. Swept names come first, and may push other columns out.

    The heading comes again if a swept value is too long for its column.
    """

    def __init__(self, file: TextIO, progress: ProgressLine) -> None:
        self._file, self._progress = file, progress
        self._columns: list[_Column] = []

    def add(self, row: Row) -> None:
        swept = {("swept", name): printable(as_text(value)) for name, value in row["swept"].items()}
        values: dict[Any, Any] = {**row, **swept, "errors": row["blocks"] - row["delivered"]}
        self._progress.clear()
        if row["esn0_db"] is None:
            values["esn0_db"] = row["set_esn0_db"]
        widths = {name: width for _, name, width, _ in self._columns}
        if not widths or any(
            len(text) > widths.get(name, len(text)) for name, text in swept.items()
        ):
            self._columns = _chosen_columns(row, widths)
            self._print(heading.rjust(width) for heading, _, width, _ in self._columns)
        self._print(
            ("-" if values.get(name) is None else format(values[name], form)).rjust(width)
            for _, name, width, form in self._columns
        )

    def _print(self, cells: Iterable[str]) -> None:
        print(" ".join(cells), file=self._file, flush=True)


def _chosen_columns(row: Row, widths: dict[Any, int]) -> list[_Column]:
    columns: list[_Column] = []
    for name, value in row["swept"].items():
        if name not in ("esn0", "ebn0", "blocks"):
            heading, key = printable(name.rpartition("_options.")[2]), ("swept", name)
            width = max(len(heading), len(as_text(value)), widths.get(key, 8))
            columns.append((heading, key, width, "s"))
    timed = any(
        name in row["swept"] or row["settings"].get(name) is not None
        for name in ("round_trip", "processes")
    )
    columns += [*_COLUMNS, *_TIMED * timed, *[_LATE] * ("missed_deadline" in row)]
    room = max(shutil.get_terminal_size().columns, 80)
    for field in _LEAST_NEEDED:
        too_wide = sum(width + 1 for _, _, width, _ in columns) - 1 > room
        if too_wide and field.removesuffix("_db") not in row["swept"].keys() & {"ebn0", "blocks"}:
            columns = [column for column in columns if column[1] != field]
    return columns
