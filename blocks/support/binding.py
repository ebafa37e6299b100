"""The one way in which a ZeroMQ socket is bound. See docs/security.md."""

import errno
import os
import socket as plain_socket
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .addresses import ipc_path, tcp_host
from .errors import RunError

_UMASK_LOCK = threading.Lock()  # the mask is the whole process's


@contextmanager
def bound(socket: Any, address: str, if_in_use: str = "") -> Iterator[None]:
    """Bind the socket, or raise a RunError, to which `if_in_use` may add a hint.

    An ipc socket replaces nothing that is alive, admits only this user, and is removed at the end.
    """
    path = ipc_path(address)
    try:
        if path is None:
            _bind_tcp(socket, address)
        else:
            _bind_ipc(socket, path)
            made = os.lstat(path)
    except Exception as error:  # the system's, or ZeroMQ's, which this layer does not import
        if (number := getattr(error, "errno", None)) is None:
            raise
        cause = str(getattr(error, "strerror", error)).partition(" (addr=")[0]
        hint = if_in_use if number == errno.EADDRINUSE else ""
        raise RunError(f"cannot listen on {address}: {cause}{hint}") from None
    path = path and os.path.abspath(path)
    try:
        yield
    finally:
        with suppress(OSError):
            if path and os.path.samestat(made, os.lstat(path)):  # or it is a successor's by now
                os.unlink(path)


def _bind_tcp(socket: Any, address: str) -> None:
    """ZeroMQ binds to numbers and interfaces only, so look a host's name up."""
    host = tcp_host(address)
    socket.ipv6 = ":" in host
    if not (host == "*" or ":" in host or host in dict(plain_socket.if_nameindex()).values()):
        address = address.replace(f"//{host}", f"//{plain_socket.gethostbyname(host)}", 1)
    socket.bind(address)


def _bind_ipc(socket: Any, path: str) -> None:
    if os.path.lexists(path):  # ZeroMQ would delete it, even a live socket or a user's file
        if not stat.S_ISSOCK(os.lstat(path).st_mode):
            raise OSError(errno.EEXIST, "a file is already there")
        with plain_socket.socket(plain_socket.AF_UNIX) as probe:
            probe.settimeout(1)
            if probe.connect_ex(path) != errno.ECONNREFUSED:
                raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))
    with _UMASK_LOCK:
        mask = os.umask(0o077)
        try:
            socket.bind(f"ipc://{path}")
        finally:
            os.umask(mask)
