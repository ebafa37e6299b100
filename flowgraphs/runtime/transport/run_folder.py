"""The private folder that holds a running graph's ipc sockets."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PREFIX = "polarharq-run-"
_LONGEST_BASE = 60  # a socket's whole path has to fit in about 100 bytes
CONTROL = "control"


def _base() -> Path:
    base = tempfile.gettempdir()
    return Path(base if len(os.fsencode(base)) <= _LONGEST_BASE else "/tmp")


@contextmanager
def run_folder() -> Iterator[Path]:
    """A folder that only this user can enter, locked for as long as any of our processes lives."""
    running_graphs()  # clears away what a killed run left
    folder = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{os.getpid()}-", dir=_base()))
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_SH)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os.close(lock)


def running_graphs() -> dict[int, str]:
    """The control address of each of this user's running graphs, by its launcher's process id."""
    found = {}
    for folder in _base().glob(f"{_PREFIX}[0-9]*-*"):
        try:
            if folder.lstat().st_uid != os.getuid() or not (folder / CONTROL).exists():
                continue
            lock = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
        except OSError:
            continue
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(folder, ignore_errors=True)
        except BlockingIOError:
            pid = int(folder.name.removeprefix(_PREFIX).partition("-")[0])
            found[pid] = f"ipc://{folder / CONTROL}"
        finally:
            os.close(lock)
    return found
