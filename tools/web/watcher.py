"""The page's requests to a flowgraph. Every call may wait, and all come from one thread."""

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from ...blocks.contract.batch import Batch
from ...flowgraphs.runtime import Keys
from ...flowgraphs.runtime.control.client import Control, find_flowgraph
from ...flowgraphs.runtime.transport.sockets import Sockets
from ..views.fields import Fields
from .outline import Outline
from .signals import MOST_ITEMS

STRIP_BLOCKS = 200
_PATIENCE = 5.0
_BATCHES_AT_A_TIME = 3
_MOST_BATCHES_KEPT = 12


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
    edges: dict[str, list[Batch] | str] = field(default_factory=dict)  # text says why there is none


class _Connection:
    """A control connection with its own sockets, so that dropping it drops its late answers."""

    def __init__(self, target: WatchedFlowgraph) -> None:
        address = find_flowgraph(target.where, _PATIENCE)
        with ExitStack() as stack:
            sockets = stack.enter_context(Sockets(target.keys))
            self.control = Control(sockets, address, _PATIENCE, target.own)
            self.close = stack.pop_all().close
        self._kept: list[Batch] = []

    def with_older(self, batches: list[Batch], items: int) -> list[Batch]:
        """Return new batches after some older ones, since a retransmission is too small to plot."""
        if batches:
            self._kept = [*self._kept, *batches][-_MOST_BATCHES_KEPT:]
            while sum(batch.data.size for batch in self._kept[1:]) >= items:
                del self._kept[0]
        return list(self._kept) if batches else []


class Watcher:
    """The control connections of the page: one for the status, and one for each tapped port."""

    def __init__(self, target: WatchedFlowgraph) -> None:
        self._target = target
        self._connections: dict[tuple[str, str], _Connection] = {}
        self._in_use: set[tuple[str, str]] = set()
        self._outline: Outline | None = None

    def read(self, ports: Collection[str] | None, with_samples: bool = True) -> Reading:
        """Return the status, and samples of these edges. With `ports` None, nothing is tapped."""
        self._in_use.clear()
        try:
            return self._read(ports, with_samples)
        except Exception:
            self._in_use.clear()  # their late answers would be taken for those to the next requests
            raise
        finally:
            for key in self._connections.keys() - self._in_use:
                self._connections.pop(key).close()

    def set(self, target: str, value: Any) -> None:
        self._connection("control").control.set(target, value)

    def _read(self, ports: Collection[str] | None, with_samples: bool) -> Reading:
        control = self._connection("control").control
        status = control.status()
        # Which blocks run here shows only as their processes report.
        if self._outline is None or self._outline.here != Fields(status)["blocks"].names():
            self._outline = Outline(control.graph(), status)
        reading = Reading(status, self._outline)
        if ports is not None and (port := self._outline.ended_port):
            found = self._sample("ended", port, STRIP_BLOCKS, 1)
            reading.ended = [] if isinstance(found, str) else found
        for port in ports or ():
            found = self._sample("edge", port, MOST_ITEMS, MOST_ITEMS) if with_samples else []
            if not isinstance(found, str):
                found = self._connection("edge", port).with_older(found, MOST_ITEMS)
            reading.edges[port] = found
        return reading

    def _sample(self, use: str, port: str, items: int, width: int) -> list[Batch] | str:
        try:
            control = self._connection(use, port).control
            found = control.sample(port, _BATCHES_AT_A_TIME, items=items, width=width)
        except ValueError as error:
            return str(error)
        return [batch for _, batch in found]

    def _connection(self, use: str, port: str = "") -> _Connection:
        self._in_use.add((use, port))
        if (use, port) not in self._connections:
            self._connections[use, port] = _Connection(self._target)
        return self._connections[use, port]
