"""One process of a running graph: its blocks, its edges and its links to the others."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ....blocks.support.errors import RunError
from ....blocks.support.memory import Allocator, frames_from, keep_freed_memory
from ..control.hub_client import HubClient
from ..graph.checks import port_type
from ..graph.placement import ProcessPlan
from ..graph.structure import Graph
from ..transport.edges import InprocEdge, RemoteInlet, RemoteOutlet
from ..transport.link import FAREWELL, FulfilledError, Link, PeerLostError, Stage
from ..transport.shared_memory import Arenas
from ..transport.sockets import Sockets
from ..transport.stand_in import StandIn
from ..transport.wire import WireError
from .options import RunOptions
from .scheduler import Node, require_progress, seconds_until_due, stop_all, take_turn
from .waiting import AlertWaiter, wait

_TICK = 0.25
_EAGER_TICK = 0.02  # until every peer has answered
_SECOND_ADDRESS_PATIENCE = 10.0
_LAST_WORDS, _HASTY_LAST_WORDS = 3.0, 0.6
_INTERRUPTED = RunError("it was interrupted")


class Worker:
    def __init__(
        self,
        graph: Graph,
        plan: ProcessPlan,
        options: RunOptions,
        tolerant: bool,
        arenas: Arenas | None = None,
    ) -> None:
        self._arenas = arenas or {}
        self._graph, self._plan, self._options = graph, plan, options
        self._by_name = {
            name: Node(name, graph.blocks[name], tolerant=tolerant) for name in plan.blocks
        }
        self._nodes = list(self._by_name.values())
        self._links: list[Link] = []
        self._stand_in = StandIn()
        # With a process for each block, staying awake would take the core from one that has work.
        self._waiter = AlertWaiter(may_spin=options.placement != "per-block")
        self._began: float | None = None
        self._last_tick = time.monotonic()

    def run(self, hub_address: str) -> dict[str, Any]:
        """Run to the end of the stream, and return the final status."""
        keep_freed_memory()
        with Sockets(self._options.keys) as sockets:
            failure: Exception | None = _INTERRUPTED
            try:
                self._wire(sockets)
                self._hub = HubClient(sockets, hub_address, self._plan.name, self._by_name)
                self._start_blocks()
                self._serve_until(
                    lambda: all(link.peer_stage is not Stage.STARTING for link in self._links)
                )
                remote = [link for link in self._links if link.plan.remote]
                with self._stand_in.watching(remote), frames_from(self._allocator()):
                    self._stream()
                self._serve_until(lambda: all(link.done for link in self._links))
                status, failure = self.status(), None
                return status
            except (RunError, WireError) as error:
                failure = error
                if isinstance(error, PeerLostError) and self._fulfilled():
                    failure = FulfilledError("it had finished, and heard no goodbye")
                if isinstance(failure, FulfilledError):
                    return self.status()
                raise
            finally:
                try:
                    self._take_leave(failure)
                finally:
                    stop_all(self._nodes)

    def status(self) -> dict[str, Any]:
        return {
            "seconds": 0.0 if self._began is None else time.monotonic() - self._began,
            "blocks": {
                node.name: node.status() | {"process": self._plan.name} for node in self._nodes
            },
            "links": [link.status() for link in self._links],
        }

    def _take_leave(self, failure: Exception | None) -> None:
        """Repeat our last message until it is answered: a closing connection destroys what its
        other end has not yet read.
        """
        began, links = time.monotonic(), self._links

        def is_worth_waiting_for(link: Link) -> bool:
            if failure is None and not link.plan.remote:
                return True  # it would wait for us without limit, and the launcher watches it
            if link.was_linked and link.silence > _LAST_WORDS:
                return False
            most = _HASTY_LAST_WORDS if failure is _INTERRUPTED else _LAST_WORDS
            return time.monotonic() - began < most

        while links := [
            link for link in links if not link.take_leave(failure) and is_worth_waiting_for(link)
        ]:
            wait([], [link.socket for link in links], 5 * _EAGER_TICK)

    def _wire(self, sockets: Sockets) -> None:
        graph, nodes = self._graph, self._by_name
        for edge in graph.edges:
            if edge.source.block in nodes and edge.target.block in nodes:
                both = InprocEdge(sockets)
                nodes[edge.source.block].outlets[edge.source.name].append(both)
                nodes[edge.target.block].inlets.append((edge.target.name, both, edge.feedback))
        for plan in self._plan.links.values():
            link = Link(plan, sockets, graph.agreement)
            self._links.append(link)
            send = partial(self._stand_in.send, link) if plan.remote else link.send
            for edge in plan.edges:
                arena = self._arenas.get((plan.address, edge.name))
                if edge.source.block in nodes:
                    kind = port_type(graph, edge.source, "output")
                    outlet = RemoteOutlet(edge.name, kind, edge.feedback, send, arena)
                    link.outlets[edge.name] = outlet
                    nodes[edge.source.block].outlets[edge.source.name].append(outlet)
                else:
                    kind = port_type(graph, edge.target, "input")
                    inlet = RemoteInlet(edge.name, kind, edge.feedback, arena)
                    link.inlets[edge.name] = inlet
                    nodes[edge.target.block].inlets.append((edge.target.name, inlet, edge.feedback))

    def _allocator(self) -> Allocator:
        """A block that has the process to itself makes its frames where their reader finds them."""
        outlets = self._nodes[0].outlets.get("out") if len(self._nodes) == 1 else None
        return outlets[0].allocate if outlets and isinstance(outlets[0], RemoteOutlet) else np.empty

    def _start_blocks(self) -> None:
        """Start the blocks, which may compile for long, while a thread keeps the peers company."""
        started = threading.Event()
        failures: list[Exception] = []

        def keep_company() -> None:
            try:
                while not started.is_set():
                    self._serve_links([], [], _EAGER_TICK / 4)
            except Exception as error:
                failures.append(error)

        company = threading.Thread(target=keep_company)
        company.start()
        try:
            for node in self._nodes:
                if failures:
                    break
                node.start()
        finally:
            started.set()
            company.join()
        if failures:
            raise failures[0]
        for link in self._links:
            link.stage = Stage.RUNNING

    def _stream(self) -> None:
        self._began = time.monotonic()
        while not all(node.finished for node in self._nodes):
            if take_turn(self._nodes):
                self._waiter.expect_answer()
                self._hub.has_news = True
                self._serve(self._nodes, 0.0)
                continue
            if not self._links:
                require_progress(self._nodes)
            self._serve(self._nodes, seconds_until_due(self._nodes, _TICK))

    def _serve_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            for node in self._nodes:
                if node.finished:
                    node.visit()  # discards late feedback, which keeps the peer's credit coming
            self._serve([], _TICK)

    def _serve(self, nodes: list[Node], longest: float) -> None:
        with self._stand_in.lock:
            readable = self._serve_links(nodes, [self._hub.socket], longest)
            self._stand_in.served_at = time.monotonic()
        if self._hub.socket in readable:
            self._hub.read()
        self._hub.publish_if_due(self.status)

    def _serve_links(self, nodes: list[Node], others: list[Any], longest: float) -> list[Any]:
        """Wait for input, at most until the next tick. Returns the sockets that have some."""
        links = self._links
        for link in links:
            if link.stage is Stage.RUNNING and not link.plan.remote and self._fulfilled():
                link.stage = Stage.FULFILLED
            link.write()
        tick = _TICK if all(link.linked for link in links) else _EAGER_TICK
        timeout = max(0.0, min(longest, self._last_tick + tick - time.monotonic()))
        readable = self._waiter.wait(nodes, [*others, *(link.socket for link in links)], timeout)
        for link in links:
            if link.socket in readable:
                link.read()
                link.write()
        elapsed = time.monotonic() - self._last_tick
        if elapsed >= tick:
            self._last_tick += elapsed
            for link in links:
                # Time that this process spent paused or busy is not the peer's silence.
                link.tick(min(elapsed, 2 * _TICK), self._patience_with(link))
            self._leave_if_fulfilled()
        return readable

    def _fulfilled(self) -> bool:
        here = any(node.block.fulfilled for node in self._nodes)
        return here or any(link.peer_stage is Stage.FULFILLED for link in self._links)

    def _leave_if_fulfilled(self) -> None:
        """A peer that still lacks our last answer keeps asking, so a quiet one needs nothing."""
        if any(link.plan.remote for link in self._links) and self._fulfilled():
            idle = min(link.idle for link in self._links)
            if idle > min(FAREWELL, self._options.patience / 2):
                raise PeerLostError

    def _patience_with(self, link: Link) -> float | None:
        """A listener waits for a first call without limit; nobody waits long for a second line."""
        patience = self._options.patience
        if link.was_linked:
            return patience
        if any(other.was_linked and other.plan.peer == link.plan.peer for other in self._links):
            return min(patience, _SECOND_ADDRESS_PATIENCE)
        return None if link.plan.binds else patience
