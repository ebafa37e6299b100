"""The scheduler, which calls the blocks of one process in turn. It knows no transport.

It is a cooperative round robin in one thread. A *node* is a block with the queues of its edges. A
*turn* visits every node once, in stream order, so a batch can pass down the whole chain in one
turn. A visit gives the block what waits on its inputs, calls `step`, and puts what the block
emitted on its outputs.

An edge takes whatever is put on it, but counts as full while anything waits there. A node with a
full output is *blocked*: it takes no input and does not step, which slows all that feeds it. It
still reads its feedback edges, so the graph's cycle cannot deadlock.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from itertools import islice
from typing import Any

from ....blocks.contract.batch import Batch, Message, MissingMeta, split_if_oversized
from ....blocks.contract.block import Block, is_built_in_block
from ....blocks.contract.values import MetaGuard, plain_report
from ....blocks.support.errors import BadBatch, RunError, describe
from ....blocks.support.outside_values import printable
from ..graph.structure import Edge
from .traffic import Traffic

log = logging.getLogger("polarharq")

_REJECTIONS_LOGGED = 3
MAX_DROPPED_KEYS = 64

# For each key of the meta that was lost on the way to an edge, the block that dropped it.
Dropped = dict[str, str]


class MemoryEdge:
    """An edge that is only a queue. It takes whatever is put, but pauses the writer until empty.

    The ends of the edges that go through ZeroMQ are subclasses.
    """

    def __init__(self) -> None:
        self.queue: deque[Any] = deque()
        self.ended = False
        self.dropped: Dropped = {}

    def put(self, message: Message) -> None:
        self.queue.append(message)

    def get(self) -> Message:
        return self.queue.popleft()


class Node:
    """A block with its edges and counters.

    A `tolerant` node drops a batch that its block refuses, since it may come from another host.
    `due` is the time at which the block wants its next `step`, if any.
    """

    # Input that one visit may take: enough to merge small batches, little enough to stay in cache.
    visit_bytes = 2 << 20

    def __init__(
        self,
        name: str,
        block: Block,
        *,
        tolerant: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.name, self.block = name, block
        self.inlets: list[tuple[str, MemoryEdge, bool]] = []
        self.outlets: dict[str, list[MemoryEdge]] = {port: [] for port in block.outputs}
        self.taps: dict[tuple[str, str], Any] = {}  # by side and port; each is called with batches
        self.due: float | None = 0.0
        self.started = self.finished = self.blocked = False
        self._tolerant, self._clock = tolerant, clock
        self._all_outlets: list[MemoryEdge] = []
        self._guard = MetaGuard(trusted=is_built_in_block(block))
        self._meta_in: Mapping[str, Any] = {}  # of the last batch that was not feedback
        self._dropped: Dropped = {}
        self._input_ended = False
        self._busy_seconds = 0.0
        self._rejected = self._missed_keys = 0
        self._traffic = Traffic(block)

    def start(self) -> None:
        self.inlets.sort(key=lambda inlet: not inlet[2])  # feedback is older news, so it is first
        self._all_outlets = [outlet for outlets in self.outlets.values() for outlet in outlets]
        for outlet in self._all_outlets:
            outlet.dropped = self._dropped
        self._guarded(self.block.start)
        self.started = True

    def stop(self) -> None:
        if self.started:
            self._guarded(self.block.stop)

    def visit(self) -> bool:
        """Let the block take its input and step. Returns whether it did anything."""
        if self.finished:
            for _, inlet, _ in self.inlets:
                while inlet.queue:
                    inlet.get()
            return False
        self.blocked = False
        for outlet in self._all_outlets:
            if outlet.queue:
                self.blocked = True
        began = time.perf_counter()
        if worked := self._guarded(self._work):
            self._busy_seconds += time.perf_counter() - began
        return worked

    def report(self) -> Any:
        return self._guarded(lambda: plain_report(self.block.report())) if self.started else {}

    def status(self) -> dict[str, Any]:
        return {
            "type": type(self.block).__name__,
            "report": self.report(),
            "busy_seconds": self._busy_seconds,
            "rejected": self._rejected,
            "ports": self._traffic.status(),
        }

    def _work(self) -> bool:
        block, worked, drained = self.block, False, True
        for port, inlet, feedback in self.inlets:
            # Feedback is read even when the outputs are full, or a cycle could lock.
            if inlet.queue and (feedback or not self.blocked):
                budget = self.visit_bytes
                while budget > 0 and inlet.queue and block.wants(port):
                    budget -= self._deliver(port, inlet, feedback)
                    worked = True
            if not feedback and (inlet.queue or not inlet.ended):
                drained = False
        if drained and not self._input_ended:
            self._input_ended = worked = True
            block.end_of_input()
        if worked:
            self.due = 0.0
        if not self.blocked and (worked or (self.due is not None and self.due <= self._clock())):
            delay = block.step()
            self.due = None if delay is None else self._clock() + delay
            worked = True
        if worked:
            self._send_emitted()
            if self._input_ended and not self.blocked and not block.busy():
                self.finished, self.due = True, None
                for outlet in self._all_outlets:
                    outlet.ended = True
        return worked

    def _deliver(self, port: str, inlet: MemoryEdge, feedback: bool) -> int:
        """Give the block one message from this input, and return its size in bytes, at least 1."""
        message = inlet.get()
        try:
            if not isinstance(message, Batch):
                self.block.receive_note(port, message)
                return 1
            if not feedback:
                self._meta_in = message.meta
                if inlet.dropped:
                    self._note_dropped(inlet.dropped)
            self._traffic.count(port, message, True)
            if self.taps and (tap := self.taps.get(("input", port))):
                tap(message)
            self.block.receive(port, self.block.inputs[port].conform(message))
            return message.data.nbytes or 1
        except KeyError as error:
            if not (blame := _who_dropped_key(error, inlet.dropped)):
                raise
            raise RunError(f"{describe(error)}{blame}") from error
        except BadBatch as error:
            blame = _who_dropped_key(error, inlet.dropped)
            refusal = f"cannot use what came on input {port!r}: {error}{blame}"
            if not self._tolerant:
                raise RunError(refusal) from error
            self._rejected += 1
            self._missed_keys += bool(blame)
            if self._missed_keys > _REJECTIONS_LOGGED:  # not a stray message, but a block's habit
                raise RunError(refusal) from None
            if self._rejected <= _REJECTIONS_LOGGED:
                log.warning("%s.%s dropped a message: %s%s", self.name, port, error, blame)
            return 1

    def _send_emitted(self) -> None:
        """Check and count what the block emitted, and put it on the outputs and their taps."""
        came_in = self._meta_in
        for port, emitted in self.block.take_emitted():
            message = self._guard.checked(emitted, came_in)
            if not isinstance(message, Batch):
                for outlet in self.outlets[port]:
                    outlet.put(message)
                continue
            meta = message.meta
            self._traffic.count(port, message, False)
            if meta is not came_in and port == "out" and not came_in.keys() <= meta.keys():
                self._note_dropped({key: self.name for key in came_in if key not in meta})
            for part in split_if_oversized(message):
                for outlet in self.outlets[port]:
                    outlet.put(part)
                if self.taps and (tap := self.taps.get(("output", port))):
                    tap(part)
        self._traffic.end_visit()

    def _note_dropped(self, dropped: Dropped) -> None:
        """Remember which block dropped which key of the meta, for a later error message."""
        self._dropped.update(islice(dropped.items(), MAX_DROPPED_KEYS - len(self._dropped)))

    def _guarded(self, call: Callable[[], Any]) -> Any:
        """Call a method of the block, and name the block in any exception."""
        try:
            return call()
        except RunError as error:
            raise RunError(f"block {self.name!r}: {error}") from error
        except (Exception, SystemExit) as error:
            kind = type(self.block).__name__
            raise RunError(f"block {self.name!r} ({kind}) failed: {describe(error)}") from error


def attach(nodes: Mapping[str, Node], edge: Edge, queue: MemoryEdge) -> None:
    """Give the edge's queue to the nodes at its ends, as far as they are in this process."""
    if source := nodes.get(edge.source.block):
        source.outlets[edge.source.name].append(queue)
    if target := nodes.get(edge.target.block):
        target.inlets.append((edge.target.name, queue, edge.feedback))


