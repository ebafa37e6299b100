"""Running calls in this process, and also in others once there is enough work for them."""

import logging
import math
import multiprocessing
import os
import pickle
import re
import signal
import sys
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ....blocks.support.errors import RunError, describe
from ....blocks.support.interrupts import STOP_SIGNALS, release_stop_signals, stop_signals_held
from ....blocks.support.limits import checked_int
from ....blocks.support.system import POSIX, children_allowed, core_count
from ..user_code.pickling import CannotBeSent, Portable

log = logging.getLogger("polarharq")

MAX_WORKERS = 1024
_WAIT_SECONDS = 0.2
_FORK_SECONDS = 0.15  # of work here, after which forks are worth their start
_INTERPRETER_SECONDS = 0.6  # and likewise new interpreters
_SLOW_SECONDS = 2.0  # a call that takes longer than their start
_MOST_DEATHS = 3
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
T = TypeVar("T")
Call = Callable[[], Any]


class Done(NamedTuple):
    key: Any
    value: Any
    seconds: float


def worker_count(given: int | None) -> int:
    """Return the given number, or one for each core. A pool's worker leaves those to the others."""
    usual = 1 if multiprocessing.current_process().daemon else core_count()
    return usual if given is None else checked_int("workers", given, 1, MAX_WORKERS)


