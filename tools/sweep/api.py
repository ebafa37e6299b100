"""A whole sweep, from settings to rows."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from ...blocks.support.limits import checked_int
from ...blocks.support.outside_values import printable
from ...blocks.support.provenance import provenance
from ...flowgraphs.loading.changes import Changes, Given
from ..views.summary_view import unknown_rows
from .checkpoint import Checkpoint
from .counts import count
from .engine import work
from .grid import Snr, Sweep
from .ledger import Ledger, Tally
from .notebook import NotebookProgress, is_interactive
from .plan import Plan, Planned
from .repeatability import try_user_blocks, unmerged
from .result_files import FORMAT_VERSION, check_writable, write_results
from .rows import Row, make_row
from .workers import MAX_WORKERS, LocalWorkers, Workers, usual_workers

log = logging.getLogger("polarharq")

FileName = str | os.PathLike[str]
Progress = Callable[[str, float], None]
_SECONDS_BETWEEN_SAVES = 1.0
_WORK_PER_SAVE = 50  # so that a large grid's checkpoint takes little of the time
_LONG_SWEEP_BITS = 50_000_000  # surely worth forking for, and ten times that new interpreters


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
    on_progress: Progress | None = None,
    **parameters: Any,
) -> list[Row]:
    """The rows of `polarharq simulate --json`, one for each point. Keywords are the flags' names.

    >>> rows = simulate([0, 1], sweep={"k": [128, 256]}, blocks=1000, seed=1)
    >>> [(row["swept"]["k"], row["esn0_db"]) for row in rows]
    [(128, 0.0), (128, 1.0), (256, 0.0), (256, 1.0)]

    `flowgraph` is a name, a file, a class or an instance. `swap={"decoder": TYPE}` and
    `insert={"name@port": TYPE}` take classes and functions, and `set={"block.name": value}` any
    value. `on_row` is given each row once it is final, and `on_progress` a few words and the share
    done. In a notebook or at a prompt, Ctrl-C returns the rows so far; a script gets the
    KeyboardInterrupt, with those rows as its `rows`.
    """
    bar = NotebookProgress()
    run = _Run(on_row, on_progress or bar.show)
    try:
        changes = Changes(swap, insert, set)
        plan = Plan(flowgraph, {"esn0": esn0, "ebn0": ebn0}, sweep, changes, parameters)
        cores = (
            usual_workers() if workers is None else checked_int("workers", workers, 1, MAX_WORKERS)
        )
        run.complete(plan, cores, scheduler, _paths(output), checkpoint)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["rows"] = run.rows
        if not is_interactive():
            raise
        log.warning("interrupted: these are the %d rows that were finished", len(run.rows))
    else:
        if on_progress is None:
            bar.end(f"{len(run.rows)} point{'s' * (len(run.rows) > 1)}", 1.0)
    return run.rows


class _Run:
    """One sweep under way. `rows` are those that are final."""

    def __init__(self, on_row: Callable[[Row], None], on_progress: Progress) -> None:
        self.rows: list[Row] = []
        self._on_row, self._on_progress = on_row, on_progress
        self._remarks: dict[str, None] = {}
        self._provenance = provenance()
        self._save_at = 0.0

    def complete(
        self,
        plan: Plan,
        cores: int,
        scheduler: str | None,
        outputs: Sequence[Path],
        checkpoint: FileName | None,
    ) -> None:
        cluster = None if scheduler is None else _cluster(scheduler)
        self._store = store = _checkpoint(checkpoint, outputs)
        self._points = points = plan.points(cores, self._show_designing)
        tallies = store.tallies(points) if store else [Tally()] * len(points)
        self._ledgers = [Ledger(p.point, p.rule, t) for p, t in zip(points, tallies, strict=True)]
        try:
            with cluster or self._local_workers(plan, cores) as running:
                self._work(plan, running)
        except KeyboardInterrupt:
            if store:
                log.warning("the same command resumes this sweep from %s", printable(store.path))
            raise
        finally:
            self._save()
            for remark in self._remarks:
                log.warning("%s", printable(remark))
            for path in outputs if self.rows else ():
                write_results(path, self.rows)
        if store and checkpoint is None:
            store.path.unlink()

    def _local_workers(self, plan: Plan, cores: int) -> LocalWorkers:
        warm_up = partial(count, self._points[0].point.parcel, 0, 1)
        return LocalWorkers(cores, only_ours=plan.only_ours, warm_up=warm_up)

    def _work(self, plan: Plan, workers: Workers) -> None:
        local, bits = workers if isinstance(workers, LocalWorkers) else None, self._bits_to_go()
        if local and not local.forks and bits >= 10 * _LONG_SWEEP_BITS:
            local.start()
        if not plan.only_ours:
            try_user_blocks([each.point for each in self._points])
        if local:
            self._points[0].point.count(0, 1)  # loads the kernels off the clock, also for forks
        if local and local.forks and bits >= _LONG_SWEEP_BITS:
            local.start()
        for _ in work(self._ledgers, workers):
            self._publish()
            self._show_counting()
            if time.monotonic() >= self._save_at:
                self._save()
        self._publish()

    def _bits_to_go(self) -> int:
        return sum(
            (each.rule.most_blocks - ledger.tally.blocks) * each.point.scheme.k
            for each, ledger in zip(self._points, self._ledgers, strict=True)
            if not each.rule.has_goal
        )

    def _save(self) -> None:
        tallies = [ledger.tally for ledger in self._ledgers]
        if self._store and any(tally.blocks for tally in tallies):
            began = time.monotonic()
            self._store.save(self._points, tallies)
            took = time.monotonic() - began
            self._save_at = began + max(_SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE * took)

    def _publish(self) -> None:
        while (index := len(self.rows)) < len(self._points) and self._ledgers[index].finished:
            self.rows.append(self._row(self._points[index], self._ledgers[index].tally))
            self._on_row(self.rows[-1])

    def _row(self, planned: Planned, tally: Tally) -> Row:
        counts, seconds = tally
        assert counts is not None
        row = make_row(planned.point, counts, seconds)
        remarks = [": ".join(words) for words in unknown_rows(row["unknown"])]
        for name in unmerged(planned.point, counts):
            remarks.append(
                f"{name} is null, since it is not a count and differs between chunks of blocks: "
                f'say how it merges, as with @merges({name.partition(".")[2]}="mean") on report()'
            )
        self._remarks |= dict.fromkeys(remarks)
        # Also as columns of their own, for spreadsheets and pandas.
        row |= {name: value for name, value in planned.swept.items() if name not in row}
        return row | {
            "swept": planned.swept,
            "seed": planned.settings["seed"],
            **self._provenance,
            "format_version": FORMAT_VERSION,
            "settings": planned.settings,
        }

    def _show_designing(self, done: int, total: int) -> None:
        self._on_progress("designing", done / max(total, 1))

    def _show_counting(self) -> None:
        planned, ledger = self._points[len(self.rows)], self._ledgers[len(self.rows)]
        swept = "".join(f"{name} {value}, " for name, value in planned.swept.items())
        doing = (
            f"{swept}Es/N0 {planned.point.values['esn0']:.4g} dB, {ledger.tally.blocks:,} blocks"
        )
        share = (len(self.rows) + ledger.share_done()) / len(self._points)
        self._on_progress(printable(doing), share)


def _paths(given: Any) -> list[Path]:
    names = [given] if isinstance(given, str | os.PathLike) else [] if given is None else given
    return [Path(name) for name in names]


def _cluster(address: str) -> AbstractContextManager[Workers]:
    from .cluster import ClusterWorkers

    return ClusterWorkers(address)


def _checkpoint(given: FileName | None, outputs: Sequence[Path]) -> Checkpoint | None:
    for output in outputs:
        check_writable(output, results=True)
    if given is None and not outputs:
        return None
    path = Path(f"{outputs[0]}.checkpoint" if given is None else given)
    if path.resolve() in [output.resolve() for output in outputs]:
        raise ValueError(f"{path} cannot be both the results and the checkpoint")
    check_writable(path)
    return Checkpoint(path)
