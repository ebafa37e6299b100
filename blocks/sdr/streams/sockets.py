"""The two ends of a sample stream to or from another program. Neither ever waits."""

import logging
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import Literal

import numpy as np
import zmq

from ...contract.batch import Batch
from ...contract.block import Block
from ...contract.parameters import param
from ...support.addresses import check_address, ipc_path, is_local
from ...support.binding import bound
from ...support.errors import RunError, failing_as
from ..waiting import WaitTimer
from .messages import ItemType, StreamParser, tag_header

log = logging.getLogger("polarharq")

OUTWARD_ADDRESS = "tcp://127.0.0.1:5556"
INWARD_ADDRESS = "tcp://127.0.0.1:5557"
RETRY_SECONDS = 0.002  # nothing wakes a block when a socket has room again
PATIENCE_USED = 0.9  # the ARQ has the same patience, but these blocks know the cause

_MESSAGE_ITEMS = 1 << 15
_QUEUED_MESSAGES = 32
_MAX_MESSAGE_BYTES = 16 << 20
_READ_ITEMS = 1 << 18
_SECONDS_BEFORE_WARNING = 3.0
_LINGER_MS = 200


class StreamBlock(Block):
    """A block with sockets of its own, and the settings that must match the other program's."""

    item_type: ItemType = param("complex64", "GNU Radio's Complex or Float")
    pattern: Literal["push", "pub"] = param("push", "PUSH and PULL, or PUB and SUB")
    tags: bool = param(False, "messages have a tag header, as with Pass Tags")
    insecure: bool = param(False, "allow binding an address that other hosts can reach")
    patience: float = param(30.0, "seconds to wait for the other program", minimum=0.1)

    def start(self) -> None:
        self._context = zmq.Context()
        self._sockets = ExitStack()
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
        path = ipc_path(check_address(address))
        if bind and path and Path(path).exists() and not Path(path).is_socket():
            raise ValueError(f"{path!r} is not a socket, and binding {address} would delete it")
        if bind and not is_local(address) and not self.insecure:
            raise ValueError(
                f"other hosts could reach {address}, and this stream has neither authentication "
                "nor encryption: bind 127.0.0.1, or set the block's parameter insecure=true"
            )

    def _check_samples(self, batch: Batch) -> None:
        if batch.data.dtype.kind == "c" and self.item_type == "float32":
            raise RunError("complex samples do not fit a float32 stream: set item_type=complex64")

    def _open_reader(self, address: str, bind: bool) -> "StreamReader":
        socket = self._socket(zmq.PULL if self.pattern == "push" else zmq.SUB)
        if self.pattern == "pub":
            socket.subscribe(b"")
        self._attach(socket, address, bind)
        return StreamReader(socket, StreamParser(self.item_type, self.tags))

    def _open_writer(self, address: str, bind: bool) -> "StreamWriter":
        socket = self._socket(zmq.PUSH if self.pattern == "push" else zmq.XPUB)
        if self.pattern == "pub":
            socket.setsockopt(zmq.XPUB_NODROP, 1)
        socket.setsockopt(zmq.IMMEDIATE, 1)  # or an absent peer would seem to take messages
        self._attach(socket, address, bind)
        return StreamWriter(socket, self.item_type, self.tags)

    def _attach(self, socket: zmq.Socket, address: str, bind: bool) -> None:
        if bind:
            self._sockets.enter_context(bound(socket, address, "; only one end may bind"))
            return
        socket.ipv6 = "[" in address
        with failing_as(f"cannot connect to {address}", RunError, zmq.ZMQError):
            socket.connect(address)

    def _socket(self, kind: int) -> zmq.Socket:
        socket = self._sockets.enter_context(self._context.socket(kind))
        socket.hwm = _QUEUED_MESSAGES
        socket.setsockopt(zmq.MAXMSGSIZE, _MAX_MESSAGE_BYTES)
        socket.setsockopt(zmq.LINGER, _LINGER_MS)
        return socket

    def _warn_if_unread(self, writer: "StreamWriter", address: str) -> None:
        if self._wait.seconds >= _SECONDS_BEFORE_WARNING and not (writer.sent or self._warned):
            log.warning("waiting for GNU Radio to take samples at %s", address)
            self._warned = True


class StreamReader:
    """Takes the samples out of a socket's messages, and keeps their `count`."""

    def __init__(self, socket: zmq.Socket, parser: StreamParser) -> None:
        self.socket, self.parser = socket, parser
        self.count = 0

    def read(self) -> np.ndarray:
        """Return the samples that have arrived, up to a limit."""
        chunks: list[np.ndarray] = []
        limit = self.count + _READ_ITEMS
        while self.count < limit and len(chunks) < 8 * _QUEUED_MESSAGES:
            try:
                message = self.socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                break
            # A PUB Sink with a filter key sends that as a first part.
            is_key = self.socket.getsockopt(zmq.RCVMORE)
            chunks.append(np.empty(0, np.float32) if is_key else self.parser.items(message))
            self.count += len(chunks[-1])
        return np.concatenate(chunks) if chunks else np.empty(0, np.float32)


class StreamWriter:
    """Queues whatever is put, so its owner must stop putting while `queued`."""

    def __init__(self, socket: zmq.Socket, item_type: ItemType, tags: bool) -> None:
        self._socket, self._tags = socket, tags
        self._dtype = np.dtype(item_type).newbyteorder("<")
        self._queue: deque[np.ndarray] = deque()
        self._subscriptions = 0
        self._last: zmq.MessageTracker | None = None
        self.sent = 0

    @property
    def queued(self) -> bool:
        return bool(self._queue)

    @property
    def drained(self) -> bool:
        """Whether all has left this process, so that closing the socket loses nothing."""
        return not self._queue and (self._last is None or self._last.done)

    def put(self, samples: np.ndarray) -> None:
        items = samples.astype(self._dtype, copy=False).ravel()
        self._queue.extend(
            items[start : start + _MESSAGE_ITEMS] for start in range(0, len(items), _MESSAGE_ITEMS)
        )

    def send(self) -> bool:
        """Send what the socket takes. Returns whether it took any."""
        before = self.sent
        while self._queue and self._has_listener():
            items = self._queue[0]
            header = tag_header(self.sent) if self._tags else b""
            frame = zmq.Frame(header + items.tobytes(), track=True, copy=False)
            try:
                self._last = self._socket.send(frame, zmq.NOBLOCK, copy=False, track=True)
            except zmq.Again:
                break
            self.sent += len(self._queue.popleft())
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
