"""The page's requests to a flowgraph. Every call may wait, and all come from one thread."""

import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ...blocks.contract import Batch
from ...flowgraphs.runtime import Keys
from ...flowgraphs.runtime.control.client import Control, find_flowgraph
from ...flowgraphs.runtime.transport.sockets import Sockets
from ..views.fields import Fields
from .outline import Outline
from .signals import MOST_ITEMS, edge_view

STRIP_BLOCKS = 200
_PATIENCE = 5.0
_BATCHES_AT_A_TIME = 3
_BATCHES_PLOTTED = 6  # a retransmission alone is too small to plot
_SECONDS_BETWEEN_PLOTS = 0.9  # drawing them is most of a browser's work


@dataclass(frozen=True)
class WatchedFlowgraph:
    """The flowgraph to show: `where` is its address or process id, and `own` if we started it."""

    title: str
    where: str
    keys: Keys | None
    own: bool


@dataclass
class Reading:
    """A status, with what the taps caught since the one before."""

    status: dict[str, Any]
    outline: Outline
    ended: list[Batch] = field(default_factory=list)
    views: dict[str, Any] = field(default_factory=dict)  # the plots of each watched edge


class Watcher:
    """The control connections of the page: one for the status, and one for each tapped port."""

    def __init__(self, target: WatchedFlowgraph) -> None:
        self._target, self._sockets = target, Sockets(target.keys)
        self._controls: dict[str, Control] = {}
        self._outline: Outline | None = None
        # For each watched edge: when its plots are next due, their batches, and the plots.
        self._edges: dict[str, tuple[float, list[Batch], Any]] = {}

    def read(self, ports: Collection[str] | None) -> Reading:
        """Return the status, and plots of these edges. With `ports` None, nothing is tapped."""
        # After a failure none is kept: a late answer would be taken for that to the next request.
        kept: Collection[str] = ()
        try:
            status = (control := self._control("status")).status()
            # Which blocks run here shows only as their processes report.
            if self._outline is None or self._outline.here != Fields(status)["blocks"].names():
                self._outline = Outline(control.graph(), status)
            outline, reading = self._outline, Reading(status, self._outline)
            if ports is not None and (port := outline.ended_port):
                with suppress(ValueError):
                    reading.ended = self._sample("ended", port)
            self._edges = {port: self._plotted(port, outline) for port in ports or ()}
            reading.views = {port: view for port, (*_, view) in self._edges.items()}
            kept = ["status"] if ports is None else ["status", "ended", *ports]
            return reading
        finally:
            for use in self._controls.keys() - kept:
                self._controls.pop(use).close()

    def set(self, target: str, value: Any) -> None:
        self._control("status").set(target, value)

    def _plotted(self, port: str, outline: Outline) -> tuple[float, list[Batch], Any]:
        due, batches, view = self._edges.get(port, (0.0, [], None))
        try:
            if time.monotonic() >= due and (new := self._sample(port, port)):
                batches = [*batches, *new][-_BATCHES_PLOTTED:]
                view = edge_view(batches, outline.types.get(port, ""))
                due = time.monotonic() + _SECONDS_BETWEEN_PLOTS
        except ValueError as error:
            view = {"caption": str(error)}
        return due, batches, view

    def _sample(self, use: str, port: str) -> list[Batch]:
        items, width = (STRIP_BLOCKS, 1) if use == "ended" else (MOST_ITEMS, MOST_ITEMS)
        found = self._control(use).sample(port, _BATCHES_AT_A_TIME, items=items, width=width)
        return [batch for _, batch in found]

    def _control(self, use: str) -> Control:
        if use not in self._controls:
            address = find_flowgraph(self._target.where, _PATIENCE)
            self._controls[use] = Control(self._sockets, address, _PATIENCE, self._target.own)
        return self._controls[use]
