"""One process of a running graph: its blocks, its edges and its links to the others."""

import time
from collections.abc import Callable
from functools import partial
from threading import RLock
from typing import Any

import numpy as np

from ....blocks.contract import SAMPLES
from ....blocks.support.errors import RunError
from ....blocks.support.memory import Allocator, frames_from, keep_freed_memory
from ..control.agent import ControlAgent
from ..graph.checks import port_type
from ..graph.placement import ProcessPlan
from ..graph.structure import Graph
from ..transport.edges import InprocEdge, RemoteInlet, RemoteOutlet
from ..transport.int8_samples import TYPE_SUFFIX
from ..transport.link import GOODBYE_TIMEOUT, FulfilledError, Link, LinkState, PeerLostError
from ..transport.shared_memory import Arenas
from ..transport.sockets import Sockets
from ..transport.wire import WireError
from .options import RunOptions
from .scheduler import Node, attach, require_progress, seconds_until_due, stop_all, take_turn
from .waiting import SpinningWaiter, repeated_in_thread, wait

_TICK = 0.25
_CONNECTING_TICK = 0.02  # until every peer has answered
_HELD_UP_AFTER = 0.5  # seconds in one block, after which remote peers are asked to wait
_SECOND_ADDRESS_PATIENCE = 10.0
_GOODBYE_SECONDS, _INTERRUPTED_GOODBYE_SECONDS = 3.0, 0.6
_INTERRUPTED = RunError("it was interrupted")


