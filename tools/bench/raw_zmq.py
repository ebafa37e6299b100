"""The baseline for the link: pyzmq alone, between two processes over loopback TCP."""

import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from ...blocks.support.errors import RunError
from .context import require
from .programs import script, started
from .zmq_echo_script import SMALL_BYTES

_LARGE_BYTES = 2_000_000
_LARGE_IN_FLIGHT = 16
_PATIENCE_MS = 60_000


def bulk_rate(seconds: float) -> float:
    """Return the rate in MB/s, for messages of 2 MB."""
    message, sent = bytes(range(250)) * (_LARGE_BYTES // 250), 0
    with _connected() as socket:
        began = time.perf_counter()
        while not sent or time.perf_counter() - began < seconds:
            for _ in range(_LARGE_IN_FLIGHT):
                socket.send(message, copy=False)
            sent += _confirm(socket, _LARGE_IN_FLIGHT * len(message))
        return sent / (time.perf_counter() - began) / 1e6


def round_trip_ms(seconds: float) -> float:
    """Return the median time from a small message to its answer."""
    times: list[float] = []
    with _connected() as socket:
        end = time.perf_counter() + seconds
        while (began := time.perf_counter()) < end or not times:
            _confirm(socket, 0)
            times.append(time.perf_counter() - began)
    return 1e3 * statistics.median(times)


def _confirm(socket: zmq.Socket, sent: int) -> int:
    socket.send(bytes(SMALL_BYTES))
    received = int.from_bytes(socket.recv(), "little")
    require(received == sent, "pyzmq lost bytes")
    return received


@contextmanager
def _connected() -> Iterator[zmq.Socket]:
    with zmq.Context() as context, context.socket(zmq.PAIR) as socket:
        socket.rcvtimeo = socket.sndtimeo = _PATIENCE_MS
        socket.linger = 0
        socket.bind("tcp://127.0.0.1:*")
        address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        with started("the pyzmq echo", [*script("zmq_echo"), address]) as echo:
            try:
                _confirm(socket, 0)
                yield socket
                socket.send(b"")
            except zmq.Again:
                raise RunError("the pyzmq echo does not answer") from None
            echo.finish()
