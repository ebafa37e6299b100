"""Telling remote peers that we are alive while a block holds up the process."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .link import Link

_HELD_UP_AFTER = 0.5


class StandIn:
    """A block may compile, or write to a slow pipe. Whoever uses a link's socket holds `lock`."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.served_at = time.monotonic()

    def send(self, link: Link, parts: list[Any]) -> bool:
        with self.lock:
            return link.send(parts)

    @contextmanager
    def watching(self, links: list[Link]) -> Iterator[None]:
        over = threading.Event()

        def watch() -> None:
            while links and not over.wait(_HELD_UP_AFTER / 2):
                if time.monotonic() - self.served_at > _HELD_UP_AFTER and self.lock.acquire(False):
                    try:
                        for link in links:
                            link.say_busy()
                    finally:
                        self.lock.release()

        thread = threading.Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()
