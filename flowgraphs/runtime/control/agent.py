"""A worker's side of the control connection: status out, taps and live changes in."""

import time
from collections.abc import Callable
from typing import Any

from ....blocks.contract import Batch
from ..execution.scheduler import Node
from ..transport import wire
from ..transport.sockets import Sockets, try_receive, try_send
from .tap_request import excerpt

_STATUS_INTERVAL, _IDLE_STATUS_INTERVAL = 0.25, 2.0
_MOST_TAP_REQUESTS = 64
_MOST_TAP_CLIENTS = 16
_TAP_BYTES_A_SECOND = 16 << 20
_TAP_BURST_SECONDS = 0.5
_BYTES_FOR_A_MESSAGE = 1 << 18  # whose sending costs about as much as a message's fixed work


class _Tap:
    """Copies one batch to a client for each of its requests, so a slow client only misses some."""

    def __init__(self, offer: Callable[[bytes, Batch, int], bool]) -> None:
        self._offer = offer
        # For each client: how many batches it waits for, and its limits on each.
        self._requests: dict[bytes, tuple[int, list[int]]] = {}
        self._seq = 0

    def request(self, client: bytes, count: int, limits: list[int]) -> None:
        count += self._requests.pop(client, (0,))[0]
        self._requests[client] = min(count, _MOST_TAP_REQUESTS), limits
        if len(self._requests) > _MOST_TAP_CLIENTS:
            del self._requests[next(iter(self._requests))]

    def __call__(self, batch: Batch) -> None:
        for client, (count, limits) in list(self._requests.items()):
            if count and self._offer(client, excerpt(batch, limits), self._seq):
                # This moves it to the back, or the first client would get all that may be sent.
                self.request(client, -1, limits)
        self._seq += 1


class ControlAgent:
    """A worker's connection to the control server.

    Each message starts with the client that it is for. That part is empty for the server itself.
    """

    def __init__(self, sockets: Sockets, address: str, name: str, nodes: dict[str, Node]) -> None:
        self.socket, _ = sockets.dial(address)
        self._name, self._nodes = name, nodes
        self._published_at = self._taps_paid_until = 0.0
        self.has_news = True

    def publish_if_due(self, status: Callable[[], dict[str, Any]]) -> None:
        interval = _STATUS_INTERVAL if self.has_news else _IDLE_STATUS_INTERVAL
        if time.monotonic() >= self._published_at + interval:
            self._published_at = time.monotonic()
            header = wire.pack_header("status", process=self._name, status=status())
            self.has_news = not try_send(self.socket, [b"", header])

    def read(self) -> None:
        """Carry out the commands, which the server has checked."""
        while (parts := try_receive(self.socket)) is not None:
            command = wire.unpack_header(parts)
            node = self._nodes[command["block"]]
            if command["kind"] == "set":
                node.block.configure(**{command["parameter"]: command["value"]})
                node.due = 0.0
            else:
                tap = node.taps.setdefault((command["side"], command["port"]), _Tap(self._offer))
                tap.request(command["client"], command["count"], command["limits"])

    def _offer(self, client: bytes, batch: Batch, seq: int) -> bool:
        """Send a tapped batch, if a token bucket allows: taps must take little of our time."""
        now = time.monotonic()
        if self._taps_paid_until > now + _TAP_BURST_SECONDS:
            return False
        cost = (batch.data.nbytes + _BYTES_FOR_A_MESSAGE) / _TAP_BYTES_A_SECOND
        self._taps_paid_until = max(self._taps_paid_until, now) + cost
        return try_send(self.socket, [client, *wire.encode(batch, seq=seq)])