class Workers:
    """A pool of `count` processes, from loky. The call of one that dies runs again.

    With `may_fork`, the calls run no code but polarharq's, so the workers may be forked, which
    costs no time. Otherwise they are new interpreters, since OpenMP and CUDA do not survive a
    fork. This process runs the calls until one of those has started, unless they are `slow`.
    """

    def __init__(self, count: int, *, may_fork: bool = False, slow: bool = False) -> None:
        self._count, self._slow, self._seconds_alone = count, slow, 0.0
        # Another thread could hold a lock at the fork, and macOS's libraries forbid it.
        self._may_fork = may_fork and POSIX and sys.platform == "linux"
        self._own: list[tuple[Hashable, Call]] = []
        self._sent: dict[Future[Any], tuple[Hashable, Call]] = {}
        self._deaths: Counter[Hashable] = Counter()
        self._pool: Any = None

    @property
    def running(self) -> int:
        """The number of calls that were submitted and not yet collected."""
        return len(self._own) + len(self._sent)

    def slots(self) -> int:
        """Return how many calls should be under way. This starts the pool once that pays."""
        worth_it = _FORK_SECONDS if self._may_fork else _INTERPRETER_SECONDS
        if not self._pool and self._count > 1 and (self._slow or self._seconds_alone >= worth_it):
            try:
                self._start()
            except (OSError, ImportError, NotImplementedError) as error:
                self._go_on_alone(error)
        return self._count if self._is_ready() else 1

    def submit(self, key: Hashable, call: Call, here: bool = False) -> None:
        """Have a call run, and with `here` in this process."""
        if here or not self._is_ready():
            self._own.append((key, call))
            return
        future: Future[Any] = Future()
        try:
            future = self._pool.submit(_run, pickle.dumps(Portable(lambda: call)))
        except (BrokenExecutor, CannotBeSent) as error:
            future.set_exception(error)
        self._sent[future] = key, call

    def collect(self) -> list[Done]:
        """Return the calls that have ended, after a short wait. Raises what a call raised."""
        if self._own:
            key, call = self._own.pop(0)
            own = Done(key, *_timed(call))
            self._seconds_alone += own.seconds
            self._slow |= own.seconds > _SLOW_SECONDS
            return [own]
        done, failure = [], None
        for future in wait(self._sent, _WAIT_SECONDS, FIRST_COMPLETED).done:
            try:
                result = future.result()
                done.append(Done(self._sent.pop(future)[0], *result))
            except (BrokenExecutor, CannotBeSent) as error:
                failure = error
        if isinstance(failure, BrokenExecutor):
            self._start_again(failure)
        elif failure:
            self._go_on_alone(failure)
        return done

    def close(self) -> None:
        """End the other processes at once, whatever they are running."""
        if self._pool is not None:
            # loky would like psutil, to find a worker's children.
            with warnings.catch_warnings(action="ignore"):
                self._pool.shutdown(kill_workers=True)
            self._pool = None
            self._lifeline.close()

    def _is_ready(self) -> bool:
        return self._pool is not None and (self._may_fork or self._slow or self._started.done())

    def _start(self) -> None:
        import loky

        fork = self._may_fork = self._may_fork and threading.active_count() == 1
        threads = str(max(core_count() // self._count, 1))
        limits = {f"{library}_NUM_THREADS": threads for library in _THREAD_LIMITS}
        watched, self._lifeline = multiprocessing.Pipe(duplex=False)
        with stop_signals_held(), children_allowed(), watched:
            self._pool = loky.ProcessPoolExecutor(
                self._count,
                context=multiprocessing.get_context("fork") if fork else None,
                env={name: os.environ.get(name, limit) for name, limit in limits.items()},
                initializer=_prepare,
                initargs=(watched, self._lifeline if fork else None),
            )
            self._started = self._pool.submit(int)

    def _start_again(self, error: BrokenExecutor) -> None:
        """Start a new pool, since the death of one worker ends them all."""
        self.close()
        self._deaths.update(key for key, _ in self._sent.values())
        if max(self._deaths.values()) >= _MOST_DEATHS:
            status = "".join(re.findall(r"exit codes of the workers are \{(.*?)\}", str(error)))
            raise RunError(
                f"{_MOST_DEATHS} workers died on the same work, the last with status "
                f"{status or 'unknown'}: a block crashes, or memory runs out"
            )
        lost, self._sent = list(self._sent.values()), {}
        self._slow = True  # so that a call that crashes does not take this process with it
        self._start()
        for key, call in lost:
            self.submit(key, call)

    def _go_on_alone(self, cause: Exception) -> None:
        log.warning("this runs in one process, since %s", cause)
        self._own += self._sent.values()
        self._count, self._sent = 1, {}
        self.close()


def map_unordered(
    calls: Sequence[Callable[[], T]], workers: int, *, may_fork: bool = False, slow: bool = False
) -> Iterator[tuple[int, T]]:
    """Yield each call's place and its result, as the calls end."""
    waiting = list(enumerate(calls))[::-1]
    with closing(Workers(min(workers, len(calls)), may_fork=may_fork, slow=slow)) as pool:
        while waiting or pool.running:
            while waiting and pool.running < pool.slots():
                pool.submit(*waiting.pop())
            yield from (done[:2] for done in pool.collect())


def _timed(call: Call) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def _prepare(watched: Any, lifeline: Any) -> None:
    """Set up a new worker. It ends when the parent's end of the pipe `watched` closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets Ctrl-C too, and acts
    for number in STOP_SIGNALS - {signal.SIGINT}:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    release_stop_signals()
    if lifeline:  # a fork's copy
        lifeline.close()
    threading.Thread(target=_exit_with_parent, args=(watched,), daemon=True).start()
    np.random.seed()  # or a user's block would draw the same numbers in every worker
    # loky would take a large window of soft bits for a leak, or else collect garbage every second.
    vars(sys.modules["loky.process_executor"])["_MEMORY_LEAK_CHECK_DELAY"] = math.inf


def _run(call: bytes) -> tuple[Any, float]:
    """Run a pickled call in a worker. Its errors become types that the parent can unpickle."""
    try:
        return _timed(pickle.loads(call)())
    except ValueError as error:
        raise error if isinstance(error, CannotBeSent) else ValueError(str(error)) from None
    except Exception as error:
        raise RunError(str(error) if isinstance(error, RunError) else describe(error)) from None


def _exit_with_parent(watched: Any) -> None:
    with suppress(EOFError, OSError):
        watched.recv_bytes()
    os._exit(1)
