"""A whole sweep, from settings to rows."""

import logging
import os
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

from ...blocks.contract.parameters import warn_of_unused
from ...blocks.support.outside_values import printable
from ...flowgraphs.loading.changes import Changes, Given
from .counting.counts import Counts
from .notebook import NotebookProgress, is_interactive
from .planning.grid import Snr, Sweep
from .planning.plan import Plan
from .results.checkpoint import Checkpoint
from .results.result_files import write_results
from .results.rows import Row, make_row, unknown_figures
from .running.cluster import ClusterWorkers
from .running.engine import finished_in_order, local_workers
from .running.ledger import Ledger
from .running.workers import worker_count

log = logging.getLogger("polarharq")

FileName = str | os.PathLike[str]


def simulate(
    esn0: Snr | None = None,
    *,
    ebn0: Snr | None = None,
    flowgraph: Any = None,
    sweep: Sweep = (),
    swap: Given = (),
    insert: Given = (),
    set: Given = (),
    workers: int | None = None,
    scheduler: str | None = None,
    output: FileName | Iterable[FileName] = (),
    checkpoint: FileName | None = None,
    on_row: Callable[[Row], None] = lambda row: None,
    on_progress: Callable[[str, float], None] | None = None,
    **parameters: Any,
) -> list[Row]:
    """Return the rows of `polarharq simulate --json`. The keywords are the flags' names.

    >>> rows = simulate([0, 1], sweep={"k": [128, 256]}, blocks=1000, seed=1)
    >>> [(row["swept"]["k"], row["esn0_db"]) for row in rows]
    [(128, 0.0), (128, 1.0), (256, 0.0), (256, 1.0)]

    `flowgraph` is a name, a file, a class or an instance. `swap={"decoder": TYPE}` and
    `insert={"name@port": TYPE}` take classes and functions, and `set={"block.name": value}` any
    value. `on_row` is given each row once it is final, and `on_progress` a few words and the share
    done. In a notebook or at a prompt, Ctrl-C returns the rows so far; a script gets the
    KeyboardInterrupt, with those rows as its `rows`.
    """
    rows: list[Row] = []
    progress, cores = on_progress or NotebookProgress().show, worker_count(workers)
    note = cache(lambda text: log.warning("%s", printable(text)))  # says each thing once
    given = parameters | {"esn0": esn0, "ebn0": ebn0}
    plan = Plan(flowgraph, given, sweep, Changes(swap, insert, set))
    outputs = list(map(Path, [output] if isinstance(output, str | os.PathLike) else output or ()))
    store = Checkpoint(checkpoint, outputs)

    def watch(ledger: Ledger, counts: Counts | None) -> None:
        for reason in ledger.point.why_one_graph:
            note(f"each point runs on one graph from start to end: {reason}")
        doing, share = ledger.progress(counts)
        progress(doing, (sum(each.finished for each in ledgers) + share) / len(ledgers))
        store.save_if_due(ledgers)

    try:
        points = plan.points(cores, lambda done, total: progress("designing", done / max(total, 1)))
        warn_of_unused(*(point.link for point in points))
        ledgers = store.ledgers(points)
        pool = ClusterWorkers(scheduler) if scheduler else local_workers(ledgers, cores)
        with store.saving(ledgers), closing(pool):
            for ledger in finished_in_order(ledgers, pool, watch):
                rows.append(make_row(ledger.point, *ledger.tally))
                on_row(rows[-1])
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["rows"] = rows
        if not is_interactive():
            raise
        log.warning("interrupted: these are the %d rows that were finished", len(rows))
        return rows
    finally:
        for path in outputs if rows else ():
            write_results(path, rows)
        for text in unknown_figures(rows):
            note(text)
    store.discard_unless_named()
    if on_progress is None:
        progress(f"{len(rows)} point{'s' * (len(rows) > 1)}", 1.0)
    return rows
