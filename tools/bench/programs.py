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
    """Return the command for one of the stand-alone scripts in this folder."""
    return (python, str(Path(__file__).with_name(f"{name}_script.py")))


class Program(subprocess.Popen):
    """A program that writes into files. `seconds` is its wall time, once it has finished."""

    def __init__(self, name: str, command: list[str], **options: Any) -> None:
        super().__init__(command, bufsize=0, process_group=0, **options)
        self.name, self._files, self.seconds, self._began = name, options, 0.0, time.perf_counter()

    @property
    def output(self) -> bytes:
        """The program's standard output so far."""
        return _contents(self._files["stdout"])

    def finish(self, patience: float = PATIENCE) -> "Program":
        """Wait for the program to end, and raise its own words if it failed."""
        # A wait with a timeout polls, and would add up to 50 ms to the wall time.
        watchdog = threading.Timer(patience, self.send_signal, [signal.SIGKILL])
        watchdog.daemon = True
        watchdog.start()
        status = self.wait()
        self.seconds = time.perf_counter() - self._began
        watchdog.cancel()
        if status and self.seconds >= patience:
            raise RunError(f"{self.name} did not finish in {patience:g} s")
        if status:
            lines = _contents(self._files["stderr"]).decode(errors="replace").strip().splitlines()
            cause = " ".join(lines[-_LINES_OF_ERROR:]) or "it gave no reason"
            raise RunError(f"{self.name} ended with status {status}: {cause}")
        return self

    def cpu_seconds(self) -> float:
        """Return the CPU time of the program's threads so far. Linux only."""
        user, system = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def send_signal(self, number: int) -> None:
        """Signal the program and its children."""
        if self.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, number)


@contextmanager
def started(
    name: str,
    command: Sequence[object],
    *,
    one_core: bool = False,
    environment: Mapping[str, str] | None = None,
    stdin: int = subprocess.DEVNULL,
    meter: Path | None = None,
) -> Iterator[Program]:
    """Start a program, and stop it if it is left running. Its peak memory goes to file `meter`."""
    words = list(map(str, [*script("peak_memory"), meter, *command] if meter else command))
    variables = {**os.environ, **(environment or {})}
    with (
        tempfile.TemporaryFile() as stdout,
        tempfile.TemporaryFile() as stderr,
        Program(name, words, stdin=stdin, stdout=stdout, stderr=stderr, env=variables) as program,
    ):
        try:
            if one_core and hasattr(os, "sched_setaffinity"):
                os.sched_setaffinity(program.pid, {max(os.sched_getaffinity(0))})
            yield program
        finally:
            program.terminate()
            with suppress(subprocess.TimeoutExpired):
                program.wait(_SECONDS_TO_TIDY)
            program.kill()


def run(name: str, command: Sequence[object], patience: float = PATIENCE, **options: Any) -> str:
    """Return the standard output of a program that must succeed."""
    with started(name, command, **options) as program:
        return program.finish(patience).output.decode(errors="replace")


def polarharq(*arguments: object, **options: Any) -> dict[str, Any]:
    """Return the one result that a command of ours prints, with its `wall_seconds`."""
    command = [*POLARHARQ, *arguments, "--json"]
    with started(f"polarharq {arguments[0]}", command, **options) as program:
        result = json.loads(program.finish().output)
    return (result[0] if isinstance(result, list) else result) | {"wall_seconds": program.seconds}


def peak_megabytes(meter: Path) -> float:
    return int(meter.read_text()) / 1e6


def _contents(file: IO[bytes]) -> bytes:
    """Read a file without moving its position, which the program shares."""
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0)
