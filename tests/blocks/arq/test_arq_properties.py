"""The two ARQ blocks on a simulated clock, joined by a network that does as it likes."""

import heapq
import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarharq.blocks import ArqReceiver, ArqSender, Batch, Harness, Note
from polarharq.blocks.support.errors import RunError

WIDTH = 16


def payload(stream, blocks):
    return (((np.asarray(blocks) + 1000 * stream)[:, None] >> np.arange(WIDTH)) & 1).astype("u1")


def footprint(value):
    """Items and array bytes that can be reached from an object."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple | set) or type(value).__name__ == "deque":
        return sum(1 + footprint(item) for item in value)
    is_ours = type(value).__module__.startswith("polarharq.blocks.arq")
    return footprint(vars(value)) if is_ours else 0


class World:
    """Each frame is lost, doubled and held on its own, and those that meet travel as one batch."""

    def __init__(self, seed=0, loss=0, duplicate=0, hold=0, fails=0, misread=(0, 0), **sender):
        self.rng = np.random.default_rng(seed)
        self.loss, self.duplicate, self.hold = loss, duplicate, hold
        self.fails, self.misread = fails, misread
        self.now, self.queue, self.order = 0.0, [], itertools.count()
        self.sender, self.receiver = ArqSender(timeout=0.1, **sender), ArqReceiver()
        for block in (self.sender, self.receiver):
            block.clock = lambda: self.now
            block.start()
        self.delivered, self.sent, self.feedback, self.footprints = [], [], [], []
        self.drops = lambda message: False

    def run(self, count, stream=0, until=None):
        waiting = list(np.array_split(np.arange(count), -(-count // 5)))
        for _ in range(200_000):
            if waiting and self.sender.wants("in"):
                blocks = waiting.pop(0)
                batch = Batch(payload(stream, blocks), blocks, meta={"stream": stream})
                self.sender.receive("in", batch)
            pause = self.sender.step()
            self.collect()
            if not (waiting or self.sender.busy()) or (until and until()):
                return
            assert self.sender.report()["in_flight"] <= self.sender.window
            if pause is not None and not (waiting and self.sender.wants("in")):
                self.now = min([self.now + pause + 1e-9, *(item[0] for item in self.queue[:1])])
            self.arrive()
        pytest.fail("the ARQ does not end")

    def arrive(self):
        while self.queue and self.queue[0][0] <= self.now:
            *_, block, port, message = heapq.heappop(self.queue)
            (block.receive_note if isinstance(message, Note) else block.receive)(port, message)
            self.collect()

    def collect(self):
        for _, message in self.sender.take_emitted():
            self.sent.append(message)
            self.carry(self.decoded(message), self.receiver, "in")
        for port, message in self.receiver.take_emitted():
            if port == "out":
                self.delivered.append(message)
                self.footprints.append(footprint(self.sender) + footprint(self.receiver))
            else:
                self.feedback.append(message)
                self.carry(self.misheard(message), self.sender, "feedback")

    def decoded(self, message):
        if isinstance(message, Note):
            return message
        ok = self.rng.random(len(message)) >= self.fails
        return message.replace(message.data ^ ~ok[:, None], columns={"ok": ok})

    def misheard(self, message):
        if isinstance(message, Note):
            return message
        flips = self.rng.random(message.data.shape) < np.where(message.data, *self.misread)
        return message.replace(message.data ^ flips)

    def carry(self, message, block, port):
        if self.drops(message):
            return
        frames = 1 if isinstance(message, Note) else len(message)
        rows = np.repeat(np.arange(frames), 1 + (self.rng.random(frames) < self.duplicate))
        rows = self.rng.permutation(rows[self.rng.random(len(rows)) >= self.loss])
        ways = self.rng.integers(3 if self.hold else 1, size=len(rows))
        for way in np.unique(ways):
            part = message if isinstance(message, Note) else message.take(rows[ways == way])
            due = self.now + 0.001 + self.hold * self.rng.random() ** 4
            heapq.heappush(self.queue, (due, next(self.order), block, port, part))

    def output(self, stream=0):
        """Block numbers, and whether each is marked as right, which must then be true."""
        batches = [batch for batch in self.delivered if batch.meta["stream"] == stream]
        for batch in batches:
            ok = batch.columns["ok"]
            assert (batch.data[ok] == payload(stream, batch.block[ok])).all()
        blocks = [block for batch in batches for block in batch.block.tolist()]
        return blocks, [ok for batch in batches for ok in batch.columns["ok"].tolist()]


WEATHER = {
    "seed": st.integers(0, 2**32),
    "loss": st.sampled_from([0, 0.1, 0.3, 0.6]),
    "duplicate": st.sampled_from([0, 0.3, 0.9]),
    "hold": st.sampled_from([0, 0.05, 0.5, 3.0]),
    "fails": st.sampled_from([0, 0.3, 0.7]),
    "window": st.sampled_from([1, 2, 3, 8, 70]),
    "rounds": st.integers(1, 4),
}
MISREAD = st.tuples(*2 * [st.sampled_from([0, 0.3, 1])])
SEEDED = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@SEEDED
@given(count=st.integers(1, 40), misread=MISREAD, **WEATHER)
def test_a_persisting_sender_delivers_each_block_once_and_in_order(count, **weather):
    world = World(persist=True, patience=1e6, **weather)
    world.run(count)
    assert world.output() == (list(range(count)), [True] * count)
    assert max(world.footprints) <= world.footprints[0] + 64


@SEEDED
@given(count=st.integers(1, 40), **WEATHER)
def test_a_measuring_sender_accounts_for_each_block_once_and_in_order(count, **weather):
    world = World(patience=1e6, **weather)
    world.run(count)
    world.receiver.end_of_input()
    blocks, ok = world.output()
    assert blocks == list(range(count))
    assert world.sender.report()["blocks"] == count
    assert all(ok) or weather["fails"]


@SEEDED
@given(**WEATHER)
def test_what_is_left_of_earlier_runs_does_not_enter_the_last(**weather):
    world = World(persist=True, patience=1e6, **weather)
    for stream in (0, 1):
        before = len(world.sent)
        world.run(1, stream, until=lambda before=before: len(world.sent) > before)
    world.run(12, stream=2)
    assert world.output(2) == (list(range(12)), [True] * 12)


def test_state_does_not_grow_with_the_stream():
    world = World(loss=0.3, duplicate=0.3, hold=0.05, fails=0.3, window=32, persist=True)
    world.run(1000)
    assert world.output()[0] == list(range(1000))
    assert max(world.footprints) <= world.footprints[0] + 64


def test_replayed_feedback_of_old_blocks_and_runs_changes_nothing():
    world = World(fails=0.5, window=4, persist=True)
    world.run(20, stream=0)
    world.run(20, stream=1, until=lambda: world.sender.report()["blocks"] >= 30)
    floor = world.sender.report()["blocks"] - 20
    current = world.feedback[-1].meta["run"]
    late = [m for m in world.feedback if isinstance(m, Batch)]
    late = [m for m in late if m.meta["run"] != current or m.block.max() < floor]
    assert len({message.meta["run"] for message in late}) == 2
    before = world.sender.report()
    for message in late:
        world.sender.receive("feedback", message)
    world.sender.step()
    assert world.sender.report() == before
    assert not world.sender.take_emitted()


@pytest.mark.parametrize("lost", ["first round", "last ack"])
def test_a_poll_recovers_from_the_loss_of(lost):
    world, seen = World(window=8), Counter()

    def drops(message):
        kind = "first round" if "floor" in message.meta else "last ack"
        seen[kind] += isinstance(message, Batch)
        return kind == lost and isinstance(message, Batch) and seen[kind] == 1

    world.drops = drops
    world.run(5)
    assert world.output() == (list(range(5)), [True] * 5)
    report = world.sender.report()
    assert report["polls"] == 1
    assert report["resent"] == (5 if lost == "first round" else 0)


@pytest.mark.parametrize(
    ("weather", "cause"), [({"loss": 1}, "no feedback for 120 s"), ({"fails": 1}, "too poor")]
)
def test_a_hopeless_link_is_given_up_within_the_patience(weather, cause):
    world = World(hold=1.0, hopeless_after=10**6, persist=True, rounds=2, **weather)
    with pytest.raises(RunError, match=cause):
        world.run(1)
    assert 119 < world.now < 125


def nacks(frames):
    meta = {"run": frames.meta["run"], "delivered": 0}
    return Batch.of(np.zeros((len(frames), 1), np.uint8), frames.identity, {}, meta)


def test_soft_bits_lost_in_a_restart_do_not_make_the_channel_hopeless():
    sender = Harness(ArqSender(rounds=1, persist=True))
    frames = sender.process(np.zeros((4096, 8), np.uint8))
    sender.send(nacks(frames), "feedback")
    (again,) = sender.batches()
    assert (again.attempt == 1).all()
    with pytest.raises(RunError, match="too poor"):
        sender.send(nacks(again), "feedback")


def test_new_blocks_wait_while_many_are_half_sent():
    sender, size = Harness(ArqSender(window=2048)), 64  # blocks so long that 64 fill a batch
    for first in range(0, 10 * size, size):
        sender.send(Batch(np.zeros((size, 1 << 16), np.uint8), np.arange(size) + first))
        for frames in sender.batches():
            if frames.round[0] == 0:
                sender.send(nacks(frames), "feedback")
    assert sender.block.report()["sent_in_round"][:2] == [5 * size] * 2


def test_a_poll_repeats_only_the_verdicts_that_the_sender_awaits():
    sender, receiver = Harness(ArqSender()), Harness(ArqReceiver())
    frames = sender.process(np.zeros((4, 8), np.uint8))
    receiver.send(frames.replace(columns={"ok": np.ones(4, bool)}))
    (verdicts,) = receiver.batches("feedback")
    sender.send(verdicts.take(np.array([1, 3])), "feedback")
    sender.advance(0.1)
    receiver.send(sender.take()[0])
    assert receiver.batches("feedback")[0].block.tolist() == [0, 2]


def test_polls_keep_pace_with_their_answers():
    sender, receiver = Harness(ArqSender()), Harness(ArqReceiver())
    sender.process(np.zeros((1, 8), np.uint8))
    sender.advance(0.85)
    receiver.send(sender.take()[0])
    sender.send(receiver.take("feedback")[0], "feedback")
    sender.advance(0.85)
    assert 1 <= sum(isinstance(message, Note) for message in sender.take()) <= 3
