"""A whole sweep, from settings to rows."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from ...blocks.support.limits import checked_int
from ...blocks.support.outside_values import printable
from ...flowgraphs.loading.changes import Changes
from .checkpoint import Checkpoint
from .engine import Count, work
from .ledger import Ledger, Tally
from .plan import Plan
from .point import Point
from .result_files import FORMAT_VERSION, check_writable, write_results
from .rows import Row, make_row
from .snr import Snr
from .workers import MAX_WORKERS, LocalWorkers, Workers, core_count

log = logging.getLogger("polarharq")

FileName = str | os.PathLike[str]
Progress = Callable[[str, float], None]
_SECONDS_BETWEEN_SAVES = 1.0


def simulate(
    esn0: Snr | None = None,
    *,
    ebn0: Snr | None = None,
    swap: str | Sequence[str] = (),
    insert: str | Sequence[str] = (),
    set: str | Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    output: FileName | Sequence[FileName] = (),
    checkpoint: FileName | None = None,
    on_row: Callable[[Row], None] = lambda row: None,
    on_progress: Progress = lambda doing, share: None,
    **parameters: Any,
) -> list[Row]:
    """The rows of `polarharq simulate --json`, one for each SNR. Keywords are the flags' names.

    >>> rows = simulate("-1:1:1", k=256, lengths=[400, 450, 512], blocks=1000, seed=1)
    >>> [(row["esn0_db"], row["blocks"]) for row in rows]
    [(-1.0, 1000), (0.0, 1000), (1.0, 1000)]

    `on_row` is given each row once it is final, and `on_progress` a few words and the share done.
    """
    changes = Changes(swap=_several(swap), insert=_several(insert), set=_several(set))
    plan = Plan(esn0, ebn0, changes, parameters)
    cores = core_count() if workers is None else checked_int("workers", workers, 1, MAX_WORKERS)
    pool, count = _workers(plan, cores, scheduler)
    outputs = [Path(name) for name in _several(output)]
    store = _checkpoint(plan, checkpoint, outputs)
    points = plan.points(cores, lambda done, total: on_progress("designing", done / max(total, 1)))
    tallies = store.tallies(points, plan.rule.most_blocks) if store else [Tally()] * len(points)
    ledgers = [Ledger(point, plan.rule, t) for point, t in zip(points, tallies, strict=True)]
    rows: list[Row] = []

    def publish() -> None:
        while len(rows) < len(ledgers) and (ledger := ledgers[len(rows)]).finished:
            rows.append(_row(plan, ledger))
            on_row(rows[-1])

    try:
        if scheduler is None:
            points[0].count(0, 1)  # loads the kernels once for all workers, and off the clock
        with pool as running:
            save_at = 0.0
            for _ in work(ledgers, running, count):
                publish()
                on_progress(*_progress(ledgers, len(rows)))
                if store and time.monotonic() >= save_at:
                    store.save(ledgers)
                    save_at = time.monotonic() + _SECONDS_BETWEEN_SAVES
        publish()
    except KeyboardInterrupt:
        if store:
            log.warning("the same command resumes this sweep from %s", printable(store.path))
        raise
    finally:
        if store and any(ledger.tally.blocks for ledger in ledgers):
            store.save(ledgers)
        for path in outputs if rows else ():
            write_results(path, rows)
    if store and checkpoint is None:
        store.path.unlink()
    return rows


def _several(given: Any) -> tuple[Any, ...]:
    return (given,) if isinstance(given, str | os.PathLike) else tuple(given)


def _workers(
    plan: Plan, cores: int, scheduler: str | None
) -> tuple[AbstractContextManager[Workers], Count]:
    if scheduler is None:
        return LocalWorkers(cores, at_once=plan.is_long), Point.count
    from .cluster import ClusterWorkers, count_remotely

    return ClusterWorkers(scheduler), partial(count_remotely, plan.version, plan.files)


def _checkpoint(plan: Plan, given: FileName | None, outputs: Sequence[Path]) -> Checkpoint | None:
    for output in outputs:
        check_writable(output, results=True)
    if given is None and not outputs:
        return None
    path = Path(f"{outputs[0]}.checkpoint" if given is None else given)
    if path.resolve() in [output.resolve() for output in outputs]:
        raise ValueError(f"{path} cannot be both the results and the checkpoint")
    check_writable(path)
    compared = {name: value for name, value in plan.settings.items() if name != "blocks"}
    return Checkpoint(path, {"version": plan.version, **compared})


def _row(plan: Plan, ledger: Ledger) -> Row:
    counts, seconds = ledger.tally
    assert counts is not None
    return make_row(ledger.point, counts, seconds) | {
        "seed": plan.settings["seed"],
        "version": plan.version,
        "format_version": FORMAT_VERSION,
        "settings": plan.settings,
    }


def _progress(ledgers: Sequence[Ledger], finished: int) -> tuple[str, float]:
    ledger = ledgers[finished]
    doing = f"Es/N0 {ledger.point.values['esn0']:.4g} dB, {ledger.tally.blocks:,} blocks"
    return doing, (finished + ledger.share_done()) / len(ledgers)
