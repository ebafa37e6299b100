"""Starting, watching and ending the processes of a graph."""

import logging
import math
import multiprocessing
import os
import shutil
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, wait
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ....blocks.support import interrupts
from ....blocks.support.errors import RunError, describe
from ....blocks.support.system import children_allowed
from ..transport.link import PeerError

log = logging.getLogger("polarharq")

Job = Callable[[], dict[str, Any]]
_WAIT_FOR_PEERS = 1.0  # for a failure's cause to reach the peers on other hosts
_WAIT_FOR_CAUSE = 8.0  # for the process that failed first to report, after those that it told
_TIME_TO_STOP, _POLL_SECONDS = 1.0, 0.1


class ChildProcesses:
    """The worker processes of a run, which end with the `with` block or with the launcher.

    They are forked, so that blocks need no pickling and modules no second import. Each has a
    private pipe for its log messages and its result.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._running: dict[Connection, Any] = {}
        self._all: list[Any] = []

    def __enter__(self) -> "ChildProcesses":
        return self

    def __exit__(self, *_: object) -> None:
        with interrupts.stop_signals_held():
            for process in self._all:
                process.terminate()
            deadline = time.monotonic() + _TIME_TO_STOP
            for process in self._all:
                process.join(max(0.0, deadline - time.monotonic()))
                process.kill()
                process.join()
            for pipe in self._running:
                pipe.close()

    def start(self, name: str, job: Job) -> None:
        reader, writer = multiprocessing.Pipe(duplex=False)
        context = multiprocessing.get_context("fork")
        process = context.Process(target=self._child, args=(job, reader, writer), name=name)
        with interrupts.stop_signals_held(), children_allowed():
            process.start()
            self._all.append(process)
        writer.close()
        self._running[reader] = process

    def results(self) -> list[dict[str, Any]]:
        """Wait for every child's result, or raise the failure that came first."""
        results, failures, deadline = [], list[RunError](), math.inf
        while self._running and time.monotonic() < deadline:
            for pipe in wait(list(self._running), _POLL_SECONDS if failures else None):
                assert isinstance(pipe, Connection)
                if isinstance(report := self._read(pipe), logging.LogRecord):
                    log.handle(report)  # here, since the launcher may be drawing on the terminal
                    continue
                pipe.close()
                del self._running[pipe]
                if isinstance(report, RunError):
                    failures.append(report)
                    more = _WAIT_FOR_CAUSE if isinstance(report, PeerError) else _WAIT_FOR_PEERS
                    deadline = min(deadline, time.monotonic() + more)
                else:
                    results.append(report)
        if failures:
            raise min(failures, key=lambda failure: isinstance(failure, PeerError))
        return results

    def _read(self, pipe: Connection) -> Any:
        """Return the child's next report. If it has died, return a failure that says how."""
        try:
            return pipe.recv()
        except (EOFError, OSError):
            process = self._running[pipe]
            process.join(_TIME_TO_STOP)
            code = process.exitcode or 0
            name = next((known.name for known in signal.Signals if known == -code), -code)
            how = f"signal {name}" if code < 0 else f"status {code}"
            return RunError(f"the process of {process.name!r} died with {how}")

    def _child(self, job: Job, reader: Connection, pipe: Connection) -> None:
        """Run the job in the forked process, and send back its result or its failure."""
        for launchers_end in (reader, *self._running):
            launchers_end.close()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the launcher gets Ctrl-C too, and acts
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        to_launcher: Any = SimpleNamespace(put_nowait=pipe.send)
        log.handlers, log.propagate = [QueueHandler(to_launcher)], False
        threading.Thread(target=self._die_with_launcher, daemon=True).start()
        with suppress(KeyboardInterrupt, BrokenPipeError):
            interrupts.release_stop_signals()
            try:
                with interrupts.insistent_interrupts():
                    report: Any = job()
            except Exception as error:
                log.debug("the process failed", exc_info=True)
                reason = str(error) if isinstance(error, RunError | ValueError) else describe(error)
                report = (PeerError if isinstance(error, PeerError) else RunError)(reason)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            pipe.send(report)

    def _die_with_launcher(self) -> None:
        if launcher := multiprocessing.parent_process():
            launcher.join()  # it returns when the launcher dies, however it dies
        shutil.rmtree(self._folder, ignore_errors=True)
        os._exit(1)
