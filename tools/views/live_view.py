"""The view of a running graph: a dashboard on a terminal, and sparse lines anywhere else."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from ...blocks.support.outside_values import printable
from ...blocks.support.system import in_foreground
from .dashboard import Dashboard, plain_line

_FRAME_SECONDS = 0.5
_FIRST_LINE_AFTER = 2.0
_MOST_SECONDS_BETWEEN_LINES = 30.0


class _Lines(logging.Handler):
    """A view that prints log messages, and a line of figures less and less often."""

    def __init__(self, file: TextIO, at_once: bool) -> None:
        super().__init__()
        self._file = file
        self._pause = _FIRST_LINE_AFTER
        self._due = time.monotonic() + (0 if at_once else self._pause)
        self._last = ""

    def emit(self, record: logging.LogRecord) -> None:
        self._say(printable(record.getMessage()))

    def show(self, status: dict[str, Any]) -> float:
        if time.monotonic() >= self._due and (line := plain_line(status)) not in ("", self._last):
            self._say(line)
            self._last, self._due = line, time.monotonic() + self._pause
            self._pause = min(1.5 * self._pause, _MOST_SECONDS_BETWEEN_LINES)
        return min(max(self._due - time.monotonic(), _FRAME_SECONDS), _FIRST_LINE_AFTER)

    def _say(self, line: str) -> None:
        with suppress(OSError):  # a reader that has gone away is no reason to stop the link
            print(line, file=self._file, flush=True)


class _Screen(_Lines):
    """A view that redraws the dashboard below the log messages. rich does its own locking."""

    def __init__(self, file: TextIO, keep: bool) -> None:
        from rich.console import Console
        from rich.live import Live

        super().__init__(file, keep)
        self._keep = keep
        self._dashboard = Dashboard(unicode=file.encoding.lower().startswith("utf"))
        self._live = Live(
            console=Console(file=file, markup=False, emoji=False, highlight=False),
            auto_refresh=False,
            transient=not keep,
            redirect_stdout=sys.stdout.isatty(),  # what a block prints then goes above the view
        )

    def show(self, status: dict[str, Any]) -> float:
        from rich.text import Text

        if status.get("seconds") or self._keep:  # once the stream has begun
            self._live.start()
            width, height = self._live.console.size
            lines = self._dashboard.lines(status, width, height - 1)
            screen = Text("\n", no_wrap=True, overflow="crop")
            self._live.update(screen.join(Text.assemble(*line) for line in lines), refresh=True)
        return _FRAME_SECONDS

    def close(self) -> None:
        with suppress(OSError):
            self._live.stop()
        super().close()

    def _say(self, line: str) -> None:
        with suppress(OSError):
            self._live.console.print(line, soft_wrap=True)


@contextmanager
def live_view(
    file: TextIO | None = None, keep: bool = False
) -> Iterator[Callable[[dict[str, Any]], float]]:
    """Yields the function to call with a status, which returns the seconds until the next.

    With `keep`, the view is the point of the program: it starts at once and stays at the end.
    """
    file = file or sys.stderr
    view = (_Screen if in_foreground(file) else _Lines)(file, keep)
    log = logging.getLogger("polarharq")
    log.setLevel(logging.INFO)
    log.addHandler(view)
    try:
        yield view.show
    finally:
        log.removeHandler(view)
        view.close()
