"""Trying a user's blocks on a few payload blocks, to see whether chunks would falsify a result."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from ...blocks.contract.batch import Batch
from ...blocks.contract.block import Block
from ...blocks.contract.merging import Rule, merge_rules
from ...flowgraphs.runtime import run_inline
from .counts import Counts, opened, reports_in
from .fingerprint import is_ours
from .point import Point

log = logging.getLogger("polarharq")
_HALF = 8


class _Witness(Block):
    """Keeps the first frame of block 1."""

    frame: bytes = b""

    def process(self, batch: Batch) -> Batch:
        self.frame = self.frame or batch.data[batch.block == 1][:1].tobytes()
        return batch


def try_user_blocks(points: Sequence[Point]) -> None:
    """Try the first point with each set of blocks. The others take over the rules that it finds."""
    tried: dict[tuple[str, ...], Point] = {}
    for point in points:
        types = {name: type(block) for name, block in point.idle_graph.blocks.items()}
        own = [
            f"{name} {t.__module__}.{t.__qualname__}"
            for name, t in types.items()
            if not is_ours(t.__module__)
        ]
        first = tried.setdefault(tuple(own), point)
        if first is not point:
            point.rules.update({name: first.rules[name] for name in _reporting_blocks(point)})
        elif own:
            _warn_if_chunks_matter(point)
            _find_missing_rules(point)


def _warn_if_chunks_matter(point: Point) -> None:
    """Block 1 should reach the combiner the same, whether or not block 0 went before it."""
    if not any(str(edge.target) == "combiner.in" for edge in point.idle_graph.edges):
        return
    frames = set()
    for first_block in (0, 1):
        graph, witness = opened(point.parcel, first_block, 2), _Witness()
        graph.insert("sweep-witness", witness, before="combiner.in")
        run_inline(graph)
        frames.add(witness.frame)
    if len(frames) > 1:
        log.warning(
            "a block's output depends on more than the frame and its identity, so counts will vary "
            "with the workers, and a generator with a fixed seed may repeat its draws: derive "
            "noise from batch.block, batch.attempt and batch.round"
        )


def _reporting_blocks(point: Point) -> list[str]:
    """The user's blocks that have a report of their own."""
    return [
        name
        for name, block in point.idle_graph.blocks.items()
        if not is_ours(type(block).report.__module__)
    ]


def _find_missing_rules(point: Point) -> None:
    """Run some blocks whole and in halves, and add only what that shows to be a count.

    A setting or a peak is a whole number too, and would grow with the chunks.
    """
    if not (names := _reporting_blocks(point)):
        return
    ranges = (0, _HALF), (_HALF, _HALF), (0, 2 * _HALF)
    runs = [reports_in(point.count(*each)) for each in ranges]
    for name in names:
        first, second, whole = (run.get(name, {}) for run in runs)
        for key in (first.keys() & second.keys() & whole.keys()) - point.rules[name].keys():
            if rule := _rule(first[key], second[key], whole[key]):
                point.rules[name][key] = rule


def _rule(first: Any, second: Any, whole: Any) -> Rule | None:
    values = first, second, whole
    if all(isinstance(value, dict) for value in values):
        inner = [
            [value[key] for value in values] for key in whole if key in first and key in second
        ]
    elif all(isinstance(value, list) for value in values):
        if first and second and whole == first + second:
            return "join"
        if len(whole) > max(len(first), len(second)):
            return "same"
        inner = list(map(list, zip(*values, strict=False)))
    elif all(type(value) in (int, float) for value in values):
        if math.isclose(whole, first + second, rel_tol=1e-5):
            return "sum" if first and second and isinstance(whole, float) else None
        return "same" if min(first, second) <= whole <= max(first, second) else None
    else:
        return None
    return "same" if any(_rule(*each) == "same" for each in inner) else None


def unmerged(point: Point, counts: Counts) -> list[str]:
    """The figures of the user's blocks that are null for want of a rule."""
    reports = reports_in(counts)
    return [
        f"{name}.{key}"
        for name in _reporting_blocks(point)
        for key, value in reports.get(name, {}).items()
        if value is None and key not in merge_rules(type(point.idle_graph.blocks[name]))
    ]
