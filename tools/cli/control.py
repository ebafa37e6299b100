"""The client's side of the control protocol, for `monitor` and `tap`. See docs/watching.md."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, repeat
from typing import Any

import click
import zmq

from ...blocks.contract.batch import Batch
from ...blocks.support.addresses import check_address
from ...blocks.support.errors import RunError
from ...flowgraphs.runtime.transport import wire
from ...flowgraphs.runtime.transport.handshakes import Handshakes
from ...flowgraphs.runtime.transport.run_folder import running_graphs
from ...flowgraphs.runtime.transport.sockets import Sockets, try_receive, try_send
from ...flowgraphs.runtime.transport.untrusted import check_nesting, quoted
from .flags import key_flags, keys_from, patience_flag

_PATIENCE = 10.0
_POLL_SECONDS = 0.05
_OPEN_TAP_REQUESTS = 16  # so that a burst is not missed while a request is on its way


class Ended(RunError):
    """The flowgraph was there, and no longer is."""


def control_flags() -> list[click.Parameter]:
    return [
        click.Argument(["where"], required=False, metavar="[ADDRESS|PID]"),
        patience_flag("the flowgraph", _PATIENCE),
        *key_flags(),
    ]


@contextmanager
def connected(arguments: Mapping[str, Any]) -> Iterator["Control"]:
    """A connection to the flowgraph that the values of `control_flags` name."""
    keys, patience = keys_from(arguments), arguments["patience"] or _PATIENCE
    address = _address(arguments["where"], patience)
    with Sockets(keys) as sockets:
        yield Control(sockets, address, patience)


def _address(where: str | None, patience: float) -> str:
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
    """Whatever comes back may be from another host, so nothing in it is trusted."""

    def __init__(self, sockets: Sockets, address: str, patience: float) -> None:
        self._socket, monitor = sockets.dial(address, "flowgraph")
        self._handshakes = Handshakes(monitor, sockets.keys is not None)
        self._address, self._patience = address, patience
        self._answered = False

    def status(self) -> dict[str, Any]:
        status = self._exchange("status", "status")[0].get("status")
        if not isinstance(status, dict):
            raise RunError(f"{self._address} answers with no status")
        return status

    def set(self, target: str, value: str) -> None:
        self._exchange("set", "ok", target=target, value=value)

    def batches(self, port: str) -> Iterator[tuple[int, Batch]]:
        """Batches with their numbers on the edge. More are asked for as they are used."""
        self.status()
        for count in chain([_OPEN_TAP_REQUESTS], repeat(1)):
            header, parts = self._exchange("tap", "batch", port=port, count=count)
            with self._checked():
                batch = wire.decode(header, parts)
                seq = wire.field(header, "seq", int)
            assert isinstance(batch, Batch)
            yield seq, batch

    def _exchange(
        self, kind: str, expected: str, **fields: Any
    ) -> tuple[dict[str, Any], list[Any]]:
        deadline = time.monotonic() + self._patience
        while True:
            request = [wire.pack_header(kind, **fields)]
            while not (try_send(self._socket, request) or self._socket.poll(0)):
                self._wait(deadline)
            while (parts := try_receive(self._socket)) is None:
                # An edge may be idle for as long as it likes, if its flowgraph is still there.
                self._wait(None if kind == "tap" else deadline)
            self._answered = True
            with self._checked():
                header = wire.unpack_header(parts)
                check_nesting(header)
            if header["kind"] == expected:
                return header, parts
            reason = quoted(str(header.get("reason", "the answer is of another kind")))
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

    @contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except wire.WireError as error:
            raise RunError(f"cannot use the answer from {self._address}: {error}") from None
