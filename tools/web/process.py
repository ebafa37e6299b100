"""The page's own process, so that serving it never takes the interpreter from the link."""

import json
import multiprocessing
import os
import secrets
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from ...blocks.support.errors import RunError, describe
from ...blocks.support.interrupts import STOP_SIGNALS, stop_signals_held
from ...blocks.support.outside_values import plain, printable
from .address import parse_origin
from .watcher import WatchedFlowgraph

_TIME_TO_SAY_GOODBYE = 2.0
_MONITOR_STOPPED = "The monitor was stopped, and the flowgraph may still be running."


@contextmanager
def live_page(target: WatchedFlowgraph, flags: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Serve the page and print its URL, if the command's `flags` ask for that.

    The caller may add to the dict: the run's final `summary`, and `if_unseen`, a line for the
    terminal in case no page was ever opened. It forks, so enter it before any thread or ZeroMQ
    socket exists.
    """
    address, origins = flags.get("web"), list(map(parse_origin, flags.get("web_origin", ())))
    if origins and address is None:
        raise ValueError("--web-origin is for the live page: give --web too")
    ending: dict[str, Any] = {"text": "The run has ended."}
    if address is None:
        yield ending
        return
    token = secrets.token_urlsafe(24)
    reader, writer = multiprocessing.Pipe(duplex=False)
    with address.listen(flags["insecure"]) as listener, reader, stop_signals_held():
        url = f"http://{address.seen_from_outside(listener)}/?token={token}"
        arguments = (writer, listener, reader, target, token, origins)
        child = multiprocessing.get_context("fork").Process(
            target=_child, args=arguments, daemon=True
        )
        child.start()
    try:
        print(f"the live page is at {url}", file=sys.stderr, flush=True)
        yield ending
    except KeyboardInterrupt:
        ending["text"] = "The run was stopped." if target.own else _MONITOR_STOPPED
        raise
    except (RunError, ValueError, OSError) as error:
        what = "The run has ended with an error" if target.own else "The monitor has stopped"
        ending["text"] = f"{what}: {printable(error)}"
        raise
    finally:
        with stop_signals_held():
            with suppress(OSError), writer:
                writer.send_bytes(json.dumps(plain(ending), default=repr).encode())
            child.join(_TIME_TO_SAY_GOODBYE)
            child.kill()
            child.join()


def _child(writer: Connection, *arguments: Any) -> None:
    """Serve until the command says to stop or dies. A signal to the whole group is ignored."""
    writer.close()
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    try:
        import asyncio

        from .server import serve

        asyncio.run(serve(*arguments))
    except Exception as error:  # the link goes on without its page
        print(f"the live page failed: {printable(describe(error))}", file=sys.stderr, flush=True)
    os._exit(0)  # a thread may still be waiting for the flowgraph
