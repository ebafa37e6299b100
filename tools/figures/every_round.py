"""Decoding a block after every round, even after a success, which a link never does."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...blocks.contract.batch import Batch
from ...blocks.contract.parameters import param
from ...blocks.harq.crc import CrcCheck
from ...flowgraphs.runtime import run_inline
from ..sweep.counting.counts import MakeGraph, fresh_graph
from ..sweep.planning.point import Point
from ..sweep.running.workers import map_unordered

_CHUNK = 4096


class _RecordingCheck(CrcCheck):
    """Notes each frame's verdict and then NACKs it, so that every round is sent."""

    blocks: int = param()
    rounds: int = param()

    def start(self) -> None:
        super().start()
        self.passed = np.zeros((self.blocks, self.rounds), bool)

    def process(self, batch: Batch) -> Batch:
        checked = super().process(batch)
        self.passed[checked.block % self.blocks, checked.round] = checked.columns["ok"]
        refused = {**checked.columns, "ok": np.zeros(len(checked), bool)}
        return checked.replace(checked.data, columns=refused)


def count_every_round(
    point: Point, blocks: int, workers: int, progress: Callable[[float], None] = lambda share: None
) -> tuple[np.ndarray, np.ndarray]:
    """Per round: the blocks that fail in it, and those that succeed in it for the first time."""
    calls = [
        partial(_count, point.make_graph, point.scheme.rounds, first, min(_CHUNK, blocks - first))
        for first in range(0, blocks, _CHUNK)
    ]
    total: Any = 0
    for done, (_, counts) in enumerate(map_unordered(calls, workers, may_fork=True), 1):
        total += counts
        progress(done / len(calls))
    return total[0], total[1]


def _count(link: MakeGraph, rounds: int, first_block: int, blocks: int) -> np.ndarray:
    graph = fresh_graph(link, first_block, blocks)
    check = _RecordingCheck(blocks=blocks, rounds=rounds)
    graph.swap("check", check)
    run_inline(graph)
    first_success = check.passed & (check.passed.cumsum(axis=1) == 1)
    return np.array([(~check.passed).sum(axis=0), first_success.sum(axis=0)])
