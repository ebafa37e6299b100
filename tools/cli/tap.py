"""`polarharq tap`."""

import sys
from contextlib import nullcontext, suppress
from itertools import islice
from typing import Any

import click
import numpy as np

from ...blocks.contract import Batch
from ...blocks.support.outside_values import printable
from ...flowgraphs.runtime.control.client import Ended
from .control import connected, control_flags
from .tap_file import tap_file

_ITEMS_SHOWN = 4
_BITS_SHOWN = 24


def _tap(port: str, output: str | None, count: int, **arguments: Any) -> None:
    taken = missed = last = 0
    destination = nullcontext(_print) if output is None else tap_file(output, port)
    try:
        with destination as add, connected(arguments) as control, suppress(Ended):
            for seq, batch in islice(control.batches(port), count or None):
                missed += max(seq - last - 1, 0) if taken else 0
                taken, last = taken + 1, seq
                add(seq, batch)
    finally:
        if taken:
            print(f"took {taken} batches, and missed {missed} between them", file=sys.stderr)
    if not taken:
        raise Ended(f"the flowgraph ended before a batch came from {port}")


def _print(seq: int, batch: Batch) -> None:
    """Describe a batch in one line: its number, shape, identity and first values."""
    head = f"#{seq} {len(batch)}x{batch.width} {batch.data.dtype}"
    if not len(batch):
        print(head, flush=True)
        return
    first = batch.data.flat[:_BITS_SHOWN]
    if first.dtype == np.uint8 and first.max(initial=0) < 2:
        shown, items = _BITS_SHOWN, "".join(map(str, first.tolist()))
    else:
        shown, items = _ITEMS_SHOWN, " ".join(f"{x:.3g}" for x in first[:_ITEMS_SHOWN].tolist())
    identity = f"block {_span(batch.block)} round {_span(batch.round)}"
    print(printable(f"{head} {identity}: {items}{' ...' * (batch.data.size > shown)}"), flush=True)


def _span(numbers: np.ndarray) -> str:
    low, high = numbers.min(), numbers.max()
    return str(low) if low == high else f"{low}-{high}"


command = click.Command(
    "tap",
    callback=_tap,
    params=[
        click.Argument(["port"]),
        click.Option(["-o", "--output"], metavar="FILE", help="Save as .npz, and do not print."),
        click.Option(
            ["-n", "--count"],
            type=click.IntRange(0, 2**60),
            default=10,
            metavar="N",
            help="Batches to take; 0 goes on to the end [default: 10]",
        ),
        *control_flags(),
    ],
    help="Print or save batches that pass PORT, such as `channel` or `sender.feedback`. The "
    "flowgraph never waits for a tap, so on a fast edge some are missed, and counted.",
)
