"""Sleeping until there is something to do."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import zmq

from ....blocks.support.system import yield_core
from .scheduler import Node

_SPIN_SECONDS = 0.003


def wait(nodes: list[Node], sockets: list[Any], seconds: float) -> list[Any]:
    """Wait for the sockets, or for what a block asked to be woken by. Returns what is readable."""
    owners = {
        source: node
        for node in nodes
        if not (node.blocked or node.finished)
        for source in node.block.wake_on()
    }
    watched = [(source, zmq.POLLIN) for source in (*sockets, *owners)]
    if not watched:
        time.sleep(seconds)
        return []
    readable = [source for source, _ in zmq.zmq_poll(watched, math.ceil(seconds * 1000))]
    for source in readable:
        if source in owners:
            owners[source].due = 0.0
    return readable


class SpinningWaiter:
    """A `wait` that busy-polls for a few milliseconds first, as long as answers come quickly.

    A core that sleeps between the blocks of a stop-and-wait link wakes late, and with cold caches.
    """

    def __init__(self, may_spin: bool) -> None:
        self._may_spin = may_spin
        self._expecting = self._answers_are_quick = False

    def expect_answer(self) -> None:
        """Note that blocks have just done work. Heartbeats alone never cause busy-polling."""
        self._expecting = self._may_spin

    def wait(self, nodes: list[Node], sockets: list[Any], seconds: float) -> list[Any]:
        if seconds <= 0 or not self._expecting:
            return wait(nodes, sockets, seconds)
        began = time.monotonic()
        while self._answers_are_quick and time.monotonic() < began + min(seconds, _SPIN_SECONDS):
            if readable := wait(nodes, sockets, 0.0):
                return readable
            yield_core()
        readable = wait(nodes, sockets, max(began + seconds - time.monotonic(), 0.0))
        quick = time.monotonic() < began + _SPIN_SECONDS
        if readable or not quick:  # a timer that cut the wait short says nothing about answers
            self._expecting = self._answers_are_quick = quick
        return readable


@contextmanager
def repeated_in_thread(action: Callable[[], Any], pause: float) -> Iterator[list[Exception]]:
    """Call `action` again and again in a thread, for the length of the `with` block.

    Its first exception ends the thread, shows in the list, and is raised after the block.
    """
    over, failures = threading.Event(), []

    def repeat() -> None:
        try:
            while not over.wait(pause):
                action()
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield failures
    finally:
        over.set()
        thread.join()
    if failures:
        raise failures[0]