class Worker:
    """The event loop of one process. It alternates between a turn of its blocks and its sockets.

    A run has four phases: the blocks start, every peer says that it is ready, the stream flows, and
    each link is closed by a goodbye. A *tick* is the timer for heartbeats and time-outs.
    """

    def __init__(
        self, graph: Graph, plan: ProcessPlan, options: RunOptions, tolerant: bool, arenas: Arenas
    ) -> None:
        self._arenas = arenas
        self._graph, self._plan, self._options = graph, plan, options
        self._by_name = {
            name: Node(name, graph.blocks[name], tolerant=tolerant) for name in plan.blocks
        }
        self._nodes = list(self._by_name.values())
        self._links: list[Link] = []
        self._lock = RLock()  # held by whichever thread uses the links' sockets
        # With a process for each block, staying awake would take the core from one that has work.
        self._waiter = SpinningWaiter(may_spin=options.placement != "per-block")
        self._began: float | None = None
        self._last_tick = self._served_at = time.monotonic()

    def run(self, report_address: str) -> dict[str, Any]:
        """Run to the end of the stream, and return the final status."""
        keep_freed_memory()
        with Sockets(self._options.keys) as sockets:
            failure: Exception | None = _INTERRUPTED
            try:
                self._connect_edges(sockets)
                self._agent = ControlAgent(sockets, report_address, self._plan.name, self._by_name)
                self._start_blocks()
                self._serve_until(
                    lambda: all(link.peer_stage is not LinkState.STARTING for link in self._links)
                )
                with repeated_in_thread(self._say_busy, _TICK), frames_from(self._allocator()):
                    self._stream()
                self._serve_until(lambda: all(link.done for link in self._links))
                status, failure = self.status(), None
                return status
            except (RunError, WireError) as error:
                failure = error if isinstance(error, RunError) else RunError(str(error))
                if isinstance(error, PeerLostError) and self._fulfilled():
                    failure = FulfilledError("it had finished, and heard no goodbye")
                if isinstance(failure, FulfilledError):
                    return self.status()
                raise failure from error.__cause__
            finally:
                try:
                    self._say_goodbye(failure)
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

    def _say_goodbye(self, failure: Exception | None) -> None:
        """Repeat our last message on each link until it is answered.

        Closing a connection at once could destroy what its other end has not yet read.
        """
        began, links = time.monotonic(), self._links

        def is_worth_waiting_for(link: Link) -> bool:
            if failure is None and not link.plan.remote:
                return True  # it would wait for us without limit, and the launcher watches it
            if link.was_linked and link.silence > _GOODBYE_SECONDS:
                return False
            most = _INTERRUPTED_GOODBYE_SECONDS if failure is _INTERRUPTED else _GOODBYE_SECONDS
            return time.monotonic() - began < most

        while links := [
            link for link in links if not link.say_goodbye(failure) and is_worth_waiting_for(link)
        ]:
            wait([], [link.socket for link in links], 5 * _CONNECTING_TICK)

    def _connect_edges(self, sockets: Sockets) -> None:
        graph, nodes = self._graph, self._by_name
        for edge in graph.edges:
            if edge.source.block in nodes and edge.target.block in nodes:
                attach(nodes, edge, InprocEdge(sockets))
        for plan in self._plan.links.values():
            link = Link(plan, sockets, graph.agreement)
            self._links.append(link)
            send = partial(self._send_locked, link)
            for edge in plan.edges:
                name, arena = edge.name, self._arenas.get((plan.address, edge.name))
                if edge.source.block in nodes:
                    kind = port_type(graph, edge.source, "output")
                    if self._options.int8_samples and plan.remote and kind == SAMPLES.name:
                        kind += TYPE_SUFFIX
                    link.outlets[name] = RemoteOutlet(name, kind, edge.feedback, send, arena)
                else:
                    kind = port_type(graph, edge.target, "input")
                    link.inlets[name] = RemoteInlet(name, kind, edge.feedback, arena)
                attach(nodes, edge, link.outlets.get(name) or link.inlets[name])

    def _send_locked(self, link: Link, parts: list[Any]) -> bool:
        with self._lock:
            return link.send(parts)

    def _say_busy(self) -> None:
        """Tell remote peers that we are alive while a block compiles, or writes to a slow pipe."""
        with self._lock:
            for link in self._links:
                if link.plan.remote and time.monotonic() - self._served_at > _HELD_UP_AFTER:
                    link.say_busy()

    def _allocator(self) -> Allocator:
        """Choose where new frames lie: in shared memory, if the process has only one block."""
        outlets = self._nodes[0].outlets.get("out") if len(self._nodes) == 1 else None
        return outlets[0].allocate if outlets and isinstance(outlets[0], RemoteOutlet) else np.empty

    def _start_blocks(self) -> None:
        """Start the blocks, which may compile for long, while a thread answers the peers."""
        answer_peers = partial(self._serve_links, [], [], _CONNECTING_TICK / 4)
        with repeated_in_thread(answer_peers, 0.0) as failures:
            for node in self._nodes:
                if not failures:
                    node.start()
        for link in self._links:
            link.stage = LinkState.RUNNING

    def _stream(self) -> None:
        self._began = time.monotonic()
        while not all(node.finished for node in self._nodes):
            if take_turn(self._nodes):
                self._waiter.expect_answer()
                self._agent.has_news = True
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
        """Serve the links and the control connection once, waiting at most `longest` seconds."""
        with self._lock:
            readable = self._serve_links(nodes, [self._agent.socket], longest)
            self._served_at = time.monotonic()
        if self._agent.socket in readable:
            self._agent.read()
        self._agent.publish_if_due(self.status)

    def _serve_links(self, nodes: list[Node], others: list[Any], longest: float) -> list[Any]:
        """Wait for input, at most until the next tick. Returns the sockets that have some."""
        links = self._links
        for link in links:
            if link.stage is LinkState.RUNNING and not link.plan.remote and self._fulfilled():
                link.stage = LinkState.FULFILLED
            link.write()
        tick = _TICK if all(link.linked for link in links) else _CONNECTING_TICK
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
        """Say whether a block of this run has met its purpose, such as storing the whole file."""
        here = any(node.block.fulfilled for node in self._nodes)
        return here or any(link.peer_stage is LinkState.FULFILLED for link in self._links)

    def _leave_if_fulfilled(self) -> None:
        """End a fulfilled run once its peers are quiet. One that lacks our answer keeps asking."""
        if any(link.plan.remote for link in self._links) and self._fulfilled():
            idle = min(link.idle for link in self._links)
            if idle > min(GOODBYE_TIMEOUT, self._options.patience / 2):
                raise PeerLostError

    def _patience_with(self, link: Link) -> float | None:
        """Return how long this peer may be silent, or None for no limit.

        A listener waits for its first caller without limit. Nobody waits long for the second
        connection to a peer that has already answered on another.
        """
        patience = self._options.patience
        if link.was_linked:
            return patience
        if any(other.was_linked and other.plan.peer == link.plan.peer for other in self._links):
            return min(patience, _SECOND_ADDRESS_PATIENCE)
        return None if link.plan.binds else patience
