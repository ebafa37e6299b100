"""The table that grows while a sweep runs, above a line of progress."""

import shutil
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TextIO

from ...blocks.support.outside_values import printable
from ..sweep.results.rows import Row

_QUIET_SECONDS = 0.7
_SECONDS_BETWEEN_LINES = 5.0
_SECONDS_BETWEEN_FRAMES = 0.1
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
_LEAST_NEEDED = ("ber", "capacity", "errors", "ebn0_db", "blocks")


class ProgressLine:
    """A bar on a terminal, and an occasional line elsewhere. Short work shows nothing."""

    def __init__(self) -> None:
        quiet = _QUIET_SECONDS if sys.stderr.isatty() else _SECONDS_BETWEEN_LINES / 2
        self._show_at = time.monotonic() + quiet
        self._bar: Any = None

    def __enter__(self) -> "ProgressLine":
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # the terminal may be gone
            self.clear()

    def show(self, doing: str, share: float) -> None:
        now = time.monotonic()
        if now < self._show_at:
            return
        if not sys.stderr.isatty():
            self._show_at = now + _SECONDS_BETWEEN_LINES
            print(f"{doing}: {int(100 * share)} %", file=sys.stderr, flush=True)
            return
        self._show_at = now + _SECONDS_BETWEEN_FRAMES
        doing = doing.replace("[", "\\[")  # a swept value is not rich's markup
        if self._bar is None:
            from rich.console import Console
            from rich.progress import Progress

            console = Console(stderr=True)
            self._bar = Progress(
                console=console, transient=True, auto_refresh=False, redirect_stdout=False
            )
            self._bar.add_task(doing, total=1.0)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=doing, completed=share, refresh=True)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


class Table:
    """Swept names come first, and push out as many of the usual columns as the width needs.

    The heading comes again if a swept value is too long for its column.
    """

    def __init__(self, file: TextIO, progress: ProgressLine) -> None:
        self._file, self._progress = file, progress
        self._columns: list[_Column] = []

    def add(self, row: Row) -> None:
        swept = {("swept", name): printable(_text(value)) for name, value in row["swept"].items()}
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


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _chosen_columns(row: Row, widths: dict[Any, int]) -> list[_Column]:
    columns: list[_Column] = [
        (
            printable(name),
            ("swept", name),
            max(len(name), len(_text(value)), widths.get(("swept", name), 8)),
            "s",
        )
        for name, value in row["swept"].items()
        if name not in ("esn0", "ebn0", "blocks")
    ]
    timed = any(
        name in row["swept"] or row["settings"].get(name) is not None
        for name in ("round_trip", "processes")
    )
    columns += [*_COLUMNS, *_TIMED * timed]
    room = max(shutil.get_terminal_size().columns, 80)
    for field in _LEAST_NEEDED:
        too_wide = sum(width + 1 for _, _, width, _ in columns) - 1 > room
        if too_wide and field.removesuffix("_db") not in row["swept"].keys() & {"ebn0", "blocks"}:
            columns = [column for column in columns if column[1] != field]
    return columns
