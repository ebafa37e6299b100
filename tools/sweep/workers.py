"""Calls run in this process, and also in others once there is enough work for them."""

import gc
import logging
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
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ...blocks.support.errors import RunError, describe
from ...blocks.support.interrupts import STOP_SIGNALS, release_stop_signals, stop_signals_held
from ...blocks.support.system import POSIX, children_allowed, core_count
from .parcel import CannotTravel, Parcel

log = logging.getLogger("polarharq")

MAX_WORKERS = 1024
WAIT_SECONDS = 0.2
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


class Workers(Protocol):
    def slots(self) -> int:
        """How many calls should be under way."""

    def submit(self, key: Hashable, call: Call) -> None: ...

    def collect(self) -> list[Done]:
        """The calls that have ended, after a short wait. Raises what a call raised."""


def usual_workers() -> int:
    """One a core, but just itself for the worker of a pool, whose siblings have the other cores."""
    return 1 if multiprocessing.current_process().daemon else core_count()


def timed(key: Hashable, call: Call) -> Done:
    began = time.perf_counter()
    return Done(key, call(), time.perf_counter() - began)


class LocalWorkers:
    """`count` processes at work, in loky's pool. The call of one that dies runs again.

    With `only_ours`, the calls run no code but polarharq's, so the workers may be forked, which
    costs no time. Otherwise they are new interpreters, since OpenMP and CUDA do not survive a
    fork. This process runs the calls until one of those has run `warm_up`, unless they are `slow`.
    """

    def __init__(
        self, count: int, *, only_ours: bool = False, warm_up: Call = int, slow: bool = False
    ) -> None:
        self._count, self._forked = count, False
        self._only_ours, self._warm_up, self._slow = only_ours, warm_up, slow
        self._seconds_alone = 0.0
        self._own: list[tuple[Hashable, Call]] = []
        self._sent: dict[Future[Done], tuple[Hashable, Call]] = {}
        self._deaths: Counter[Hashable] = Counter()
        self._pool: Any = None

    def __enter__(self) -> "LocalWorkers":
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    @property
    def forks(self) -> bool:
        """Another thread could hold a lock at that moment, and macOS's libraries forbid it."""
        possible = POSIX and sys.platform == "linux"
        return self._only_ours and possible and threading.active_count() == 1

    def start(self) -> None:
        """Start the others now, without waiting for them."""
        if self._pool is not None or self._count == 1:
            return
        try:
            self._start()
        except (OSError, ImportError, NotImplementedError, CannotTravel) as error:
            self._go_on_alone(error)

    def slots(self) -> int:
        worth_it = _FORK_SECONDS if self.forks else _INTERPRETER_SECONDS
        if self._slow or self._seconds_alone >= worth_it:
            self.start()
        return self._count if self._is_ready() else 1

    def submit(self, key: Hashable, call: Call) -> None:
        if not self._is_ready():
            self._own.append((key, call))
            return
        future: Future[Done] = Future()
        try:
            future = self._pool.submit(_run, key, _packed(call))
        except (BrokenExecutor, CannotTravel) as error:
            future.set_exception(error)
        self._sent[future] = key, call

    def collect(self) -> list[Done]:
        if self._own:
            own = timed(*self._own.pop(0))
            self._seconds_alone += own.seconds
            self._slow |= own.seconds > _SLOW_SECONDS
            return [own]
        done, failure = [], None
        for future in wait(self._sent, WAIT_SECONDS, FIRST_COMPLETED).done:
            try:
                done.append(future.result())
                del self._sent[future]
            except (BrokenExecutor, CannotTravel) as error:
                failure = error
        if isinstance(failure, BrokenExecutor):
            self._start_again(failure)
        elif failure:
            self._go_on_alone(failure)
        return done

    def _is_ready(self) -> bool:
        return self._pool is not None and (self._forked or self._slow or self._started.done())

    def _start(self) -> None:
        import loky

        self._forked = self.forks
        threads = str(max(core_count() // self._count, 1))
        limits = {f"{library}_NUM_THREADS": threads for library in _THREAD_LIMITS}
        warm_up = _packed(int if self._forked else self._warm_up)
        watched, self._lifeline = multiprocessing.Pipe(duplex=False)
        with stop_signals_held(), children_allowed(), watched:
            self._pool = loky.ProcessPoolExecutor(
                self._count,
                context=multiprocessing.get_context("fork") if self._forked else None,
                env={name: os.environ.get(name, limit) for name, limit in limits.items()},
                initializer=_prepare,
                initargs=(watched, self._lifeline if self._forked else None, warm_up),
            )
            self._started = self._pool.submit(int)

    def _stop(self) -> None:
        if self._pool is not None:
            with warnings.catch_warnings():  # loky would like psutil, to find a worker's children
                warnings.simplefilter("ignore")
                self._pool.shutdown(kill_workers=True)
            self._pool = None
            self._lifeline.close()

    def _start_again(self, error: BrokenExecutor) -> None:
        """The death of one worker ends the whole pool."""
        self._stop()
        self._deaths.update(key for key, _ in self._sent.values())
        if max(self._deaths[key] for key, _ in self._sent.values()) >= _MOST_DEATHS:
            status = re.search(r"exit codes of the workers are \{(.*?)\}", str(error))
            raise RunError(
                f"{_MOST_DEATHS} workers died on the same work"
                + (f", the last with status {status[1]}" if status else "")
                + ": a block crashes, or memory runs out"
            )
        lost, self._sent = list(self._sent.values()), {}
        self._slow = True  # so that a call that crashes does not take this process with it
        self.start()
        for key, call in lost:
            self.submit(key, call)

    def _go_on_alone(self, cause: Exception) -> None:
        log.warning("this runs in one process, since %s", cause)
        self._own += self._sent.values()
        self._count, self._sent = 1, {}
        self._stop()


def map_unordered(
    calls: Iterable[Callable[[], T]], workers: int, *, only_ours: bool = False, slow: bool = False
) -> Iterator[tuple[int, T]]:
    """Yields (the call's place, its result) as the calls end."""
    waiting, running = list(enumerate(calls))[::-1], 0
    workers = max(min(workers, len(waiting)), 1)
    with LocalWorkers(workers, only_ours=only_ours, slow=slow) as pool:
        while waiting or running:
            while waiting and running < pool.slots():
                pool.submit(*waiting.pop())
                running += 1
            for done in pool.collect():
                running -= 1
                yield done.key, done.value


def _packed(call: Call) -> bytes:
    return pickle.dumps(Parcel(lambda: call))


def _prepare(watched: Any, lifeline: Any, warm_up: bytes) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets Ctrl-C too, and acts
    for number in STOP_SIGNALS - {signal.SIGINT}:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    release_stop_signals()
    if lifeline:  # a fork's copy
        lifeline.close()
    threading.Thread(target=_exit_with_parent, args=(watched,), daemon=True).start()
    np.random.seed()  # or a user's block would draw the same numbers in every worker
    # With psutil, loky would take a large window of soft bits for a leak, and replace the worker.
    vars(sys.modules["loky.process_executor"])["_USE_PSUTIL"] = False
    with suppress(Exception):  # the first real call will say what is wrong
        _run(None, warm_up)
    gc.freeze()  # loky collects garbage every second, and numba's objects would make that slow


def _run(key: Hashable, call: bytes) -> Done:
    try:
        return timed(key, pickle.loads(call).open())
    except CannotTravel:
        raise
    except ValueError as error:
        raise ValueError(str(error)) from None
    except Exception as error:
        raise RunError(str(error) if isinstance(error, RunError) else describe(error)) from None


def _exit_with_parent(watched: Any) -> None:
    with suppress(EOFError, OSError):
        watched.recv_bytes()
    os._exit(1)
