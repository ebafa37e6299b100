from collections import defaultdict

import numpy as np
import pytest

from polarharq.blocks import BadBatch, Batch, Combiner, Harness, Note
from polarharq.blocks.coding import design_scheme

WINDOW = 8
LENGTHS = {"rcp": [20, 23, 30], "chase": [20, 40, 60], "ir": [20, 26, 40]}


def small_scheme(harq="rcp"):
    return design_scheme(12, crc=0, harq=harq, lengths=LENGTHS[harq])


def frames(scheme, blocks, number, attempt=0, run=1, floor=0):
    """LLRs that are different for every identity, and whole, so that sums are exact."""
    start, stop = scheme.span(number)
    rows = [
        np.random.default_rng([run, block, attempt, number]).integers(-99, 99, stop - start)
        for block in blocks
    ]
    meta = {"run": run, "window": WINDOW, "rounds": 3, "persist": True, "floor": floor}
    data = np.array(rows, np.float32)
    return Batch(data, blocks, attempt, number, meta=meta | {"scheme": scheme.to_wire()})


def plain_sum(scheme, block, numbers, **identity):
    soft = np.zeros(scheme.soft_length, np.float32)
    for number in numbers:
        soft[slice(*scheme.span(number))] += frames(scheme, [block], number, **identity).data[0]
    return soft[slice(*scheme.view(max(numbers)))]


def verdicts(batch, ack):
    return batch.replace(np.array(ack, np.uint8)[:, None], meta={"run": batch.meta["run"]})


@pytest.mark.parametrize("harq", LENGTHS)
@pytest.mark.parametrize("told", ["always", "sometimes", "never"])
def test_output_is_the_sum_of_the_rounds_heard(harq, told):
    scheme, random = small_scheme(harq), np.random.default_rng(1)
    harness = Harness(Combiner())
    for floor in range(0, 20 * WINDOW, WINDOW):
        for attempt in range(2):
            heard, active = defaultdict(list), np.arange(floor, floor + WINDOW)
            for number in range(3):
                for _ in range(2):  # so some frames are lost, and some come twice
                    blocks = active[random.random(len(active)) < 0.6]
                    if not len(blocks):
                        continue
                    out = harness.process(frames(scheme, blocks, number, attempt, floor=floor))
                    assert out.block.tolist() == blocks.tolist()
                    for block, row in zip(blocks, out.data, strict=True):
                        heard[block].append(number)
                        expected = plain_sum(scheme, block, set(heard[block]), attempt=attempt)
                        assert row.tolist() == expected.tolist()
                    ack = random.random(len(blocks)) < 0.3
                    active = np.setdiff1d(active, blocks[ack | (number == 2)])
                    if told == "always" or (told == "sometimes" and random.random() < 0.5):
                        harness.send(verdicts(out, ack), "verdicts")


def test_a_late_round_of_an_old_attempt_is_dropped():
    scheme, harness = small_scheme(), Harness(Combiner())
    harness.process(frames(scheme, [3], 0, attempt=1))
    harness.send(frames(scheme, [3], 2, attempt=0))
    assert harness.batches() == []
    out = harness.process(frames(scheme, [3], 1, attempt=1))
    assert out.data[0].tolist() == plain_sum(scheme, 3, {0, 1}, attempt=1).tolist()


def test_soft_bits_of_another_run_are_not_mixed_in():
    scheme, harness = small_scheme(), Harness(Combiner())
    harness.process(frames(scheme, [3], 0, run=1))
    out = harness.process(frames(scheme, [3], 1, run=2))
    assert out.data[0].tolist() == plain_sum(scheme, 3, {1}, run=2).tolist()


def test_later_rounds_share_a_batch_and_stay_ahead_of_a_poll():
    scheme, combiner = small_scheme(), Combiner()
    combiner.start()
    combiner.receive("in", frames(scheme, [0, 1], 1))
    combiner.receive("in", frames(scheme, [2], 2))
    combiner.receive_note("in", Note("poll"))
    (_, batch), (_, note) = combiner.take_emitted()
    assert batch.round.tolist() == [1, 1, 2]
    assert note.kind == "poll"


def test_frames_that_do_not_fit_are_refused():
    scheme, harness = small_scheme(), Harness(Combiner())
    good = frames(scheme, [0], 0)
    for bad, cause in [
        (good.replace(good.data[:, 1:]), "19 items"),
        (frames(scheme, [WINDOW], 0), "beyond the window"),
        (frames(scheme, [0] * (WINDOW + 1), 1), "more than the window"),
        (Batch(good.data, round=3, meta=good.meta), "round 3"),
        (good.replace(meta={}), "scheme"),
    ]:
        with pytest.raises(BadBatch, match=cause):
            harness.send(bad)


def test_a_whole_window_of_short_rounds_comes_out_in_bounded_pieces():
    scheme, combiner, count = design_scheme(lengths=[1675, 1723, 2614]), Combiner(window=8192), 8192
    combiner.start()
    llrs = np.ones((count, 48), np.float32)
    combiner.receive("in", Batch(llrs, round=1, meta={"scheme": scheme.to_wire()}))
    blocks = []
    while combiner.busy():
        assert not combiner.wants("in")
        combiner.step()
        batches = [batch for _, batch in combiner.take_emitted()]
        assert 0 < sum(batch.data.nbytes for batch in batches) <= 32 << 20
        assert all((batch.data.sum(axis=1) == 48).all() for batch in batches)
        blocks += [block for batch in batches for block in batch.block.tolist()]
    assert blocks == list(range(count))


class SignsOnly(Combiner):
    def stored(self, llrs):
        return np.sign(llrs)


@pytest.mark.parametrize(
    ("combiner", "kept"),
    [
        (Combiner(limit=2.0), lambda llrs: llrs.clip(-2, 2)),
        (Combiner(limit=3.0, bits=3), lambda llrs: np.rint(llrs.clip(-3, 3))),
        (SignsOnly(), np.sign),
    ],
)
def test_only_the_stored_soft_bits_are_limited(combiner, kept):
    scheme = design_scheme(32, crc=0, harq="chase", lengths=[64, 128, 192])
    rounds = np.random.default_rng(2).normal(0, 3, (3, 5, 64)).astype(np.float32)
    harness, soft = Harness(combiner), np.zeros((5, 64), np.float32)
    for round, llrs in enumerate(rounds):
        soft = kept(soft) + llrs
        frames = Batch(llrs, round=round, meta={"scheme": scheme.to_wire()})
        assert harness.process(frames).data == pytest.approx(soft)
