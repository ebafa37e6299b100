"""The two ends of a sample stream to or from another program. Neither ever waits."""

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
from ...support.errors import RunError
from .stream_format import ItemType, StreamParser, tag_header

OUTWARD_ADDRESS = "tcp://127.0.0.1:5556"
INWARD_ADDRESS = "tcp://127.0.0.1:5557"
RETRY_SECONDS = 0.002  # nothing wakes a block when a socket has room again

_MESSAGE_ITEMS = 1 << 15
_QUEUED_MESSAGES = 32
_MAX_MESSAGE_BYTES = 16 << 20
_READ_ITEMS = 1 << 18
_LONGEST_STEP = 0.5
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
        self._waited = 0.0
        self._waiting_since: float | None = None
        try:
            self._open_streams()
        except BaseException:
            self.stop()
            raise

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
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise RunError(f"cannot connect to {address}: {cause}") from None

    def _socket(self, kind: int) -> zmq.Socket:
        socket = self._sockets.enter_context(self._context.socket(kind))
        socket.hwm = _QUEUED_MESSAGES
        socket.setsockopt(zmq.MAXMSGSIZE, _MAX_MESSAGE_BYTES)
        socket.setsockopt(zmq.LINGER, _LINGER_MS)
        return socket

    def _count_waiting(self, waiting: bool) -> None:
        """Add to `_waited`. A long gap between steps is this process's pause, not the peer's."""
        now = self.clock()
        if self._waiting_since is not None:
            self._waited += min(now - self._waiting_since, _LONGEST_STEP)
        self._waiting_since = now if waiting else None

    def _restart_waiting(self) -> None:
        self._waited, self._waiting_since = 0.0, None


class StreamReader:
    def __init__(self, socket: zmq.Socket, parser: StreamParser) -> None:
        self.socket, self.parser = socket, parser
        self.count = 0

    def read(self) -> np.ndarray:
        """The samples that have arrived, up to a limit."""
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
        self.count = self.sent = 0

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
        self.count += len(items)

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
        """A publisher would discard what it sends before anybody has subscribed."""
        if self._socket.type != zmq.XPUB:
            return True
        for _ in range(_QUEUED_MESSAGES):
            if not self._socket.poll(0):
                break
            self._subscriptions += {b"\x01": 1, b"\x00": -1}.get(self._socket.recv(), 0)
        return self._subscriptions > 0
