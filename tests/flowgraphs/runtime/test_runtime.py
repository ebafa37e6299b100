"""The runtime on blocks that know nothing of polar codes."""

import os

import numpy as np
import pytest

from polarharq.blocks import BITS, LLRS, Batch, Block, Note, RunError, param
from polarharq.flowgraphs.runtime import Graph, GraphError, RunOptions, run, run_inline
from polarharq.flowgraphs.runtime.transport.edges import RemoteOutlet

PLACEMENTS = ["single", "split", "per-block"]
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


class Count(Block):
    inputs = {}
    outputs = {"out": LLRS}
    batches: int = 200

    def start(self):
        self.sent = 0

    def step(self):
        if self.busy():
            self.emit(Batch(np.full((3, 5), float(self.sent))))
            self.emit(Note("after", {"number": self.sent}))
            self.sent += 1
        return 0.0 if self.busy() else None

    def busy(self):
        return self.sent < self.batches


class Scale(Block):
    inputs, outputs = {"in": LLRS}, {"out": LLRS}
    gain: float = param(2.0, minimum=0)

    def process(self, batch):
        return batch.replace(batch.data * self.gain)


class Collect(Block):
    outputs = {}

    def start(self):
        self.seen = []

    def process(self, batch):
        self.seen.append(float(batch.data[2, 4]))

    def receive_note(self, port, note):
        self.seen.append(note.meta["number"])

    def report(self):
        return {"seen": self.seen, "pid": os.getpid()}


def chain(middle=None):
    graph = Graph()
    graph.add("count", Count(), "left")
    graph.add("middle", middle or Scale(), "left")
    graph.add("collect", Collect(), "right")
    graph.connect("count", "middle", "collect")
    return graph


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_the_end_of_the_stream_drains_everything_in_order(placement):
    graph = chain()
    graph.add("also", Collect(), "third")
    graph.connect("count", "also")
    blocks = run(graph, RunOptions(placement))["blocks"]
    assert blocks["collect"]["report"]["seen"] == [x for n in range(200) for x in (2 * n, n)]
    assert blocks["also"]["report"]["seen"] == [x for n in range(200) for x in (n, n)]
    assert (blocks["collect"]["report"]["pid"] == os.getpid()) == (placement == "single")
    processes = {block["process"] for block in blocks.values()}
    assert len(processes) == {"single": 1, "split": 3, "per-block": 4}[placement]


class Flood(Block):
    """Emits far more than an edge holds before it looks at any feedback."""

    inputs = {"back": LLRS}

    def start(self):
        self.sent = self.returned = 0

    def receive(self, port, batch):
        self.returned += 1

    def step(self):
        while self.sent < 500:
            self.emit(Batch(np.zeros((16, 1024), np.float32)))
            self.sent += 1

    def busy(self):
        return self.returned < 500

    def report(self):
        return {"returned": self.returned}


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_full_edges_do_not_lock_a_cycle(placement):
    graph = Graph()
    graph.add("flood", Flood(), "left")
    graph.add("echo", Scale(), "right")
    graph.connect("flood", "echo")
    graph.connect("echo", "flood.back", feedback=True)
    assert run(graph, RunOptions(placement))["blocks"]["flood"]["report"] == {"returned": 500}


def test_an_edge_between_processes_is_ahead_by_a_bounded_number_of_bytes():
    sent = []
    outlet = RemoteOutlet("edge", "llrs", False, lambda parts: sent.append(parts) or True)
    for _ in range(10):
        outlet.put(Batch(np.empty((4, 1 << 20), np.float32)))  # 16 MiB
    assert (len(sent), len(outlet.queue)) == (3, 7)
    outlet.learn({"taken": 2, "ended": False})
    outlet.flush()
    assert len(sent) == 5


class Divide(Scale):
    def process(self, batch):
        return 1 // 0


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_an_exception_names_its_block(placement):
    with pytest.raises(RunError, match=r"^block 'middle' \(Divide\).*ZeroDivision.*test_runtime"):
        run(chain(Divide()), RunOptions(placement))


class Crash(Scale):
    def process(self, batch):
        os.kill(os.getpid(), 9)


def test_a_process_that_dies_is_named():
    with pytest.raises(RunError, match="'middle' died with signal SIGKILL"):
        run(chain(Crash()), RunOptions("per-block"))


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda batch: batch.data, r"ndarray, not a Batch"),
        (lambda batch: batch.replace(batch.data[0]), r"shape \(frames, width\)"),
        (lambda batch: batch.replace(batch.data[1:]), r"2 frames"),
        (lambda batch: batch.replace(batch.data * 1j), r"llrs must be float32"),
    ],
)
def test_a_wrong_result_is_explained(result, message):
    class Wrong(Scale):
        def process(self, batch):
            return result(batch)

    with pytest.raises(RunError, match=f"block 'middle'.*{message}"):
        run_inline(chain(Wrong()))


@pytest.mark.parametrize("runner", [run, run_inline])
def test_a_graph_that_can_never_finish_says_so(runner):
    class Refuse(Scale):
        def wants(self, port):
            return False

    with pytest.raises(RunError, match=r"stuck.*middle"):
        runner(chain(Refuse()))


class TakesBits(Scale):
    inputs = {"in": BITS}


def close_a_cycle(graph):
    graph.disconnect("middle")
    graph.add("spare", Collect())
    graph.connect("count", "spare")
    graph.connect("middle", "middle")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda g: g.swap("middle", TakesBits()), "count.out emits llrs, but middle.in takes bits"),
        (lambda g: g.disconnect("middle"), "count.out is not connected"),
        (lambda g: g.add("spare", Collect()), "input spare.in is not connected"),
        (lambda g: g.connect("count", "collect"), "collect.in is already fed by middle.out"),
        (lambda g: g.connect("midle", "collect"), "did you mean 'middle'"),
        (lambda g: g.connect("middle.output", "collect"), "block 'middle' has no output 'output'"),
        (lambda g: g.add("middle", Scale()), "already a block 'middle'"),
        (lambda g: g.add("class", Scale), "must be an instance"),
        (lambda g: g.set("middle.gian", 1), "did you mean 'gain'"),
        (lambda g: g.set("middle.gain", -1), "block 'middle': gain: should be greater"),
        (close_a_cycle, "cycle middle -> middle needs one edge marked as feedback"),
    ],
)
def test_wiring_errors_name_block_and_port_before_anything_starts(change, message):
    graph = chain()
    with pytest.raises(GraphError, match=message):  # noqa: PT012
        change(graph)
        run(graph)
    assert not hasattr(graph.blocks["count"], "sent")
