"""The client's side of the control protocol. See docs/watching.md."""

import time
from collections.abc import Iterator
from typing import Any

import zmq

from ....blocks.contract import Batch, Message
from ....blocks.support.addresses import check_address
from ....blocks.support.errors import RunError
from ..transport import wire
from ..transport.handshakes import HandshakeMonitor
from ..transport.run_folder import running_graphs
from ..transport.sockets import Sockets, try_receive, try_send
from ..transport.untrusted import check_nesting, quoted

_POLL_SECONDS = 0.05
_OPEN_TAP_REQUESTS = 16  # so that a burst is not missed while a request is on its way
_ASK_AGAIN_AFTER = 5.0  # a flowgraph with many clients forgets the requests of the oldest


class Ended(RunError):
    """The flowgraph was there, and no longer is."""


def find_flowgraph(where: str | None, patience: float) -> str:
    """Return the control address for an address, a process id, or the one flowgraph here."""
    if where is not None and not where.isdecimal():
        return check_address(where)
    deadline = time.monotonic() + patience
    while True:
        found = {pid: at for pid, at in running_graphs().items() if pid == int(where or pid)}
        if len(found) > 1:
            pids = ", ".join(map(str, sorted(found)))
            raise ValueError(f"several flowgraphs run here: name one by its process id: {pids}")
        if found:
            return next(iter(found.values()))
        if time.monotonic() > deadline:
            which = f"as process {where}" if where else "on this host"
            raise RunError(f"no flowgraph of yours runs {which}; give its --control address")
        time.sleep(_POLL_SECONDS)


class Control:
    """A client's connection to a flowgraph. Its answers may come from afar, and are not trusted.

    A flowgraph that is our `own` has our key.
    """

    def __init__(self, sockets: Sockets, address: str, patience: float, own: bool = False) -> None:
        self._socket, self._monitor = sockets.dial(address, None if own else "flowgraph")
        self._handshakes = HandshakeMonitor(self._monitor, sockets.keys is not None)
        self._address, self._patience = address, patience
        self._answered = False
        self._open_taps, self._tapped_at = 0, 0.0

    def close(self) -> None:
        """Drop the connection, and with it any answers that are still to come."""
        self._socket.close()
        self._monitor.close()

    def status(self) -> dict[str, Any]:
        status = self._exchange("status", "status").get("status")
        if not isinstance(status, dict):
            raise RunError(f"{self._address} answers with no status")
        return status

    def graph(self) -> Any:
        """Return the flowgraph's description of itself, or None if it is too old to give one."""
        try:
            return self._exchange("graph", "graph").get("graph")
        except ValueError:
            return None

    def set(self, target: str, value: Any) -> None:
        self._exchange("set", "ok", target=target, value=value)

    def batches(self, port: str) -> Iterator[tuple[int, Batch]]:
        """Yield a port's batches with their numbers on the edge. More are asked for as needed."""
        self.status()
        while True:
            yield from self.sample(port, _OPEN_TAP_REQUESTS)
            self._wait(None)  # an edge may be idle for as long as its flowgraph is there

    def sample(self, port: str, count: int, **limits: int) -> list[tuple[int, Batch]]:
        """Return the numbered batches since the last call, and keep `count` requests open.

        A connection samples one port and does nothing else, since a batch does not name its port.
        """
        batches = []
        while (parts := try_receive(self._socket)) is not None:
            header, batch = self._decoded(parts)
            if isinstance(batch, Batch):
                batches.append((header["seq"], batch))
                self._open_taps, self._tapped_at = max(self._open_taps - 1, 0), time.monotonic()
            else:
                self._open_taps = 0
                if header.get("retry") is not True:
                    raise ValueError(_reason(header))
                time.sleep(_POLL_SECONDS)
        if time.monotonic() > self._tapped_at + _ASK_AGAIN_AFTER:
            self._open_taps = min(self._open_taps, count - 1)
        if (more := count - self._open_taps) > 0:
            request = wire.pack_header("tap", port=port, count=more, **limits)
            self._socket.poll(int(1000 * _POLL_SECONDS), zmq.POLLOUT)  # it may still be connecting
            if try_send(self._socket, [request]):
                self._open_taps, self._tapped_at = count, time.monotonic()
        return batches

    def _exchange(self, kind: str, expected: str, **fields: Any) -> dict[str, Any]:
        """Send a request, again if the flowgraph says to retry, and return the expected answer."""
        deadline = time.monotonic() + self._patience
        while True:
            request = [wire.pack_header(kind, **fields)]
            while not (try_send(self._socket, request) or self._socket.poll(0)):
                self._wait(deadline)
            while (parts := try_receive(self._socket)) is None:
                self._wait(deadline)
            self._answered = True
            if (header := self._decoded(parts)[0])["kind"] == expected:
                return header
            reason = _reason(header)
            if header.get("retry") is not True:
                raise ValueError(reason)
            if time.monotonic() > deadline:
                raise RunError(reason)
            time.sleep(_POLL_SECONDS)

    def _wait(self, deadline: float | None) -> None:
        if self._socket.poll(int(1000 * _POLL_SECONDS)):
            return
        if self._answered and not self._socket.poll(0, zmq.POLLOUT):
            raise Ended(f"the flowgraph at {self._address} has ended")
        if refusal := self._handshakes.refusal(self._answered):
            raise RunError(f"the flowgraph at {self._address} {refusal}")
        if deadline is not None and time.monotonic() > deadline:
            hint = ": handshakes fail, so check --key and --trust" * bool(self._handshakes.failures)
            raise RunError(f"no answer from {self._address} in {self._patience:g} s{hint}")

    def _decoded(self, parts: list[Any]) -> tuple[dict[str, Any], Message | None]:
        """Return an answer's checked header, and its batch if it is one."""
        try:
            check_nesting(header := wire.unpack_header(parts))
            is_batch = header["kind"] == "batch" and wire.field(header, "seq", int) >= 0
            return header, wire.decode(header, parts) if is_batch else None
        except wire.WireError as error:
            raise RunError(f"cannot use the answer from {self._address}: {error}") from None


def _reason(header: dict[str, Any]) -> str:
    return quoted(str(header.get("reason", "the answer is of another kind")))
