"""The private folder that holds a running graph's ipc sockets."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ....blocks.support.system import POSIX, require_posix, try_lock

_PREFIX = "polarharq-run-"
# A socket's whole path has to fit in about 100 bytes, and ZeroMQ takes it as UTF-8 in any locale.
_FIT_FOR_SOCKETS = re.compile(r"[ -~]{1,60}")
CONTROL = "control"


def _base() -> Path:
    base = tempfile.gettempdir()
    return Path(base if _FIT_FOR_SOCKETS.fullmatch(base) else "/tmp")


@contextmanager
def run_folder() -> Iterator[Path | None]:
    """Make a folder that only this user can enter, locked while any of our processes lives.

    There is none on a system without ipc sockets.
    """
    if not POSIX:
        yield None
        return
    running_graphs()  # clears away what a killed run left
    folder = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{os.getpid()}-", dir=_base()))
    lock = os.open(folder, os.O_RDONLY)
    try:
        try_lock(lock, shared=True)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os.close(lock)


def running_graphs() -> dict[int, str]:
    """Return the control address of each of this user's graphs, by its launcher's process id.

    It also deletes the folders that killed runs have left.
    """
    require_posix("finding a running flowgraph", "give the address of its --control")
    found = {}
    for folder in _base().glob(f"{_PREFIX}[0-9]*-*"):
        try:
            if folder.lstat().st_uid != os.getuid() or not (folder / CONTROL).exists():
                continue
            lock = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
        except OSError:
            continue
        try:
            pid = folder.name.removeprefix(_PREFIX).partition("-")[0]
            if is_stale := try_lock(lock):
                shutil.rmtree(folder, ignore_errors=True)
            elif pid.isdecimal():
                with suppress(OSError, OverflowError):
                    # Without locks, a folder whose process is not here is only passed over, since
                    # it may be another host's on a shared disk.
                    if is_stale is None:
                        os.kill(int(pid), 0)
                    found[int(pid)] = f"ipc://{folder / CONTROL}"
        finally:
            os.close(lock)
    return found
