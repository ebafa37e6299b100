"""The turbo kernel, which decodes a group of frames at once.

Idea. Two constituent decoders take turns. Each runs the BCJR algorithm over the 8-state trellis: a
forward pass, and then a backward pass that also gives each bit's extrinsic value, which the other
decoder takes as prior knowledge. A frame stops when its decisions no longer change.

Layout. Arrays are (position, lane), with a frame in each lane. The forward metrics of every step
would not fit the processor's cache. So only those of every other step are kept, and the backward
pass computes the ones between again.

Source. Bahl, Cocke, Jelinek and Raviv, 1974; Berrou, Glavieux and Thitimajshima, 1993. The scaling
of max-log is from Vogt and Finger, 2000. The code is that of 3GPP TS 36.212, 5.1.3.2.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ...kernels.bitslice import padded, unslice_frames
from ...kernels.jit import kernel
from ...kernels.processor import VECTOR_BYTES
from ...kernels.simd import Vec, constant, minimum, where
from ...kernels.tracing import Index, Memory, Variable, loop, traced, when
from .metrics import Map, MaxLog
from .structure import MEMORY, TAIL_BITS, step, tail_bit

_KEPT_EVERY = 2 if VECTOR_BYTES > 32 else 1  # narrow vectors fit the cache, but lack registers
_REGISTERS = list(itertools.product((0, 1), repeat=MEMORY))
_STATES = len(_REGISTERS)


class _Branch(NamedTuple):
    source: int
    target: int
    bit: int
    parity: int
    in_tail: bool


_BRANCHES = [
    _Branch(source, _REGISTERS.index(after), bit, parity, bit == tail_bit(register))
    for source, register in enumerate(_REGISTERS)
    for bit in (0, 1)
    for after, parity in [step(register, bit)]
]


class TurboLayout(NamedTuple):
    """The byte offset of each array in the working memory."""

    channel: int  # in trellis order
    exchanged: int  # for each message bit, its channel value plus the other decoder's extrinsic
    forward: int  # the kept forward metrics; before decoding, the frames one after another
    decisions: int  # a word for each message bit, with a bit for each frame
    planes: int
    size: int


def plan_memory(k: int) -> TurboLayout:
    words = 4 * padded(k) // VECTOR_BYTES
    staging = 3 * k + TAIL_BITS + 2 * MaxLog.lanes
    vectors = (3 * k + TAIL_BITS, k, max(_STATES * k // _KEPT_EVERY, staging), words, words)
    return TurboLayout(*(VECTOR_BYTES * np.cumsum([0, *vectors])).tolist())


class _Group:
    """Emits the code that decodes up to `lanes` frames."""

    def __init__(self, metric: MaxLog | Map, k: Vec, layout: TurboLayout, work: Memory) -> None:
        self.metric, self.lanes, self.k = metric, metric.lanes, k
        self.channel, self.exchanged, self.forward = (
            work.at(start).view(metric.dtype) for start in layout[:3]
        )
        self.decisions = work.at(layout.decisions).view(np.uint32)
        self.planes = work.at(layout.planes)

    def _get(self, array: Memory, index: Index) -> Vec:
        return array.load(index * self.lanes, self.lanes)

    def _put(self, array: Memory, index: Index, value: Vec) -> None:
        array.store(index * self.lanes, value)

    def load(self, llr: Memory, first: Vec, count: Vec, order: Memory) -> None:
        """Transpose the frames by square tiles, and undo the buffer's order on the way."""
        lanes, n = self.lanes, llr.shape[1]
        zips = [
            [start + i + other for i in range(lanes // 2) for other in (0, lanes)]
            for start in (0, lanes // 2)
        ]
        pitch = ((n + lanes - 1) & -lanes) | lanes  # an odd number of vectors, to spare the cache
        for lane in loop(0, count):
            frame, staged = llr.row(first + lane), self.forward.at(lane * pitch)
            for start in loop(0, n, lanes):
                i = minimum(start, n - lanes)  # the last piece overlaps the one before
                staged.store(i, self.metric.from_llr(frame.load(i, lanes)))
        for start in loop(0, n, lanes):
            column = minimum(start, n - lanes)
            places = [minimum(count - 1, lane) * pitch + column for lane in range(lanes)]
            rows = [self.forward.load(place, lanes) for place in places]
            for _ in range(lanes.bit_length() - 1):
                pairs = zip(rows[: lanes // 2], rows[lanes // 2 :], strict=True)
                rows = [a.shuffle(picks, b) for a, b in pairs for picks in zips]
            for j, row in enumerate(rows):
                self._put(self.channel, order[column + j], row)
        for i in loop(0, self.k):
            self._put(self.exchanged, i, self._get(self.channel, 3 * i))

    def half_iteration(self, second: Vec, bit_order: Memory, running: Vec) -> Vec:
        """Run one constituent decoder. Returns the running frames in which a decision changed."""
        metric, parities = self.metric, self.channel.at((1 + second) * self.lanes)
        changed = Variable(constant(0, np.uint32))

        def inputs(i: Vec) -> tuple[Vec, Vec]:
            return self._get(self.exchanged, bit_order[i]), self._get(parities, 3 * i)

        run = max(metric.steps_between_normalising, _KEPT_EVERY)  # it divides every K
        forward = _Metrics(self._in_state_zero())
        for start in loop(0, self.k, run):
            for j in range(run):
                if j % _KEPT_EVERY == 0:
                    self._put_states(start + j, forward.values)
                forward.values = self._normalised_if_due(
                    self._forward(forward.values, *inputs(start + j)), j
                )

        backward = _Metrics(self._after_message(second))
        for done in loop(0, self.k, run):
            start = self.k - run - done
            for kept in reversed(range(0, run, _KEPT_EVERY)):
                given = [inputs(start + kept + j) for j in range(_KEPT_EVERY)]
                before = [self._get_states(start + kept)]
                for j in range(_KEPT_EVERY - 1):
                    before.append(
                        self._normalised_if_due(self._forward(before[j], *given[j]), kept + j)
                    )
                for j in reversed(range(_KEPT_EVERY)):
                    states, extrinsic = self._backward(backward.values, *given[j], before[j])
                    backward.values = self._normalised_if_due(states, run - 1 - kept - j)
                    bit = bit_order[start + kept + j]
                    systematic = self._get(self.channel, 3 * bit)
                    self._put(self.exchanged, bit, metric.passed_on(systematic, extrinsic))
                    belief = metric.times(given[j][0], extrinsic)
                    changed.value |= self._decide(bit, belief, running)
        return changed.value

    def _decide(self, bit: Vec, belief: Vec, running: Vec) -> Vec:
        """Update the running frames' decisions on a bit. Returns those that changed."""
        old = self.decisions.load(bit)
        flips = ((belief < self.metric.certain).packed(np.uint32) ^ old) & running
        self.decisions.store(bit, old ^ flips)
        return flips

    def _normalised_if_due(self, states: list[Vec], step: int) -> list[Vec]:
        """Return the metrics after this step of a run, normalised as often as their type needs."""
        is_due = (step + 1) % self.metric.steps_between_normalising == 0
        return self.metric.normalised(states) if is_due else states

    def _get_states(self, step: Vec) -> list[Vec]:
        first = step * (_STATES // _KEPT_EVERY)
        return [self._get(self.forward, first + state) for state in range(_STATES)]

    def _put_states(self, step: Vec, states: list[Vec]) -> None:
        for state, value in enumerate(states):
            self._put(self.forward, step * (_STATES // _KEPT_EVERY) + state, value)

    def _in_state_zero(self) -> list[Vec]:
        values = [self.metric.certain] + [self.metric.impossible] * (_STATES - 1)
        return [constant(value, self.metric.dtype, self.lanes) for value in values]

    def _with_branch_metric(
        self, value: Vec, branch: _Branch, known: Vec | None, parity: Vec
    ) -> Vec:
        """Apply the soft values of the systematic and parity bits that a branch sends as 0."""
        sent = ((known, branch.bit), (parity, branch.parity))
        weights = [weight for weight, bit in sent if weight is not None and not bit]
        if not weights:
            return value
        return self.metric.times(value, functools.reduce(self.metric.times, weights))

    def _forward(self, states: list[Vec], known: Vec, parity: Vec) -> list[Vec]:
        """Return the forward metrics one step later."""
        arriving: list[list[Vec]] = [[] for _ in states]
        for branch in _BRANCHES:
            value = self._with_branch_metric(states[branch.source], branch, known, parity)
            arriving[branch.target].append(value)
        return [self.metric.plus(*pair) for pair in arriving]

    def _backward(
        self, states: list[Vec], known: Vec, parity: Vec, before: list[Vec]
    ) -> tuple[list[Vec], Vec]:
        """Return the backward metrics one step earlier, and this step's extrinsic value."""
        metric = self.metric
        earlier, totals = [], dict[tuple[int, int], Vec]()
        for source in range(_STATES):  # one state after another, so that few values are live
            leaving = []
            for branch in _BRANCHES[2 * source : 2 * source + 2]:
                after, sent = states[branch.target], (branch.bit, branch.parity)
                leaving.append(self._with_branch_metric(after, branch, known, parity))
                path = metric.times(before[source], after)
                totals[sent] = metric.plus(totals[sent], path) if sent in totals else path
            earlier.append(metric.plus(*leaving))
        zero, one = (metric.plus(metric.times(totals[b, 0], parity), totals[b, 1]) for b in (0, 1))
        return earlier, metric.over(zero, one)

    def _after_message(self, second: Vec) -> list[Vec]:
        """Return the backward metrics where the tail begins. From each state it has one path."""
        tail = self.channel.at((3 * self.k + 2 * MEMORY * second) * self.lanes)
        states = _Metrics([constant(self.metric.certain, self.metric.dtype, self.lanes)] * _STATES)
        for back in loop(0, MEMORY):
            bit, parity = (self._get(tail, 2 * (MEMORY - 1 - back) + i) for i in range(2))
            after = states.values
            states.values = self.metric.normalised(
                [
                    self._with_branch_metric(after[b.target], b, bit, parity)
                    for b in _BRANCHES
                    if b.in_tail
                ]
            )
        return states.values


class _Metrics:
    """A metric for each state, carried through a loop."""

    def __init__(self, initial: list[Vec]) -> None:
        self._variables = [Variable(value) for value in initial]

    @property
    def values(self) -> list[Vec]:
        return [variable.value for variable in self._variables]

    @values.setter
    def values(self, new: list[Vec]) -> None:
        for variable, value in zip(self._variables, new, strict=True):
            variable.value = value


@traced
def _decode_groups(
    llr: Memory,
    order: Memory,
    bit_orders: Memory,
    layout: tuple,
    like: Memory,
    iterations: Vec,
    patience: Vec,
    message: Memory,
    work: Memory,
) -> None:
    metric = MaxLog() if like.dtype == MaxLog.dtype else Map()
    group = _Group(metric, message.shape[1], TurboLayout(*layout), work)
    for first in loop(0, llr.shape[0], metric.lanes):
        count = minimum(llr.shape[0] - first, metric.lanes)
        group.load(llr, first, count, order)
        # A frame that has stopped keeps its decisions, however long the others in its group run.
        running = Variable(((constant(1, np.int64) << count) - 1).astype(np.uint32))
        lane_bits = constant([1 << lane for lane in range(metric.lanes)], np.uint32)
        quiet = Variable(constant(0, np.int32, metric.lanes))
        for half in loop(0, 2 * iterations):
            with when(running.value > 0):
                second = half & 1
                changed = group.half_iteration(second, bit_orders.row(second), running.value)
                changed = where(half > 0, changed, running.value)
                quiet.value = where((lane_bits & changed) > 0, 0, quiet.value + 1)
                running.value &= (quiet.value < patience.astype(np.int32)).packed(np.uint32)
        unslice_frames(group.decisions, message, first, count, group.planes)


@kernel
def decode_groups(
    llr: np.ndarray,
    order: np.ndarray,
    bit_orders: np.ndarray,
    layout: tuple,
    like: np.ndarray,
    iterations: int,
    patience: int,
    message: np.ndarray,
    work: np.ndarray,
) -> None:
    """Decode with the metric of the type of `like`.

    A frame stops once `patience` half iterations in a row have changed none of its decisions.
    """
    _decode_groups(llr, order, bit_orders, layout, like, iterations, patience, message, work)
