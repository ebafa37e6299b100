"""Slices change what size of batch the blocks see, and nothing else."""

import pytest

from polarharq.blocks import Block, Note
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline
from polarharq.flowgraphs.runtime.execution import slices

LINK = {"k": 128, "lengths": [208, 240, 300], "esn0": -1, "blocks": 1500, "batch": 500}


class Sizes(Block):
    chatty: bool = False

    def start(self):
        self.sizes = []

    def process(self, batch):
        if not batch.round[0]:
            self.sizes.append(len(batch))
        if self.chatty:
            self.emit(Note("seen"))
        return batch


class StatelessSizes(Sizes, stateless=True):
    pass


def run(within, **settings):
    graph, after = HarqLink(**LINK | settings).build(), Sizes()
    graph.set("sender.timeout", 1e-4)  # so that polls and retransmissions come between the batches
    graph.insert("within", within, after="channel")
    graph.insert("after", after, after="decoder")
    return run_inline(graph)["blocks"]["sink"]["report"], within.sizes, after.sizes


@pytest.fixture(autouse=True)
def small_slices(monkeypatch):
    monkeypatch.setattr(slices, "_SLICE_BITS", 128 * 208)


@pytest.mark.parametrize("settings", [{}, {"modulation": "16qam", "esn0": 9, "fading": True}])
def test_only_stateless_blocks_get_slices_and_the_counts_are_the_same(settings):
    counts, within, after = run(Sizes(), **settings)
    assert within == after == [500] * 3
    assert run(StatelessSizes(), **settings) == (counts, [128, 128, 128, 116] * 3, after)


def test_slices_with_notes_between_them_pass_on_unjoined():
    counts, within, after = run(StatelessSizes(chatty=True))
    assert within == after == [128, 128, 128, 116] * 3
    assert counts == run(Sizes())[0]
