"""The table that grows while a sweep runs, above a line of progress."""

import sys
import time
from contextlib import suppress
from typing import Any, TextIO

from ..sweep.rows import Row

_QUIET_SECONDS = 0.7
_SECONDS_BETWEEN_LINES = 5.0
_SECONDS_BETWEEN_FRAMES = 0.1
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
    def __init__(self, file: TextIO, progress: ProgressLine) -> None:
        self._file, self._progress = file, progress
        self._heading = " ".join(name.rjust(width) for name, _, width, _ in _COLUMNS) + "\n"

    def add(self, row: Row) -> None:
        row = row | {"errors": row["blocks"] - row["delivered"]}
        cells = (
            ("-" if row[name] is None else format(row[name], form)).rjust(width)
            for _, name, width, form in _COLUMNS
        )
        self._progress.clear()
        print(self._heading + " ".join(cells), file=self._file, flush=True)
        self._heading = ""
