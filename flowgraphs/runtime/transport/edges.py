"""The ends of edges that go through ZeroMQ.

Between processes, flow control is by credit. Messages are numbered from 0. The reader reports how
many it has taken, and the writer stays at most `CREDIT` messages and a number of bytes ahead of
that. So a reader can always empty its socket, and one full edge never holds up another on the same
connection.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from mmap import mmap
from typing import Any

import numpy as np
import zmq
import zmq.backend

from ....blocks.contract import Batch, Message, keys
from ....blocks.support.memory import Allocator
from ..execution.scheduler import MAX_DROPPED_KEYS, MemoryEdge
from . import int8_samples, wire
from .shared_memory import ArenaReader, ArenaWriter
from .sockets import Sockets

CREDIT = 32  # messages that a writer may be ahead of the reader on an edge between processes
_BYTES_AHEAD = 40 << 20  # likewise: bounds memory, yet covers the pauses of a paced TCP
_SHARED_BYTES_AHEAD = 20 << 20  # with no such pauses, less keeps the memory warm
# pyzmq frees a lent buffer from another thread, which costs more than copying this many bytes.
_CHEAPER_TO_COPY = 1 << 18
_MORE = int(zmq.SNDMORE)
_send: Any = zmq.backend.Socket.send  # without the Python wrapper, whose extras we do not use


class InprocEdge(MemoryEdge):
    """Both ends of an edge within a process. The queue has an item for each message in the socket.

    That item is the message's scheme: kilobytes that never change, and that blocks look up by their
    hash. So they are neither copied nor hashed again.
    """

    def __init__(self, sockets: Sockets) -> None:
        super().__init__()
        self._writer, self._reader = sockets.open(zmq.PAIR), sockets.open(zmq.PAIR)
        self._writer.sndhwm = self._reader.rcvhwm = 0  # the scheduler pauses the writer instead
        self._reader.bind(address := f"inproc://edge-{id(self)}")
        self._writer.connect(address)
        self._writer.copy_threshold = _CHEAPER_TO_COPY

    def put(self, message: Message) -> None:
        meta = message.meta
        scheme = meta.get(keys.SCHEME)
        *parts, last = wire.encode_local(message, {**meta, keys.SCHEME: None} if scheme else meta)
        for part in parts:
            _send(self._writer, part, _MORE, False)
        _send(self._writer, last, 0, not parts)
        self.queue.append(scheme)

    def get(self) -> Message:
        return wire.decode_local(self._reader.recv, self.queue.popleft())


class RemoteOutlet(MemoryEdge):
    """The writing end of an edge to another process. Its queue holds what waits for credit."""

    def __init__(
        self,
        name: str,
        port_type: str,
        feedback: bool,
        send: Callable[[list[Any]], bool],
        arena: mmap | None = None,
    ) -> None:
        super().__init__()
        self.name, self.port_type, self.feedback = name, port_type, feedback
        self._send = send
        self._shared = None if arena is None else ArenaWriter(arena)
        self.allocate: Allocator = self._shared.allocate if self._shared else np.empty
        self._bytes_ahead = _BYTES_AHEAD if arena is None else _SHARED_BYTES_AHEAD
        self._sent = self._taken = 0
        self._sizes_ahead: deque[int] = deque()
        self.end_confirmed = False

    @property
    def all_sent(self) -> bool:
        return self.ended and not self.queue

    @property
    def all_taken(self) -> bool:
        return self.all_sent and self._taken == self._sent

    def put(self, message: Message) -> None:
        if isinstance(message, Batch) and self.port_type.endswith(int8_samples.TYPE_SUFFIX):
            message = int8_samples.quantised(message)
        self.queue.append(message)
        self.flush()

    def flush(self) -> None:
        """Send waiting messages, as far as the credit and the socket allow."""
        while self.queue and self._has_credit():
            fields = {"dropped": self.dropped} if self.dropped else {}
            share = partial(self._shared.place, self._sent) if self._shared else None
            parts = wire.encode(self.queue[0], share, edge=self.name, seq=self._sent, **fields)
            if not self._send(parts):
                if self._shared:
                    self._shared.cancel(self._sent)
                return
            self._sizes_ahead.append(_size(self.queue.popleft()))
            self._sent += 1

    def _has_credit(self) -> bool:
        ahead = self._sent - self._taken
        while len(self._sizes_ahead) > ahead:
            self._sizes_ahead.popleft()
        return ahead < CREDIT and sum(self._sizes_ahead) < self._bytes_ahead

    def state(self) -> dict[str, Any]:
        """Return what our hello says about this edge."""
        return {"type": self.port_type, "sent": self._sent, "ended": self.all_sent}

    def learn(self, state: dict[str, Any]) -> None:
        """Take what the reader's hello says about this edge."""
        self._taken = min(state["taken"], self._sent)
        self.end_confirmed = self.all_sent and state["ended"]
        if self._shared and "held" in state:
            self._shared.learn(self._taken, state["held"])


