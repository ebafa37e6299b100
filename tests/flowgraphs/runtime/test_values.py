"""What a block may emit and report is the same wherever it runs, and a fault names its maker."""

import enum
from collections import OrderedDict
from typing import Any

import numpy as np
import pytest

from polarharq.blocks import Batch, Block, Harness, Note
from polarharq.blocks.contract.batch import MAX_BATCH_BYTES, meta_count
from polarharq.blocks.support.errors import RunError
from polarharq.flowgraphs.runtime import Graph, RunOptions, run, run_inline
from support.simulated_transfer import Simulation

PLACEMENTS = ("inline", "single", "per-block")


class Source(Block):
    inputs = {}
    shape: Any = (2, 4)

    def step(self):
        if self.shape:
            self.emit(Batch(np.zeros(self.shape, np.uint8), meta={"size": 7}))
            self.shape = None


class Maker(Block):
    change: Any = None
    reported: Any = int

    def process(self, batch):
        return self.change(batch) if self.change else batch

    def report(self):
        return {"value": self.reported()}


class Sink(Block):
    outputs = {}
    read: Any = None

    def start(self):
        self._seen = []

    def process(self, batch):
        self._seen.append(self.read(batch) if self.read else repr(batch.meta))

    def report(self):
        return {"seen": self._seen}


def reports(placement, maker, read=None, shape=(2, 4)):
    graph = Graph()
    chain = {
        "source": Source(shape=shape),
        "maker": maker,
        "next": Maker(),
        "sink": Sink(read=read),
    }
    for name, block in chain.items():
        graph.add(name, block)
    graph.connect(*chain)
    status = run_inline(graph) if placement == "inline" else run(graph, RunOptions(placement))
    return {name: block["report"] for name, block in status["blocks"].items()}


def adding(value):
    return Maker(change=lambda batch: batch.with_meta(x=value))


def nested(depth):
    return [nested(depth - 1)] if depth else 0


class Colour(enum.IntEnum):
    RED = 1


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_the_next_block_sees_the_same_plain_values(placement):
    given = [np.float32(0.5), np.arange(2), (1, None), OrderedDict(a=bytearray(b"b")), Colour.RED]
    seen = [0.5, [0, 1], [1, None], {"a": b"b"}, 1]
    limits = [2**64 - 1, -(2**63), {b"key": nested(12)}]
    assert reports(placement, adding(given + limits))["sink"]["seen"] == [
        repr({"size": 7, "x": seen + limits})
    ]


BAD = {
    "integer key": ({0: 1.0}, r"meta\['x'\] .*int is not allowed for map key"),
    "longdouble": (np.longdouble(1), r"meta\['x'\] .*numpy.longdouble"),
    "longdoubles": (np.ones(2, np.longdouble), r"meta\['x'\] .*numpy.longdouble"),
    "complex": (np.complex64(1), "'complex' object"),
    "set": ([{1}], "'set' object"),
    "huge integer": (2**64, "cannot be sent"),
    "surrogate": ("\udc80", "cannot be sent"),
    "long list": (np.zeros(70_000), "70000 exceeds .* in a column"),
    "many values": ([[0] * 60_000] * 3, "more than 130,048 values"),
    "large map": (dict.fromkeys(map(str, range(5000))), "5000 exceeds"),
    "many bytes": (bytes(9 << 20), "KiB"),
    "deep": (nested(15), "nested"),
}


@pytest.mark.parametrize(
    ("placement", "name"),
    [("inline", name) for name in BAD]
    + [("single", "longdouble"), ("single", "integer key"), ("per-block", "integer key")],
)
def test_a_bad_value_names_its_maker(placement, name):
    value, cause = BAD[name]
    with pytest.raises(RunError, match=f"^block 'maker': .*{cause}"):
        reports(placement, adding(value))


def test_notes_changes_in_place_and_the_harness_are_checked_too():
    def in_place(batch):
        batch.meta["size"] = {1: 2}
        return batch

    for change in (in_place, lambda _: Note("x", {1: 2})):
        with pytest.raises(RunError, match=r"^block 'maker': .*not allowed for map key"):
            reports("inline", Maker(change=change))
    with pytest.raises(RunError, match="not allowed for map key"):
        Harness(adding({1: 2})).process([[0]])


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_a_report_is_made_plain_or_names_its_block(placement):
    odd = {1: (np.int8(2), 1j)}
    assert reports(placement, Maker(reported=lambda: odd))["maker"] == {"value": {"1": [2, "1j"]}}
    for bad in (np.longdouble(1), 2**64)[: 1 if placement == "per-block" else 2]:
        with pytest.raises(RunError, match=r"^block 'maker': its report"):
            reports(placement, Maker(reported=lambda bad=bad: bad))


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_the_block_that_dropped_a_key_is_named(placement):
    dropper = Maker(change=lambda batch: batch.replace(meta={"x": 1}))
    with pytest.raises(RunError, match=r"no int 'size'; block 'maker' dropped .*with_meta"):
        reports(placement, dropper, read=lambda batch: meta_count(batch, "size"))


def test_a_key_dropped_on_another_host_ends_the_transfer_with_the_blocks_name(tmp_path):
    def prepare(graph):
        if "channel" in graph.blocks:
            dropper = Maker(change=lambda batch: batch.replace(meta={}))
            graph.insert("maker", dropper, after="channel")

    simulation = Simulation(1, tmp_path)
    simulation.prepare, simulation.mishaps = prepare, []
    assert "block 'maker' dropped that key" in simulation.run()
    assert simulation.now < 5


def test_a_key_read_directly_is_traced_too_and_one_never_set_blames_nobody():
    dropper = Maker(change=lambda batch: batch.replace(meta={}))
    with pytest.raises(RunError, match=r"KeyError: 'size'.*block 'maker' dropped"):
        reports("inline", dropper, read=lambda batch: batch.meta["size"])
    with pytest.raises(RunError, match=r"no int 'other'$"):
        reports("inline", dropper, read=lambda batch: meta_count(batch, "other"))


@pytest.mark.parametrize(
    ("placement", "shape"),
    [("single", (300, 1 << 20)), ("inline", (300, 1 << 20)), ("per-block", (1_100_000, 1))],
)
def test_an_oversized_batch_is_split(placement, shape):
    def read(batch):
        return [int(batch.block[0]), int(batch.block[-1]), batch.data.nbytes]

    first, last, sizes = np.transpose(reports(placement, Maker(), read, shape)["sink"]["seen"])
    assert [*first, shape[0]] == [0, *(last + 1)]
    assert len(sizes) > 1
    assert sizes.max() <= MAX_BATCH_BYTES
