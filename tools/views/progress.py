"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ...blocks.coding.design.progress import reporting_progress

_QUIET_SECONDS = 0.7
_SECONDS_BETWEEN_LINES = 5.0
_SECONDS_BETWEEN_FRAMES = 0.1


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


@contextmanager
def design_progress() -> Iterator[None]:
    """Show the progress of any scheme search that happens inside."""

    def show(done: int, total: int) -> None:
        line.show("designing the scheme", done / max(total, 1))

    with ProgressLine() as line, reporting_progress(show):
        yield
