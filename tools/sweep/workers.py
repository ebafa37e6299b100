"""Calls run in this process at first, and in forked ones once there is enough work for them."""

import multiprocessing
import os
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ...blocks.support.errors import RunError, describe
from ...blocks.support.interrupts import STOP_SIGNALS, stop_signals_held

MAX_WORKERS = 1024
WAIT_SECONDS = 0.2
_INLINE_SECONDS = 0.15
_MOST_DEATHS = 3
T = TypeVar("T")


class Done(NamedTuple):
    key: Any
    value: Any
    seconds: float


class Workers(Protocol):
    def slots(self) -> int:
        """How many calls should be under way."""

    def submit(self, key: Hashable, call: Callable[[], Any]) -> None: ...

    def collect(self) -> list[Done]:
        """The calls that have ended, after a short wait. Raises what a call raised."""


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def timed(key: Hashable, call: Callable[[], Any]) -> Done:
    began = time.perf_counter()
    return Done(key, call(), time.perf_counter() - began)


class LocalWorkers:
    """Forked, so that they start with the kernels loaded. The call of one that dies runs again."""

    def __init__(self, count: int, *, at_once: bool = False) -> None:
        self._count, self._inline_seconds = count, 0.0 if at_once else _INLINE_SECONDS
        self._queue: list[tuple[Hashable, Callable[[], Any]]] = []
        self._processes: dict[Connection, Any] = {}
        self._running: dict[Connection, tuple[Hashable, Callable[[], Any]]] = {}
        self._deaths: Counter[Hashable] = Counter()

    def __enter__(self) -> "LocalWorkers":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes.values():
            process.kill()
        for pipe, process in self._processes.items():
            process.join()
            pipe.close()

    def slots(self) -> int:
        return self._count if self._inline_seconds <= 0 else 1

    def submit(self, key: Hashable, call: Callable[[], Any]) -> None:
        if self.slots() == 1:
            self._queue.append((key, call))
            return
        idle = self._processes.keys() - self._running.keys()
        pipe = idle.pop() if idle else self._fork()
        self._running[pipe] = key, call
        with suppress(OSError):  # a dead worker shows when its pipe is read
            pipe.send((key, call))

    def collect(self) -> list[Done]:
        if self._queue:
            done = timed(*self._queue.pop())
            self._inline_seconds -= done.seconds
            return [done]
        ready = wait(list(self._running), WAIT_SECONDS)
        return [answer for pipe in ready if (answer := self._receive(pipe))]

    def _receive(self, pipe: Any) -> Done | None:
        key, call = self._running.pop(pipe)
        try:
            answer = pipe.recv()
        except (EOFError, OSError):
            process = self._processes.pop(pipe)
            process.kill()
            process.join()
            pipe.close()
            self._deaths[key] += 1
            if self._deaths[key] >= _MOST_DEATHS:
                raise RunError(
                    f"{_MOST_DEATHS} workers died on the same work, the last with status "
                    f"{process.exitcode}: a block crashes, or memory runs out"
                ) from None
            self.submit(key, call)
            return None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _fork(self) -> Connection:
        ours, theirs = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork")
        process = context.Process(target=_serve, args=(theirs, os.getpid()), daemon=True)
        with stop_signals_held():
            process.start()
            self._processes[ours] = process
        theirs.close()
        return ours


def map_unordered(
    calls: Iterable[Callable[[], T]], workers: int, *, at_once: bool = False
) -> Iterator[tuple[int, T]]:
    """Yields (the call's place, its result) as the calls end."""
    waiting, running = list(enumerate(calls))[::-1], 0
    with LocalWorkers(min(workers, len(waiting)), at_once=at_once) as pool:
        while waiting or running:
            while waiting and running < pool.slots():
                pool.submit(*waiting.pop())
                running += 1
            for done in pool.collect():
                running -= 1
                yield done.key, done.value


def _serve(pipe: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets Ctrl-C too, and acts
    for number in STOP_SIGNALS - {signal.SIGINT}:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    np.random.seed()  # or a user's block would draw the same numbers in every worker
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            key, call = pipe.recv()
            answer: Done | Exception
            try:
                answer = timed(key, call)
            except ValueError as error:
                answer = ValueError(str(error))
            except Exception as error:
                answer = RunError(str(error) if isinstance(error, RunError) else describe(error))
            pipe.send(answer)


def _exit_after(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(WAIT_SECONDS)
    os._exit(1)
