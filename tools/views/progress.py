"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ...blocks.coding.design.progress import reporting_progress

_QUIET_SECONDS = 0.7
_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yields `update(done, total)`. Shows nothing for short work, and lines when not a terminal."""
    show_at = time.monotonic() + _QUIET_SECONDS
    bar: Any = None

    def update(done: int, total: int) -> None:
        nonlocal bar, show_at
        if time.monotonic() < show_at:
            return
        if not sys.stderr.isatty():
            show_at = time.monotonic() + _SECONDS_BETWEEN_LINES
            print(f"{label}: {100 * done // max(total, 1)} %", file=sys.stderr, flush=True)
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True, auto_refresh=False)
            bar.add_task(label)
            bar.start()
        show_at = time.monotonic() + 0.1
        bar.update(bar.task_ids[0], completed=done, total=total, refresh=True)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()


@contextmanager
def design_progress() -> Iterator[None]:
    """Show the progress of any scheme search that happens inside."""
    with progress_bar("designing the scheme") as update, reporting_progress(update):
        yield
