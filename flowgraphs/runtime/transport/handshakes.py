"""The reason why a connection fails in its handshake, which ZeroMQ tells only to a monitor."""

import socket
from contextlib import suppress

import zmq

from ....blocks.support.addresses import ipc_path, tcp_host
from .sockets import try_receive

_HANG_UPS_BETWEEN_PROBES = 15
_PROBE_SECONDS = 0.5
_WRONG_KEY = "its key is not the one we trust, or it has none"
_NO_KEY = "it wants a key, or is another kind of program"
_SIGNATURE = b"\xff"  # the first byte that a ZeroMQ socket sends, unasked


class HandshakeMonitor:
    """A reader of the monitor socket that `Sockets.dial` returns."""

    def __init__(self, monitor: zmq.Socket, keyed: bool) -> None:
        self._monitor = monitor
        self._advice = f"fails the handshake: {_WRONG_KEY if keyed else _NO_KEY}"
        self.failures = self._failures_at_probe = 0
        self._listener_is_there = False

    def refusal(self, ever_succeeded: bool) -> str | None:
        """Say what is wrong with the listener, once it is clear that no further call will help."""
        address = ""
        while (parts := try_receive(self._monitor)) is not None:
            event, address = parts[0].buffer[:2].cast("H")[0], parts[1].bytes.decode()
            self.failures += 1
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                return "does not trust our key"
            if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                return self._advice
        # A listener that cannot read our handshake may just hang up, as a tunnel to nowhere does.
        due = self.failures >= self._failures_at_probe + _HANG_UPS_BETWEEN_PROBES
        if due and address and not ever_succeeded:
            if self._listener_is_there:
                return self._advice
            self._listener_is_there, self._failures_at_probe = (
                _is_zeromq(address),
                self.failures,
            )
        return None


def _is_zeromq(address: str) -> bool:
    """Say whether a ZeroMQ socket answers at the address."""
    if ipc_path(address) is not None:
        return True  # no tunnel is likely there
    with suppress(OSError, ValueError):
        host_and_port = tcp_host(address), int(address.rpartition(":")[2])
        with socket.create_connection(host_and_port, _PROBE_SECONDS) as probe:
            return probe.recv(1) == _SIGNATURE
    return False
