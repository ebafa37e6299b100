"""Passing a large batch through the blocks that handle samples in slices that fit the cache.

A batch has a fixed cost in every block, which favours large ones. But a sample or an LLR takes four
times the memory of a bit, and a large batch of them has left the cache before the next block reads
it. So a batch is cut before the modulator, each slice goes all the way through the decoder, and the
bits are joined again. The blocks and their edges stay as they are, and only see smaller batches.
"""

from typing import Any

import numpy as np

from ....blocks.contract import Batch, is_stateless, role_of
from .scheduler import Node, take_turn

_SLICE_BITS = 1 << 19  # which become 2 MiB of float32
_LANES = 64  # a decoder's vectors hold up to this many frames


def with_slices(nodes: list[Node]) -> list[Any]:
    """Replace the nodes from the modulator to the decoder by one, if they are all stateless."""
    places = {role_of(node.block): place for place, node in enumerate(nodes)}
    first, last = places.get("modulator", len(nodes)), places.get("decoder", 0)
    run = nodes[first : last + 1]
    is_chain = run and run[0].inlets and "out" in run[-1].outlets
    if not (is_chain and all(is_stateless(node.block) for node in run)):
        return nodes
    return [*nodes[:first], _SlicedRun(run), *nodes[last + 1 :]]


class _SlicedRun:
    """Neighbouring nodes that are visited as one. Their edges must be plain queues."""

    def __init__(self, nodes: list[Node]) -> None:
        self._nodes = nodes
        self._before, self._after = nodes[0].inlets[-1][1].queue, nodes[-1].outlets["out"][0].queue

    def visit(self) -> bool:
        large = [isinstance(m, Batch) and m.data.size >= 2 * _SLICE_BITS for m in self._before]
        # A large batch must not slip in whole. While one waits, the first node takes one message a
        # turn, or none until the run's last results have been taken.
        self._nodes[0].visit_bytes = (0 if self._after else 1) if any(large) else Node.visit_bytes
        if self._after or large[:1] != [True]:
            return take_turn(self._nodes)
        whole = self._before.popleft()
        size = max(_SLICE_BITS // whole.width // _LANES, 1) * _LANES
        slices = [whole.take(np.s_[first : first + size]) for first in range(0, len(whole), size)]
        self._before.extendleft(reversed(slices))
        worked, results = False, list[Any]()
        for _ in slices:
            worked |= take_turn(self._nodes)
            results += self._after
            self._after.clear()  # or the last node would be blocked
        self._after.extend(_joined(results))
        return worked


def _joined(parts: list[Any]) -> list[Any]:
    """Join the messages into one batch, if all are batches with the same meta and shapes."""
    if not parts or not all(isinstance(p, Batch) and _form(p) == _form(parts[0]) for p in parts):
        return parts
    data = np.concatenate([part.data for part in parts])
    identity = np.concatenate([part.identity for part in parts], axis=1)
    columns = {name: np.concatenate([p.columns[name] for p in parts]) for name in parts[0].columns}
    return [Batch.of(data, identity, columns, parts[0].meta)]


def _form(batch: Batch) -> Any:
    return batch.meta, batch.width, {name: array.shape[1:] for name, array in batch.columns.items()}
