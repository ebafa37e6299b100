"""Running the programs that are timed, so that none outlives its benchmark."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ...blocks.support.errors import RunError

POLARHARQ = (sys.executable, "-P", "-m", "polarharq.tools")
PATIENCE = 1800.0
_SECONDS_TO_TIDY = 5.0
_LINES_OF_ERROR = 3


def script(name: str, python: str = sys.executable) -> tuple[str, ...]:
    """The command for one of the stand-alone scripts in this folder."""
    return (python, str(Path(__file__).with_name(f"{name}_script.py")))


class Program:
    """A started program. `seconds` is its wall time, once it has finished."""

    def __init__(
        self, name: str, process: subprocess.Popen[bytes], stdout: IO[bytes], stderr: IO[bytes]
    ) -> None:
        self.name, self.process = name, process
        self._stdout, self._stderr = stdout, stderr
        self._began = time.perf_counter()
        self.seconds = 0.0

    @property
    def output(self) -> bytes:
        """Its standard output so far."""
        return _contents(self._stdout)

    def json(self) -> Any:
        try:
            return json.loads(self.output)
        except ValueError:
            raise RunError(f"{self.name} printed no JSON document") from None

    def finish(self, patience: float = PATIENCE) -> "Program":
        # A wait with a timeout polls, and would add up to 50 ms to the wall time.
        watchdog = threading.Timer(patience, self._signal, [signal.SIGKILL])
        watchdog.daemon = True
        watchdog.start()
        try:
            status = self.process.wait()
        finally:
            watchdog.cancel()
        self.seconds = time.perf_counter() - self._began
        if status and self.seconds >= patience:
            raise RunError(f"{self.name} did not finish in {patience:g} s")
        if status:
            lines = _contents(self._stderr).decode(errors="replace").strip().splitlines()
            cause = " ".join(lines[-_LINES_OF_ERROR:]) or "it gave no reason"
            raise RunError(f"{self.name} ended with status {status}: {cause}")
        return self

    def cpu_seconds(self) -> float:
        """The CPU time of its threads so far. Linux only."""
        stat = Path(f"/proc/{self.process.pid}/stat").read_text()
        user, system = stat.rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def stop(self) -> None:
        self._signal(signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_SECONDS_TO_TIDY)
        self._signal(signal.SIGKILL)

    def _signal(self, number: int) -> None:
        if self.process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, number)


@contextmanager
def started(
    name: str,
    command: Sequence[object],
    *,
    one_core: bool = False,
    environment: Mapping[str, str] | None = None,
    stdin: int = subprocess.DEVNULL,
) -> Iterator[Program]:
    """Start a program, and stop it and its children if it is left running."""
    with (
        tempfile.TemporaryFile() as stdout,
        tempfile.TemporaryFile() as stderr,
        subprocess.Popen(
            list(map(str, command)),
            bufsize=0,
            stdin=stdin,
            stdout=stdout,
            stderr=stderr,
            env={**os.environ, **(environment or {})},
            process_group=0,
        ) as process,
    ):
        program = Program(name, process, stdout, stderr)
        try:
            if one_core and hasattr(os, "sched_setaffinity"):
                os.sched_setaffinity(process.pid, {max(os.sched_getaffinity(0))})
            yield program
        finally:
            program.stop()


def run(name: str, command: Sequence[object], patience: float = PATIENCE, **options: Any) -> str:
    """The standard output of a program that must succeed."""
    with started(name, command, **options) as program:
        return program.finish(patience).output.decode(errors="replace")


def polarharq(
    *arguments: object, prefix: Sequence[object] = (), **options: Any
) -> tuple[Any, float]:
    """What one of our commands prints with --json, and its wall time."""
    command = [*prefix, *POLARHARQ, *arguments, "--json"]
    with started(f"polarharq {arguments[0]}", command, **options) as program:
        return program.finish().json(), program.seconds


def _contents(file: IO[bytes]) -> bytes:
    """Read without moving the position, which the program shares."""
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0)
