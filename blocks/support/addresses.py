"""ZeroMQ addresses, as users give them."""

import ipaddress
import os
import re
import sys
from contextlib import suppress

from .system import require_posix

_LONGEST_PATH = 107 if sys.platform == "linux" else 103  # what a Unix socket's address holds
_TCP = re.compile(r"tcp://(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.*-]+):(?P<port>[0-9]{1,5})", re.ASCII)


def check_address(address: str) -> str:
    """Return the address, if it is a usable tcp:// or ipc:// one."""
    if (path := ipc_path(address)) is not None:
        require_posix(f"the address {address!r}", "give a tcp:// one")
        if os.fsencode(path) != path.encode(errors="replace"):  # ZeroMQ takes no other encoding
            raise ValueError(f"the path in {address!r} is not UTF-8")
        # An abstract socket (@name) has no permissions, so any user could reach it.
        if not path or path[0] in "@*" or len(path.encode()) > _LONGEST_PATH:
            raise ValueError(f"{address!r} needs a file path of 1 to {_LONGEST_PATH} bytes")
        return address
    match = _TCP.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 65536:
        forms = "tcp://HOST:PORT, with a port from 1 to 65535, or ipc://PATH"
        raise ValueError(f"{address!r} is not an address: write {forms}")
    return address


def ipc_path(address: str) -> str | None:
    return address.removeprefix("ipc://") if address.startswith("ipc://") else None


def tcp_host(address: str) -> str:
    return address.removeprefix("tcp://").rpartition(":")[0].strip("[]")


def is_local(address: str) -> bool:
    """Whether only this host can reach a socket bound to the address."""
    with suppress(ValueError):  # it may be a name, or a path
        return ipaddress.ip_address(tcp_host(address)).is_loopback
    return ipc_path(address) is not None or tcp_host(address) in ("localhost", "lo")
