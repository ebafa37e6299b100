import numpy as np
import pytest

from polarharq.blocks import (
    BITS,
    ArqSender,
    Batch,
    Block,
    BpskDemodulator,
    Harness,
    Impairment,
    Note,
    RunError,
)


def test_an_array_becomes_a_batch_with_meta_and_the_port_s_dtype():
    llrs = Harness(BpskDemodulator()).process([[1.0, -0.5]], esn0_db=0.0)
    assert llrs.data.dtype == np.float32
    assert llrs.data.tolist() == [[4.0, -2.0]]


def test_the_clock_moves_only_when_told():
    harness = Harness(Impairment(delay=600))
    harness.send(Note("hello"))
    harness.advance(599)
    assert harness.take() == []
    harness.advance(2)
    assert harness.take() == [Note("hello")]
    assert harness.block.clock() == 601


def test_input_waits_until_the_block_wants_it():
    harness = Harness(ArqSender(window=1))
    for number in range(3):
        harness.send(Batch([[1]], [number]))
    (first,) = harness.batches()
    with pytest.raises(RunError, match="does not want"):
        harness.finish()
    harness.send(Batch([[1]], [0], meta={"run": first.meta["run"], "delivered": 1}), "feedback")
    assert [batch.block.tolist() for batch in harness.batches()] == [[1]]


def test_a_block_that_changes_its_input_is_caught():
    class InPlace(Block):
        def process(self, batch):
            batch.data[:] = 0
            return batch

    with pytest.raises(RunError, match="changed the batch"):
        Harness(InPlace()).process(np.ones((2, 2)))


def test_a_block_that_never_ends_is_caught_and_stopped():
    class Endless(Block):
        outputs = {"out": BITS}
        stopped = False

        def busy(self):
            return True

        def stop(self):
            self.stopped = True

    with pytest.raises(RunError, match="stays busy"), Harness(Endless()) as harness:
        harness.finish()
    assert harness.block.stopped


def test_a_misspelt_port_gets_a_suggestion():
    with pytest.raises(ValueError, match="did you mean 'feedback'"):
        Harness(ArqSender()).send([[1]], "feedbak")
