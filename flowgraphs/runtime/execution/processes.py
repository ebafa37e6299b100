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
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import msgpack

from ....blocks.support.errors import RunError, describe
from ....blocks.support.interrupts import (
    insistent_interrupts,
    release_stop_signals,
    stop_signals_held,
)
from ....blocks.support.system import children_allowed
from ..transport import wire
from ..transport.link import PeerError

log = logging.getLogger("polarharq")

Job = Callable[[], dict[str, Any]]
_WAIT_FOR_PEERS_TO_HEAR = 1.0  # for a failure's cause to reach the peers on other hosts
_WAIT_FOR_FIRST_CAUSE = 8.0  # for the process that failed first to report, after those that it told
_TIME_TO_STOP = 1.0


class ChildProcesses:
    """The worker processes of a run, which end with the `with` block or with the launcher.

    They are forked, so that blocks need no pickling and modules no second import. Each has a pipe
    for its log messages and its result.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._running: dict[Connection, Any] = {}
        self._all: list[Any] = []
        # The children see this pipe close when the launcher dies, however it dies.
        self._launcher_alive, self._launcher_alive_writer = os.pipe()

    def __enter__(self) -> "ChildProcesses":
        return self

    def __exit__(self, *_: object) -> None:
        with stop_signals_held():
            for process in self._all:
                process.terminate()
            deadline = time.monotonic() + _TIME_TO_STOP
            for process in self._all:
                process.join(max(0.0, deadline - time.monotonic()))
                process.kill()
                process.join()
            for pipe in self._running:
                pipe.close()
            os.close(self._launcher_alive)
            os.close(self._launcher_alive_writer)

    def start(self, name: str, job: Job) -> None:
        reader, writer = multiprocessing.Pipe(duplex=False)
        context = multiprocessing.get_context("fork")
        process = context.Process(target=self._child, args=(job, reader, writer), name=name)
        with stop_signals_held(), children_allowed():
            process.start()
            self._all.append(process)
        writer.close()
        self._running[reader] = process

    def results(self) -> list[dict[str, Any]]:
        """Wait for every child's result, or raise the failure that came first."""
        results, failures = [], []
        deadline = None
        while self._running:
            ready = wait(list(self._running), deadline and max(0.0, deadline - time.monotonic()))
            if not ready:
                break
            for pipe in ready:
                assert isinstance(pipe, Connection)
                report = self._read(pipe)
                if report["kind"] == "log":
                    log.log(report["level"], "%s", report["text"])
                    continue
                pipe.close()
                del self._running[pipe]
                if report["kind"] == "done":
                    results.append(report["status"])
                else:
                    failures.append(report)
                    more = _WAIT_FOR_FIRST_CAUSE if report["passed_on"] else _WAIT_FOR_PEERS_TO_HEAR
                    deadline = min(deadline or math.inf, time.monotonic() + more)
        if failures:
            raise RunError(min(failures, key=lambda failure: failure["passed_on"])["reason"])
        return results

    def _read(self, pipe: Connection) -> dict[str, Any]:
        """Return the child's next report. If it has died, return a failure that says how."""
        try:
            return msgpack.unpackb(pipe.recv_bytes())
        except (EOFError, OSError):
            process = self._running[pipe]
            process.join(_TIME_TO_STOP)
            code = process.exitcode or 0
            name = next((known.name for known in signal.Signals if known == -code), -code)
            how = f"signal {name}" if code < 0 else f"status {code}"
            reason = f"the process of {process.name!r} died with {how}"
            return {"kind": "failed", "reason": reason, "passed_on": False}

    def _child(self, job: Job, reader: Connection, pipe: Connection) -> None:
        """Run the job in the forked process, and send back its result or its failure."""
        os.close(self._launcher_alive_writer)
        for launchers_end in (reader, *self._running):
            launchers_end.close()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the launcher gets Ctrl-C too, and acts
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        log.handlers, log.propagate = [_PipeHandler(pipe)], False
        threading.Thread(target=self._die_with_launcher, daemon=True).start()
        with suppress(KeyboardInterrupt, BrokenPipeError):
            release_stop_signals()
            try:
                with insistent_interrupts():
                    report = wire.pack_header("done", status=job())
            except Exception as error:
                log.debug("the process failed", exc_info=True)
                reason = str(error) if isinstance(error, RunError | ValueError) else describe(error)
                passed_on = isinstance(error, PeerError)
                report = wire.pack_header("failed", reason=_encodable(reason), passed_on=passed_on)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            pipe.send_bytes(report)

    def _die_with_launcher(self) -> None:
        os.read(self._launcher_alive, 1)
        shutil.rmtree(self._folder, ignore_errors=True)
        os._exit(1)


class _PipeHandler(logging.Handler):
    """A log handler that lets the launcher print, since it may be drawing on the terminal."""

    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self._pipe.send_bytes(
            wire.pack_header("log", level=record.levelno, text=_encodable(self.format(record)))
        )


def _encodable(text: str) -> str:
    """Escape the surrogates of a file name that is not UTF-8, since msgpack refuses them."""
    return text.encode(errors="backslashreplace").decode()
