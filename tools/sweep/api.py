"""A whole sweep, from settings to rows."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from ...blocks.contract.block import is_built_in_block
from ...blocks.contract.parameters import warn_of_unused
from ...blocks.support.outside_values import printable
from ...blocks.support.provenance import provenance
from ...flowgraphs.loading.changes import Changes, Given
from .counting.counts import Counts, count_chunk
from .notebook import NotebookProgress, is_interactive
from .planning.grid import Snr, Sweep
from .planning.plan import Plan, has_user_code
from .planning.point import Point
from .results.checkpoint import Checkpoint
from .results.result_files import FORMAT_VERSION, check_writable, write_results
from .results.rows import Row, make_row
from .running.cluster import ClusterWorkers
from .running.engine import fill_ledgers
from .running.ledger import Ledger, Tally
from .running.workers import Workers, worker_count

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
    bar, rows = NotebookProgress(), list[Row]()
    progress = on_progress or bar.show
    try:
        changes = Changes(swap, insert, set)
        plan = Plan(flowgraph, {"esn0": esn0, "ebn0": ebn0}, sweep, changes, parameters)
        cores = worker_count(workers)
        names = [output] if isinstance(output, str | os.PathLike) else output
        outputs = [] if names is None else list(map(Path, names))
        store = _checkpoint(checkpoint, outputs)
        points = plan.points(cores, lambda done, total: progress("designing", done / max(total, 1)))
        warn_of_unused(*(point.link for point in points))
        run = _Run(points, store, rows, on_row, progress)
        pool = ClusterWorkers(scheduler) if scheduler else _local_workers(run.ledgers, cores)
        run.complete(pool, outputs)
        if store and checkpoint is None:
            store.path.unlink()
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["rows"] = rows
        if not is_interactive():
            raise
        log.warning("interrupted: these are the %d rows that were finished", len(rows))
    else:
        if on_progress is None:
            bar.end(f"{len(rows)} point{'s' * (len(rows) > 1)}", 1.0)
    return rows


class _Run:
    """One sweep under way. It adds each point's row to `rows` once that is final."""

    def __init__(
        self,
        points: Sequence[Point],
        store: Checkpoint | None,
        rows: list[Row],
        on_row: Callable[[Row], None],
        on_progress: Progress,
    ) -> None:
        tallies = store.tallies(points) if store else [Tally()] * len(points)
        self.ledgers = list(map(Ledger, points, tallies))
        self._points, self._store, self._rows = points, store, rows
        self._on_row, self._on_progress = on_row, on_progress
        self._provenance, self._save_at = provenance(), 0.0
        self._noted: set[str] = set()

    def complete(self, workers: Workers, outputs: Sequence[Path]) -> None:
        """Count every point. Whatever stops that, the checkpoint and finished rows are written."""
        try:
            for _ in fill_ledgers(self.ledgers, workers, self._show_progress):
                self._publish()
                self._show_progress()
                if time.monotonic() >= self._save_at:
                    self._save()
            self._publish()
        except KeyboardInterrupt:
            if self._store:
                log.warning("the same command resumes this sweep from %s", self._store.path)
            raise
        finally:
            workers.close()
            self._save()
            for path in outputs if self._rows else ():
                write_results(path, self._rows)
            for row in self._rows:
                for why in dict.fromkeys(row["unknown"].values()):
                    names = [name for name in row["unknown"] if row["unknown"][name] == why]
                    self._note(f"not known: {', '.join(names)}: {why}")

    def _note(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            log.warning("%s", printable(text))

    def _save(self) -> None:
        tallies = [ledger.tally for ledger in self.ledgers]
        if self._store and any(tally.blocks for tally in tallies):
            began = time.monotonic()
            self._store.save(self._points, tallies)
            took = time.monotonic() - began
            self._save_at = began + max(_SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE * took)

    def _publish(self) -> None:
        for ledger in self.ledgers[len(self._rows) :]:
            point, (counts, seconds) = ledger.point, ledger.tally
            for reason in point.why_one_graph:
                self._note(f"each point runs on one graph from start to end: {reason}")
            if not (ledger.finished and counts):
                return
            row = make_row(point, counts, seconds)
            # Swept values also get columns of their own, for spreadsheets and pandas.
            swept = point.swept | dict.fromkeys(point.swept.keys() & point.link.resolved.unused)
            row |= {name: value for name, value in swept.items() if name not in row}
            row |= {"swept": point.swept, "seed": point.settings["seed"], **self._provenance}
            self._rows.append(row | {"format_version": FORMAT_VERSION, "settings": point.settings})
            self._on_row(self._rows[-1])

    def _show_progress(self, counts: Counts | None = None) -> None:
        ledger = self.ledgers[len(self._rows)]
        point, counts = ledger.point, counts or ledger.tally.counts
        doing = [f"{name} {value}" for name, value in point.swept.items()]
        doing.append(f"Es/N0 {point.link.esn0:.4g} dB")
        share = 0.0
        if counts and counts["sink"].get("blocks"):
            doing.append(f"{counts['sink']['blocks']:,} blocks")
            share = point.rule.share_done(counts, point.scheme.lengths)
        done = sum(each.finished for each in self.ledgers)
        self._on_progress(printable(", ".join(doing)), (done + share) / len(self.ledgers))


def _local_workers(ledgers: Sequence[Ledger], cores: int) -> Workers:
    """Make the local pool for the points that are left, and start it if they are surely long."""
    left = [ledger.point for ledger in ledgers if not ledger.finished]
    blocks = [block for point in left for block in point.idle_graph.blocks.values()]
    may_fork = not has_user_code(left) and all(map(is_built_in_block, blocks))
    if not (chunked := [point for point in left if not point.why_one_graph]):
        whole = sum(None not in point.states.values() for point in left)
        return Workers(max(min(cores, whole), 1), may_fork=may_fork, slow=True)
    if may_fork:  # a user's block gets no frame but the sweep's own
        count_chunk(chunked[0].make_graph, 0, 1)  # loads the kernels off the clock, for all forks
    workers = Workers(cores, may_fork=may_fork)
    bits = sum(p.rule.most_blocks * p.scheme.k for p in chunked if not p.rule.has_goal)
    if bits >= _LONG_SWEEP_BITS * (1 if may_fork else 10):
        workers.start()
    return workers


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
