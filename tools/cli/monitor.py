"""`polarharq monitor`."""

import sys
import time
from contextlib import suppress
from typing import Any

import click

from ...blocks.support.outside_values import printable
from ...flowgraphs.loading.changes import split_change
from ..views.dashboard import Dashboard
from ..views.json_output import print_json
from ..views.live_view import live_view
from ..views.status_figures import Figures, short
from .control import Control, Ended, connected, control_flags
from .flags import json_flag

_SNAPSHOT_SIZE = (80, 1000)


def _monitor(**arguments: Any) -> None:
    changes = [split_change("set", text, "=") for text in arguments["set"]]
    with connected(arguments) as control:
        for target, value in changes:
            control.set(target, value)
            print(printable(f"{target} is now {value}"), file=sys.stderr)
        if arguments["as_json"]:
            print_json(control.status())
        elif arguments["once"]:
            _print_once(control.status())
        elif not changes:
            _watch(control)


def _print_once(status: dict[str, Any]) -> None:
    for line in Dashboard(unicode=False).lines(status, *_SNAPSHOT_SIZE):
        print("".join(text for text, _ in line).rstrip())
    live = Figures(status)["live"]
    print("\nlive parameters" if live.names() else "\nno live parameters")
    for name in live.names():
        print(f"  {short(name)} = {live.text(name)}")


def _watch(control: Control) -> None:
    with suppress(Ended), live_view(sys.stdout, keep=True) as show:
        while True:
            time.sleep(show(control.status()))
    print("the flowgraph has ended", file=sys.stderr)


command = click.Command(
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
        json_flag(),
    ],
    help="Watch the flowgraph that runs on this host, or the one with this --control address.",
)
