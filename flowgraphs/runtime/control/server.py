"""The launcher's control service: it gathers the workers' status and serves monitors and taps."""

import logging
import time
from collections.abc import Callable, Iterable
from typing import Any

import zmq

from ....blocks.support.errors import describe, unknown
from ..execution.waiting import wait
from ..graph.structure import Graph
from ..transport import wire
from ..transport.sockets import try_receive, try_send
from ..transport.untrusted import check_nesting
from .description import describe_graph
from .tap_request import tap_command

log = logging.getLogger("polarharq")

Status = dict[str, Any]
Show = Callable[[Status], Any]  # may return the seconds until it wants the next status
_SHOW_INTERVAL, _POLL_SECONDS = 0.25, 0.04
_MOST_REQUEST_BYTES = 1 << 16


def merge_statuses(statuses: Iterable[Status], graph: Graph) -> Status:
    """Make one status from those of the processes, with the blocks in the graph's order."""
    statuses = list(statuses)
    blocks = {name: block for status in statuses for name, block in status["blocks"].items()}
    return {
        "seconds": max((status["seconds"] for status in statuses), default=0.0),
        "blocks": {name: blocks[name] for name in graph.blocks if name in blocks},
        "links": [link for status in statuses for link in status["links"]],
    }


class ControlServer:
    """Keeps each worker's latest status, and answers the control protocol.

    `workers` and `controls` are listening sockets, and `local` names the blocks on this host.
    """

    def __init__(
        self,
        graph: Graph,
        workers: zmq.Socket,
        controls: list[zmq.Socket],
        local: list[str],
        summarise: Callable[[Status], dict[str, Any]] | None,
        show: Show | None,
    ) -> None:
        self._graph, self._summarise, self._show = graph, summarise, show
        self._workers, self._controls, self._local = workers, controls, local
        self._show_at = time.monotonic() + _SHOW_INTERVAL
        self._statuses: dict[str, Status] = {}
        self._routes: dict[str, bytes] = {}
        self._live = {
            f"{name}.{key}": value
            for name in self._local
            for key, value in graph.blocks[name].settings().items()
            if graph.blocks[name].parameters[key].live
        }

    def serve(self) -> None:
        """Wait a moment for messages, answer them, and call `show` if that is due."""
        for source in wait([], [self._workers, *self._controls], _POLL_SECONDS):
            if (parts := try_receive(source)) and source is self._workers:
                self._from_worker(parts)
            elif parts:
                self._from_client(source, parts)
        if self._show is not None and time.monotonic() >= self._show_at:
            self._show_at = time.monotonic() + self._call_show(self._show)

    def _call_show(self, show: Show) -> float:
        try:
            delay = show(self._status())
        except Exception as error:  # the link and its monitors go on without the view
            self._show, delay = None, None
            log.warning("the live view failed: %s", describe(error))
        return delay if isinstance(delay, float) else _SHOW_INTERVAL

    def _status(self) -> Status:
        status = merge_statuses(self._statuses.values(), self._graph) | {"live": dict(self._live)}
        status["running"] = True
        try:
            return status | {"summary": self._summarise(status) if self._summarise else {}}
        except Exception as error:  # a user's summary may not expect a graph that is starting
            log.debug("no summary yet: %s", describe(error))
            return status | {"summary": {}}

    def _from_worker(self, parts: list[zmq.Frame]) -> None:
        """Pass a tapped batch on to its client, or store a worker's status."""
        route, client, *message = parts
        if len(client):
            number, *client_route = client.bytes
            try_send(self._controls[number], [bytes(client_route), *message])
            return
        try:
            header = wire.unpack_header(message)
        except wire.WireError as error:  # a user's block reports what cannot be read back
            log.debug("no status: %s", error)
            return
        self._statuses[header["process"]] = header["status"]
        self._routes.update(dict.fromkeys(header["status"]["blocks"], route.bytes))

    def _from_client(self, socket: zmq.Socket, parts: list[zmq.Frame]) -> None:
        route, *message = parts
        try:
            if sum(map(len, message)) > _MOST_REQUEST_BYTES:
                raise ValueError(f"a request is at most {_MOST_REQUEST_BYTES} bytes")
            client = bytes([self._controls.index(socket)]) + route.bytes
            check_nesting(request := wire.unpack_header(message))
            reply = self._answer(request, client)
        except ValueError as error:
            reply = wire.pack_header("error", reason=str(error))
        if reply is not None:
            try_send(socket, [route, reply])

    def _answer(self, request: dict[str, Any], client: bytes) -> bytes | None:
        """Return the reply to a request, or None if a worker will send it."""
        kind = request["kind"]
        if kind == "status":
            return wire.pack_header("status", status=self._status())
        if kind == "set":
            if "value" not in request:
                raise ValueError("the request has no value")
            return self._set(wire.field(request, "target", str), request["value"])
        if kind == "graph":
            return wire.pack_header("graph", graph=describe_graph(self._graph))
        if kind == "tap":
            block, fields = tap_command(self._graph, self._local, request)
            return self._command(block, "tap", client=client, **fields)
        raise ValueError(unknown("request", kind, ("status", "graph", "set", "tap")))

    def _set(self, target: str, value: Any) -> bytes:
        if target not in self._live:
            raise ValueError(unknown("live parameter", target, self._live))
        name, _, parameter = target.partition(".")
        converted = self._graph.blocks[name].parameters[parameter].convert(value)
        if refusal := self._command(name, "set", parameter=parameter, value=value):
            return refusal
        self._live[target] = converted
        return wire.pack_header("ok")

    def _command(self, block: str, kind: str, **fields: Any) -> bytes | None:
        """Pass a command to a block's process. Returns the reply if that cannot be done."""
        command = wire.pack_header(kind, block=block, **fields)
        if block in self._routes and try_send(self._workers, [self._routes[block], command]):
            return None
        reason = f"block {block!r} is not running: it is still starting, or done"
        return wire.pack_header("error", reason=reason, retry=True)
