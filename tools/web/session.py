"""Keeping the open pages up to date.

A page sends `next` for an update, `watch` to choose an edge, and `set` to change a parameter.
It gets `update`, the answer to `set`, and at last `end`. Even while it is hidden and asks for
nothing, it gets `alive` every second and echoes it, so that a proxy sees traffic both ways.
"""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...blocks.support.errors import RunError
from ...flowgraphs.runtime.control.client import Ended
from .outline import Outline
from .page_figures import PageFigures
from .watcher import Reading, WatchedFlowgraph, Watcher

_SECONDS_WATCHED, _SECONDS_UNWATCHED = 0.5, 1.0
_SECONDS_AFTER_A_CHANGE, _EAGER_FOR = 0.08, 1.5
_HIDDEN_AFTER = 3.0  # seconds without asking for an update


@dataclass(eq=False)
class Page:
    """One open page. It gets an update only once it has asked, so a slow one just gets fewer."""

    send: Callable[[dict[str, Any]], Any]
    wants_update: bool = False
    asked_at: float = -_HIDDEN_AFTER
    port: str | None = None
    # What it was last sent:
    view: Any = None
    outline: Outline | None = None
    seconds: float = -1.0

    def update(self, figures: dict[str, Any]) -> None:
        if self.wants_update:
            self.wants_update = False
            self.send({"kind": "update", **figures})


class Session:
    """The open pages of one flowgraph, and the loop that reads it for them."""

    def __init__(self, target: WatchedFlowgraph) -> None:
        self.pages: set[Page] = set()
        self.was_seen = False
        self._watcher, self._figures = Watcher(target), PageFigures()
        self._thread = ThreadPoolExecutor(1)  # a ZeroMQ socket belongs to one thread
        self._outline: Outline | None = None
        self._read_now = asyncio.Event()
        self._eager_until = 0.0

    async def follow(self) -> None:
        """Read the flowgraph and update the pages, until cancelled."""
        while True:
            self._read_now.clear()
            since = time.monotonic() - _HIDDEN_AFTER
            seen = [page for page in self.pages if page.wants_update or page.asked_at > since]
            ports = {page.port for page in seen if page.port}
            try:
                reading = await self._in_watcher_thread(self._watcher.read, ports if seen else None)
            except (RunError, ValueError) as error:
                if not isinstance(error, Ended):  # the command will say so
                    for page in self.pages:
                        page.update({"trouble": str(error)})
            else:
                self._update(reading)
            pause = _SECONDS_WATCHED if seen else _SECONDS_UNWATCHED
            if time.monotonic() < self._eager_until:
                pause = _SECONDS_AFTER_A_CHANGE
            with suppress(TimeoutError):
                await asyncio.wait_for(self._read_now.wait(), pause)

    async def take(self, page: Page, message: dict[str, Any]) -> None:
        """Act on a message from a page."""
        if message.get("kind") == "next":
            if time.monotonic() > page.asked_at + _HIDDEN_AFTER:
                self._read_now.set()
            page.wants_update, page.asked_at = True, time.monotonic()
        elif message.get("kind") == "watch" and self._outline is not None:
            port = message.get("port")
            known = isinstance(port, str) and port in self._outline.types
            page.port, page.view = port if known else None, None
            self._read_now.set()
        elif message.get("kind") == "set" and isinstance(target := message.get("target"), str):
            refusal = None
            try:
                await self._in_watcher_thread(self._watcher.set, target, message.get("value"))
            except (RunError, ValueError) as error:
                refusal = str(error)
            self._eager_until = time.monotonic() + _EAGER_FOR
            page.send({"kind": "set", "target": target, "refusal": refusal})

    def keep_alive(self) -> None:
        for page in self.pages:
            page.send({"kind": "alive"})

    def last_message(self, text: str, summary: Any) -> dict[str, Any]:
        return {"kind": "end", "text": text, **self._figures.last_figures(summary)}

    def _update(self, reading: Reading) -> None:
        outline = self._outline = reading.outline
        pages = [page for page in self.pages if page.wants_update]
        self._figures.add(reading)
        figures = self._figures.figures() if pages else {}
        for page in pages:
            points = self._figures.points_after(page.seconds)
            own: dict[str, Any] = {"points": points, "port": page.port}
            if (view := reading.views.get(page.port or "")) not in (None, page.view):
                page.view = own["edge"] = view
            if page.outline is not outline:
                page.outline, own["outline"] = outline, outline.drawing
            if points:
                page.seconds = points[-1][0] or 0.0
            page.update(figures | own)

    async def _in_watcher_thread(self, call: Callable[..., Any], *arguments: Any) -> Any:
        return await asyncio.get_running_loop().run_in_executor(self._thread, call, *arguments)