def _who_dropped_key(error: Exception, dropped: Dropped) -> str:
    """Return the end of an error message that names the block which dropped a missed key."""
    key = error.args[0] if isinstance(error, KeyError | MissingMeta) and error.args else None
    if not isinstance(key, str) or key not in dropped:
        return ""
    return (
        f"; block '{printable(dropped[key][:80])}' dropped that key of the meta: "
        "add keys with batch.with_meta(), which keeps the others"
    )


def take_turn(nodes: list[Node]) -> bool:
    """Visit every node once. Returns whether any did something."""
    worked = False
    for node in nodes:
        worked |= node.visit()
    return worked


def seconds_until_due(nodes: list[Node], longest: float) -> float:
    """Return how long the process may sleep before a block's timer runs out."""
    now = time.monotonic()
    waits = [node.due - now for node in nodes if node.due is not None and not node.blocked]
    return max(0.0, min([longest, *waits]))


def stop_all(nodes: list[Node]) -> None:
    """Stop every node in order, even if one fails to."""
    with ExitStack() as stack:
        for node in reversed(nodes):
            stack.callback(node.stop)


def require_progress(nodes: list[Node]) -> None:
    """After a turn without work, raise if nothing in these nodes can ever happen again."""
    waiting = [node for node in nodes if not node.finished]
    if waiting and all(
        node.blocked or (node.due is None and not node.block.wake_on()) for node in waiting
    ):
        names = ", ".join(node.name for node in waiting)
        raise RunError(f"the flowgraph is stuck: these blocks wait for input forever: {names}")