class RemoteInlet(MemoryEdge):
    """The reading end of an edge from another process."""

    def __init__(
        self, name: str, port_type: str, feedback: bool, arena: mmap | None = None
    ) -> None:
        super().__init__()
        self._shared = None if arena is None else ArenaReader(arena)
        self._bytes_to_report = _BYTES_AHEAD // 16 if arena is None else _SHARED_BYTES_AHEAD // 3
        self.name, self.port_type, self.feedback = name, port_type, feedback
        self._next: int | None = None
        self._reported = self._bytes_unreported = 0
        self.lost = 0

    @property
    def taken(self) -> int:
        return (self._next or 0) - len(self.queue)

    @property
    def owes_credit(self) -> bool:
        """Say whether so much has been taken that the writer should hear of it now."""
        many = self.taken - self._reported >= CREDIT // 4
        return many or self._bytes_unreported >= self._bytes_to_report

    def get(self) -> Message:
        message = super().get()
        self._bytes_unreported += _size(message)
        return int8_samples.restored(message) if isinstance(message, Batch) else message

    def receive(self, header: dict[str, Any], parts: list[Any], untrusted: bool) -> None:
        """Check and decode a message from the socket, and queue it for the block."""
        seq = wire.field(header, "seq", int)
        # Twice the credit: a restarted writer does not know what its forerunner left here.
        if len(self.queue) >= 2 * CREDIT or self.ended or not (self._next or 0) <= seq < 2**62:
            raise wire.WireError(f"a message on {self.name!r} is out of turn")
        if self._shared and "shared" in header:
            parts = self._shared.resolve_parts(seq, header["shared"], parts)
        if isinstance(message := wire.decode(header, parts), Batch) and untrusted:
            wire.check_identity(message)
        self._skip_to(seq)
        self._next = seq + 1
        self.put(message)
        # The writer's word on who dropped which key of the meta only serves error messages.
        if type(dropped := header.get("dropped")) is dict and len(dropped) <= MAX_DROPPED_KEYS:
            self.dropped = {key: name for key, name in dropped.items() if type(name) is str}

    def restart(self) -> None:
        """Forget the count of messages, since another writer has taken over with its own."""
        self._next, self._reported = None, 0

    def state(self) -> dict[str, Any]:
        """Return what our hello says about this edge."""
        state = {"type": self.port_type, "taken": self.taken, "ended": self.ended, "int8": True}
        return state | {"held": self._shared.held()} if self._shared else state

    def mark_reported(self) -> None:
        """Note that the present state is on its way to the writer."""
        self._reported, self._bytes_unreported = self.taken, 0

    def learn(self, state: dict[str, Any]) -> None:
        """Take what the writer's hello says about this edge."""
        self._skip_to(state["sent"])
        self.ended |= state["ended"]

    def _skip_to(self, seq: int) -> None:
        """Expect message `seq` next, and count those that were skipped as lost."""
        if self._next is not None:
            if seq > self._next + 2 * CREDIT:  # believed, it would put all that follow out of turn
                raise wire.WireError(f"the count on {self.name!r} is beyond the writer's credit")
            self.lost += max(seq - self._next, 0)
        self._next = max(seq, self._next or 0)


def _size(message: Message) -> int:
    return message.data.nbytes if isinstance(message, Batch) else 0
