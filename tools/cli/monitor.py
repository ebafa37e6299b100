"""`polarharq monitor`."""

import sys
import time
from contextlib import suppress
from typing import Any

import click

from ...blocks.support.outside_values import printable
from ...flowgraphs.loading.changes import split_change
from ...flowgraphs.runtime.control.client import Control, Ended
from ..views.dashboard import Dashboard
from ..views.fields import Fields, short
from ..views.json_output import print_json
from ..views.live_view import live_view
from ..web.process import live_page
from ..web.watcher import WatchedFlowgraph
from .control import connected, control_address, control_flags
from .flags import GroupedCommand, json_flag, keys_from
from .web_flag import web_flags

_SNAPSHOT_SIZE = (80, 1000)


def _monitor(**arguments: Any) -> None:
    changes = [split_change("set", text, "=") for text in arguments["set"]]
    if arguments["web"] and (arguments["once"] or arguments["as_json"]):
        raise ValueError("--web goes on watching, so it cannot be given with --once or --json")
    address, where = control_address(arguments), arguments["where"] or "monitor"
    watched = WatchedFlowgraph(printable(where), address, keys_from(arguments), own=False)
    with live_page(watched, arguments), connected({**arguments, "where": address}) as control:
        for target, value in changes:
            control.set(target, value)
            print(printable(f"{target} is now {value}"), file=sys.stderr)
        if arguments["as_json"]:
            print_json(control.status())
        elif arguments["once"]:
            _print_once(control.status())
        elif arguments["web"] or not changes:
            _watch(control)


def _print_once(status: dict[str, Any]) -> None:
    for line in Dashboard(unicode=False).lines(status, *_SNAPSHOT_SIZE):
        print("".join(text for text, _ in line).rstrip())
    live = Fields(status)["live"]
    print("\nlive parameters" if live.names() else "\nno live parameters")
    for name in live.names():
        print(f"  {short(name)} = {live.text(name)}")


def _watch(control: Control) -> None:
    with suppress(Ended), live_view(sys.stdout, keep=True) as show:
        while True:
            time.sleep(show(control.status()))
    print("the flowgraph has ended", file=sys.stderr)


command = GroupedCommand(
    "monitor",
    callback=_monitor,
    params=[
        click.Option(
            ["--set"], multiple=True, metavar="BLOCK.PARAM=VALUE", help="Change a live parameter."
        ),
        click.Option(
            ["--once"], is_flag=True, help="Print the view and the live parameters, once."
        ),
        *control_flags(),
        *web_flags(),
        click.Option(["--insecure"], is_flag=True, help="Let other hosts connect to the page."),
        json_flag(),
    ],
    examples=["--web", "tcp://127.0.0.1:7000 --set channel.esn0_db=-2"],
    help="Watch the flowgraph that runs on this host, or the one with this --control address.",
)
