"""The two ends of a sample stream to or from another program. Neither ever waits."""

import logging
from collections import deque
from contextlib import ExitStack
from typing import Any, Literal

import numpy as np
import zmq

from ...contract import Batch, Block, param
from ...support.addresses import check_address, is_local
from ...support.binding import bound
from ...support.errors import RunError, failing_as
from ..waiting import WaitTimer
from .messages import ItemType, StreamParser, tag_header

log = logging.getLogger("polarharq")

OUTWARD_ADDRESS = "tcp://127.0.0.1:5556"
INWARD_ADDRESS = "tcp://127.0.0.1:5557"
RETRY_SECONDS = 0.002  # nothing wakes a block when a socket has room again
_PATIENCE_USED = 0.9  # the ARQ has the same patience, but these blocks know the cause

_MESSAGE_ITEMS = 1 << 15
_QUEUED_MESSAGES = 32
_READ_ITEMS = 1 << 18
_SECONDS_BEFORE_WARNING = 3.0
# Without IMMEDIATE, an absent peer would seem to take messages.
_OPTIONS = {zmq.MAXMSGSIZE: 16 << 20, zmq.LINGER: 200, zmq.IMMEDIATE: 1}
_OPTIONS_BY_KIND: dict[int, Any] = {zmq.SUB: {zmq.SUBSCRIBE: b""}, zmq.XPUB: {zmq.XPUB_NODROP: 1}}


class StreamBlock(Block):
    """A block with sockets of its own, and the settings that must match the other program's."""

    item_type: ItemType = param("complex64", "GNU Radio's Complex or Float")
    pattern: Literal["push", "pub"] = param("push", "PUSH and PULL, or PUB and SUB")
    tags: bool = param(False, "messages have a tag header, as with Pass Tags")
    insecure: bool = param(False, "allow binding an address that other hosts can reach")
    patience: float = param(30.0, "seconds to wait for the other program", minimum=0.1)

    def start(self) -> None:
        self._context, self._sockets = zmq.Context(), ExitStack()
        self._sockets.callback(self._context.term)
        self._wait, self._warned = WaitTimer(self.clock), False
        with self._sockets:  # closes what was opened, should the rest fail
            self._open_streams()
            self._sockets = self._sockets.pop_all()

    def stop(self) -> None:
        self._sockets.close()

    def _open_streams(self) -> None:
        raise NotImplementedError

    def _check_address(self, address: str, bind: bool) -> None:
        check_address(address)
        if bind and not is_local(address) and not self.insecure:
            raise ValueError(
                f"other hosts could reach {address}, and this stream has neither authentication "
                "nor encryption: bind 127.0.0.1, or set the block's parameter insecure=true"
            )

    def _check_samples(self, batch: Batch) -> None:
        if batch.data.dtype.kind == "c" and self.item_type == "float32":
            raise RunError("complex samples do not fit a float32 stream: set item_type=complex64")

    def _open_reader(self, address: str, bind: bool) -> "StreamReader":
        socket = self._socket(zmq.PULL if self.pattern == "push" else zmq.SUB, address, bind)
        return StreamReader(socket, self.item_type, self.tags)

    def _open_writer(self, address: str, bind: bool) -> "StreamWriter":
        socket = self._socket(zmq.PUSH if self.pattern == "push" else zmq.XPUB, address, bind)
        return StreamWriter(socket, self.item_type, self.tags)

    def _socket(self, kind: int, address: str, bind: bool) -> zmq.Socket:
        socket = self._sockets.enter_context(self._context.socket(kind))
        socket.hwm, socket.ipv6 = _QUEUED_MESSAGES, "[" in address
        for option, value in (_OPTIONS | _OPTIONS_BY_KIND.get(kind, {})).items():
            socket.setsockopt(option, value)
        if bind:
            self._sockets.enter_context(bound(socket, address, "; only one end may bind"))
        else:
            with failing_as(f"cannot connect to {address}", RunError, zmq.ZMQError):
                socket.connect(address)
        return socket

    def _is_out_of_patience(self, writer: "StreamWriter", address: str) -> bool:
        """Count the time for which this block is busy, and warn once if nothing has been taken."""
        waited = self._wait.tick(self.busy())
        if waited >= _SECONDS_BEFORE_WARNING and not (writer.sent or self._warned):
            log.warning("waiting for GNU Radio to take samples at %s", address)
            self._warned = True
        return self.busy() and waited >= _PATIENCE_USED * self.patience

    def _nobody_took(self, address: str) -> str:
        return (
            f"nothing took samples at {address} for {self._wait.seconds:.3g} s: is GNU Radio's ZMQ "
            f"{'PULL' if self.pattern == 'push' else 'SUB'} Source there, and does only one bind?"
        )


class StreamReader(StreamParser):
    """Takes the samples out of a socket's messages, and keeps their `count`."""

    def __init__(self, socket: zmq.Socket, item_type: ItemType, tags: bool) -> None:
        super().__init__(item_type, tags)
        self.socket, self.count = socket, 0

    def read(self) -> np.ndarray:
        """Return the samples that have arrived, up to a limit."""
        chunks, limit = [np.empty(0, np.float32)], self.count + _READ_ITEMS
        while self.count < limit and len(chunks) < 8 * _QUEUED_MESSAGES and self.socket.poll(0):
            # A PUB Sink with a filter key sends that as a first part.
            chunks.append(self.items(self.socket.recv_multipart()[-1]))
            self.count += len(chunks[-1])
        return np.concatenate(chunks)


class StreamWriter:
    """Queues whatever is put, so its owner must stop putting while the `queue` holds any."""

    def __init__(self, socket: zmq.Socket, item_type: ItemType, tags: bool) -> None:
        self._socket, self._tags = socket, tags
        self._dtype = np.dtype(item_type).newbyteorder("<")
        self.queue: deque[np.ndarray] = deque()
        self._last: zmq.MessageTracker | None = None
        self.sent = self._subscriptions = 0

    @property
    def drained(self) -> bool:
        """Whether all has left this process, so that closing the socket loses nothing."""
        return not self.queue and (self._last is None or self._last.done)

    def put(self, samples: np.ndarray) -> None:
        items = samples.astype(self._dtype, copy=False).ravel()
        self.queue += np.split(items, range(_MESSAGE_ITEMS, len(items), _MESSAGE_ITEMS))

    def send(self) -> bool:
        """Send what the socket takes. Returns whether it took any."""
        before = self.sent
        while self.queue and self._has_listener():
            header = tag_header(self.sent) if self._tags else b""
            frame = zmq.Frame(header + self.queue[0].tobytes(), track=True, copy=False)
            try:
                self._last = self._socket.send(frame, zmq.NOBLOCK, copy=False, track=True)
            except zmq.Again:
                break
            self.sent += len(self.queue.popleft())
        return self.sent > before

    def _has_listener(self) -> bool:
        """Tell whether anybody has subscribed. Until then, a publisher discards what it sends."""
        if self._socket.type != zmq.XPUB:
            return True
        for _ in range(_QUEUED_MESSAGES):
            if not self._socket.poll(0):
                break
            self._subscriptions += {b"\x01": 1, b"\x00": -1}.get(self._socket.recv(), 0)
        return self._subscriptions > 0
