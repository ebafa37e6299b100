"""Handing out work until every point has met its rule."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ....blocks.contract.block import is_built_in_block
from ..counting.counts import Counts, count_chunk
from ..planning.plan import has_user_code
from .ledger import Ledger
from .workers import Workers

_LONG_SWEEP_BITS = 50_000_000  # surely worth forking for, and ten times that new interpreters


def local_workers(ledgers: Sequence[Ledger], cores: int) -> Workers:
    """Make the pool for the points that are left, and start it if they are surely long."""
    left = [ledger.point for ledger in ledgers if not ledger.finished]
    blocks = [block for point in left for block in point.idle_graph.blocks.values()]
    may_fork = not has_user_code(left) and all(map(is_built_in_block, blocks))
    if not (chunked := [point for point in left if not point.why_one_graph]):
        whole = sum(None not in point.states.values() for point in left)
        return Workers(max(min(cores, whole), 1), may_fork=may_fork, slow=True)
    if may_fork:  # a user's block gets no frame but the sweep's own
        count_chunk(chunked[0].make_graph, 0, 1)  # loads the kernels off the clock, for all forks
    bits = sum(p.rule.most_blocks * p.scheme.k for p in chunked if not p.rule.has_goal)
    return Workers(
        cores, may_fork=may_fork, slow=bits >= _LONG_SWEEP_BITS * (1 if may_fork else 10)
    )


def finished_in_order(
    ledgers: Sequence[Ledger], workers: Workers, watch: Callable[[Ledger, Counts | None], None]
) -> Iterator[Ledger]:
    """Yield each ledger once it is finished. Later ones are worked on meanwhile.

    Several times a second, `watch` is given the ledger that is awaited, and its counts so far.
    """
    last_result = time.monotonic()
    for awaited in ledgers:
        while not awaited.finished:
            slots, wanting = workers.slots(), [ledger for ledger in ledgers if ledger.has_work]
            for ledger in wanting:
                while workers.running < slots and ledger.has_work:
                    sharers = slots if ledger is wanting[-1] else 1
                    first, call = ledger.next_call(sharers, partial(watch, ledger))
                    # A block that declares nothing may write to a global list, a file or a socket.
                    workers.submit((ledger, first), call, here=None in ledger.point.states.values())
            watch(awaited, awaited.tally.counts)
            if ended := workers.collect():
                now = time.monotonic()
                wall_per_work = (now - last_result) / sum(done.seconds for done in ended)
                for (ledger, first), counts, seconds in ended:
                    ledger.take(first, counts, seconds, seconds * wall_per_work)
                last_result = now
        yield awaited
