"""Opening sockets with our limits and keys, and moving messages without waiting."""

from collections.abc import Sequence
from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any

import zmq

from ....blocks.support.addresses import is_local, tcp_host
from ....blocks.support.binding import bound
from ....blocks.support.errors import RunError
from .keys import Keys
from .untrusted import LimitedWarnings
from .wire import MAX_PART_BYTES, MAX_PARTS

# As plain numbers, since arithmetic on pyzmq's flag enums costs as much as a send.
_NOW = int(zmq.DONTWAIT)
_NOW_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)

_OPTIONS = {
    zmq.LINGER: 0,
    zmq.MAXMSGSIZE: MAX_PART_BYTES,
    zmq.RCVHWM: 256,
    zmq.SNDHWM: 256,
    # The kernel finds a peer whose host vanished: by keep-alive on an idle connection, and by this
    # time-out on one with data under way. ZeroMQ's own heartbeats stay off.
    zmq.TCP_MAXRT: 25_000,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 10,
    zmq.TCP_KEEPALIVE_INTVL: 3,
    zmq.TCP_KEEPALIVE_CNT: 5,
}
# An inproc address can be reached only from the context that bound it.
_INPROC_LISTENERS: dict[str, zmq.Context] = {}


def require_safe_bind(address: str, keys: Keys | None, insecure: bool) -> None:
    if not (is_local(address) or keys or insecure):
        raise ValueError(
            f"other hosts could reach {address}: give --key and --trust (see `polarharq keygen`), "
            "or --insecure to admit anyone"
        )


class Sockets(ExitStack):
    """A ZeroMQ context whose sockets all have the same keys, and which cleans up after itself."""

    def __init__(self, keys: Keys | None = None) -> None:
        super().__init__()
        self._bindings = self.enter_context(ExitStack())  # undone last, once the sockets are closed
        self.context, self.keys = zmq.Context(), keys
        self.callback(self.context.term)
        self._authenticator: Any = None
        self._warnings = LimitedWarnings()

    def open(self, kind: int, context: zmq.Context | None = None) -> zmq.Socket:
        socket = self.enter_context((context or self.context).socket(kind))
        for option, value in _OPTIONS.items():
            socket.setsockopt(option, value)
        return socket

    def listen(self, address: str) -> zmq.Socket:
        """Return a bound ROUTER, on which sending to a peer that is gone fails."""
        socket = self.open(zmq.ROUTER)
        socket.router_mandatory = 1
        if address.startswith("inproc://"):
            socket.bind(address)
            _INPROC_LISTENERS[address] = self.context
            self._bindings.callback(_INPROC_LISTENERS.pop, address)
            return socket
        if self.keys is not None:
            self._authenticate()
            socket.curve_secretkey, socket.curve_server = self.keys.secret, True
            socket.zap_domain = b"polarharq"
        self._bindings.enter_context(bound(socket, address))
        return socket

    def dial(self, address: str, peer: str | None = None) -> tuple[zmq.Socket, zmq.Socket]:
        """Return a DEALER that queues nothing while unconnected, and a monitor of its handshakes.

        Without a `peer`, the other end is this very program and has our own key.
        """
        socket = self.open(zmq.DEALER, _INPROC_LISTENERS.get(address))
        socket.immediate = 1
        socket.reconnect_ivl = 50
        socket.ipv6 = address.startswith("tcp://") and ":" in tcp_host(address)
        if self.keys is not None:
            socket.curve_secretkey, socket.curve_publickey = self.keys.secret, self.keys.public
            socket.curve_serverkey = self.keys.server_key(peer) if peer else self.keys.public
        monitor = socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_AUTH
            | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
            | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        )
        self.enter_context(monitor)
        self.callback(socket.close)  # first, or its next event would find no monitor, and block
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            raise RunError(f"cannot connect to {address}: {error.strerror}") from None
        return socket, monitor

    def _admits(self, domain: str, key: bytes) -> bool:
        """Say whether to admit a client with this public key."""
        admitted = self.keys is not None and self.keys.admits(key)
        if not admitted:
            self._warnings.say(f"turned away a client whose key is not trusted: {key.decode()}")
        return admitted

    def _authenticate(self) -> None:
        """Start the authenticator, without which CURVE admits whoever knows our public key."""
        if self._authenticator is None:
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = authenticator = ThreadAuthenticator(self.context)
            judge = SimpleNamespace(callback=self._admits)
            authenticator.configure_curve_callback("polarharq", judge)
            authenticator.start()
            self.callback(authenticator.stop)


def try_send(socket: zmq.Socket, parts: Sequence[Any]) -> bool:
    """Send the parts if that needs no waiting. ZeroMQ takes all or none."""
    try:
        for part in parts[:-1]:
            socket.send(part, _NOW_MORE, False)
        socket.send(parts[-1], _NOW, False)
    except zmq.ZMQError as error:
        if error.errno in (zmq.EAGAIN, zmq.EHOSTUNREACH):
            return False
        raise
    return True


def is_connected(router: zmq.Socket, route: list[bytes], probe: bytes) -> bool:
    """Say whether a ROUTER's peer is still there, by sending it a harmless message."""
    try:
        router.send_multipart([*route, probe], _NOW)
    except zmq.ZMQError as error:
        return error.errno != zmq.EHOSTUNREACH
    return True


def try_receive(socket: zmq.Socket) -> list[zmq.Frame] | None:
    """Return the next message, if any. If it has too many parts, keep only enough to show that."""
    try:
        parts = [part := socket.recv(_NOW, False)]
    except zmq.Again:
        return None
    while part.more:
        part = socket.recv(_NOW, False)
        if len(parts) <= MAX_PARTS + 1:
            parts.append(part)
    return parts
