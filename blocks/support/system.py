"""The calls that differ between operating systems. Windows has no fork, ipc socket, or `fcntl`."""

import os
import select
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]

_POSIX_NAMES = (socket, "AF_UNIX"), (os, "fork"), (os, "getuid"), (os, "O_NOFOLLOW")
POSIX = fcntl is not None and all(hasattr(module, name) for module, name in _POSIX_NAMES)


def require_posix(what: str, instead: str = "") -> None:
    if not POSIX:
        ways = f"{instead}, or use WSL" if instead else "use WSL"
        raise ValueError(f"{what} needs a POSIX system, such as Linux or macOS; on Windows, {ways}")


def core_count() -> int:
    """Count the cores that this process may use, by its affinity and its container's quota."""
    import loky

    return int(loky.cpu_count())


def yield_core() -> None:
    """Let another process run, if one is waiting."""
    getattr(os, "sched_yield", lambda: time.sleep(0))()


def try_lock(descriptor: int, shared: bool = False) -> bool | None:
    """Lock an open file or folder, unless that needs waiting. Closing it unlocks it. POSIX only.

    Returns None on a file system that has no such locks, as Lustre and NFS may be mounted.
    """
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


def write_all(descriptor: int, data: bytes) -> None:
    """Write every byte, unbuffered, also to a pipe that its reader has made non-blocking."""
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(descriptor, rest) :]
        except BlockingIOError:
            select.select([], [descriptor], [])


def in_foreground(file: TextIO) -> bool:
    """Whether the file is a terminal that we may draw on. A background job may not."""
    with suppress(OSError, ValueError):
        if os.environ.get("TERM") != "dumb" and file.isatty():
            return not hasattr(os, "tcgetpgrp") or os.tcgetpgrp(file.fileno()) == os.getpgrp()
    return False


@contextmanager
def children_allowed() -> Iterator[None]:
    """Lift multiprocessing's ban on the children of a daemon, such as a worker of a Pool.

    The ban is there to prevent orphans, so such a child must end by itself when its parent does.
    """
    import multiprocessing

    process = multiprocessing.current_process()
    was_daemon, process.daemon = process.daemon, False
    try:
        yield
    finally:
        process.daemon = was_daemon
