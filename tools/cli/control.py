"""The flags that tell `monitor` and `tap` which flowgraph to watch."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

from ...flowgraphs.runtime.control.client import Control, find_flowgraph
from ...flowgraphs.runtime.transport.sockets import Sockets
from .flags import key_flags, keys_from, patience_flag

_PATIENCE = 10.0


def control_flags() -> list[click.Parameter]:
    return [
        click.Argument(["where"], required=False, metavar="[ADDRESS|PID]"),
        patience_flag("the flowgraph", _PATIENCE),
        *key_flags(),
    ]


def control_address(arguments: Mapping[str, Any]) -> str:
    """Find the flowgraph that the values of `control_flags` name, and return its address."""
    return find_flowgraph(arguments["where"], arguments["patience"] or _PATIENCE)


@contextmanager
def connected(arguments: Mapping[str, Any]) -> Iterator[Control]:
    """Connect to the flowgraph that the values of `control_flags` name."""
    with Sockets(keys_from(arguments)) as sockets:
        yield Control(sockets, control_address(arguments), arguments["patience"] or _PATIENCE)
