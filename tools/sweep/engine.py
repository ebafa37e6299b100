"""Handing out chunks of blocks until every point has met its rule."""

import time
from collections.abc import Iterator, Sequence
from functools import partial

from .counts import count
from .ledger import Ledger
from .workers import Workers


def work(ledgers: Sequence[Ledger], workers: Workers) -> Iterator[None]:
    """Fill the ledgers in order. Yields several times a second, while the workers are busy."""
    running, last_result = 0, time.monotonic()
    while not all(ledger.finished for ledger in ledgers):
        slots = workers.slots()
        wanting = [index for index, ledger in enumerate(ledgers) if ledger.has_work]
        for index in wanting:
            ledger = ledgers[index]
            while running < slots and ledger.has_work:
                first, blocks = ledger.next_chunk(slots if index == wanting[-1] else 1)
                workers.submit((index, first), partial(count, ledger.point.parcel, first, blocks))
                running += 1
        yield
        if ended := workers.collect():
            running -= len(ended)
            now = time.monotonic()
            wall_per_work = (now - last_result) / sum(done.seconds for done in ended)
            for (index, first), counts, seconds in ended:
                ledgers[index].take(first, counts, seconds, seconds * wall_per_work)
            last_result = now
