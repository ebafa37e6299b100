"""Handing out work until every point has met its rule."""

import time
from collections.abc import Callable, Iterator, Sequence

from ..counting.counts import Counts
from .ledger import Ledger
from .workers import Workers


def fill_ledgers(
    ledgers: Sequence[Ledger], workers: Workers, watch: Callable[[Counts], None]
) -> Iterator[None]:
    """Fill the ledgers in order. This yields several times a second, while workers are busy."""
    last_result = time.monotonic()
    while not all(ledger.finished for ledger in ledgers):
        slots = workers.slots()
        wanting = [index for index, ledger in enumerate(ledgers) if ledger.has_work]
        for index in wanting:
            ledger = ledgers[index]
            while workers.running < slots and ledger.has_work:
                first, call = ledger.next_call(slots if index == wanting[-1] else 1, watch)
                # A block that declares nothing may write to a global list, a file or a socket.
                workers.submit((index, first), call, here=None in ledger.point.states.values())
        yield
        if ended := workers.collect():
            now = time.monotonic()
            wall_per_work = (now - last_result) / sum(done.seconds for done in ended)
            for (index, first), counts, seconds in ended:
                ledgers[index].take(first, counts, seconds, seconds * wall_per_work)
            last_result = now
