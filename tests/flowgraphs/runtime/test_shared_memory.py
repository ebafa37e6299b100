"""Arrays in shared memory are never overwritten while a block holds them."""

import mmap
from pathlib import Path

import numpy as np
import pytest

from polarharq.blocks import Batch, Block
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.receiver import Receiver
from polarharq.flowgraphs.runtime import Graph, RunOptions, run
from polarharq.flowgraphs.runtime.graph.placement import plan_processes
from polarharq.flowgraphs.runtime.transport import shared_memory, wire
from polarharq.flowgraphs.runtime.transport.edges import RemoteInlet, RemoteOutlet

WIDTH = 1 << 15


class Edge:
    """Both ends, with room for four batches, and the hello carried by hand."""

    def __init__(self):
        arena = mmap.mmap(-1, 4 * WIDTH)
        self.inlet = RemoteInlet("edge", "any", False, arena)
        self.outlet = RemoteOutlet("edge", "any", False, self._send, arena)
        self.connected, self.shared = True, []

    def _send(self, parts):
        if self.connected:
            header = wire.unpack_header(parts)
            self.shared.append("shared" in header)
            parts = [bytes(part) for part in parts]
            self.inlet.receive(header, parts, untrusted=False)
        return self.connected

    def carry(self, value):
        self.outlet.learn(self.inlet.state())
        self.outlet.put(Batch(np.full((1, WIDTH), value, np.uint8)))
        return self.inlet.get()


def test_memory_that_the_reader_let_go_of_is_used_again():
    edge = Edge()
    assert all((edge.carry(value).data == value).all() for value in range(20))
    assert edge.shared == [True] * 20


def test_a_reader_that_keeps_views_gets_the_rest_through_the_socket():
    edge = Edge()
    kept = [edge.carry(value).data[0, ::2].view(np.int8)[3:] for value in range(6)]
    assert edge.shared == [True] * 4 + [False] * 2
    assert not kept[0].flags.writeable
    del kept[1]
    kept.append(edge.carry(6).data)
    assert edge.shared[-1]
    assert [np.unique(view).tolist() for view in kept] == [[0], [2], [3], [4], [5], [6]]


def test_an_array_made_in_place_is_not_copied_and_is_kept_for_either_end():
    edge = Edge()
    made = edge.outlet.allocate((1, WIDTH), np.uint8)
    made[:] = 7
    edge.outlet.put(Batch(made))
    assert np.shares_memory(edge.inlet.get().data, made)
    view = made[0, 5:]
    del made
    assert all((edge.carry(value).data == value).all() for value in range(6))
    assert (view == 7).all()

    del view
    edge.outlet.learn(edge.inlet.state())
    made = edge.outlet.allocate((1, WIDTH), np.uint8)
    made[:] = 8
    edge.outlet.put(Batch(made))
    del made
    read = edge.inlet.get().data
    assert all((edge.carry(value).data == value).all() for value in range(6))
    assert (read == 8).all()
    assert all(edge.shared[-7:])


def test_a_writer_that_keeps_what_it_made_gets_ordinary_memory():
    edge = Edge()
    kept = [edge.outlet.allocate((2, WIDTH // 8), np.float32) for _ in range(6)]
    for value, array in enumerate(kept):
        array[:] = value
    assert (edge.carry(9).data == 9).all()
    assert edge.shared == [False]
    assert [np.unique(array).tolist() for array in kept] == [[value] for value in range(6)]


def test_a_send_that_fails_takes_no_memory():
    edge = Edge()
    edge.connected = False
    edge.outlet.put(Batch(np.ones((1, WIDTH), np.uint8)))
    for _ in range(9):
        edge.outlet.flush()
    edge.connected = True
    edge.outlet.flush()
    assert edge.shared == [True]


def test_only_edges_within_the_runs_folder_get_memory():
    def arenas(graph, placement):
        folder = Path("/run-folder")
        return shared_memory.map_arenas(plan_processes(graph, placement, (), folder), folder)

    graph = HarqLink(k=64, lengths=[96]).build()
    assert len(arenas(graph, "split")) == 2
    graph.endpoint("tcp://127.0.0.1:5555", bind="receiver", connect="transmitter")
    assert not arenas(graph, "split")
    assert not arenas(Receiver(output="-").build(), "single")


class Counter(Block):
    inputs = {}

    def start(self):
        self._sent = 0

    def busy(self):
        return self._sent < 200

    def step(self):
        if self.busy():
            data = np.full((1 + self._sent % 7, 2 * WIDTH), self._sent, np.float32)[:, ::2]
            self.emit(Batch(data, columns={"twice": 2 * data}))
            self._sent += 1
        return 0.0 if self.busy() else None


class Hoarder(Block):
    outputs = {}

    def start(self):
        self._kept, self._count = [], 0

    def process(self, batch):
        if self._count % 5 == 0:
            self._kept.append((batch.data[0], batch.columns["twice"]))
        self._count += 1

    def report(self):
        return {"kept": [[np.unique(array) for array in pair] for pair in self._kept]}


@pytest.mark.parametrize("size", [4 << 20, shared_memory.ARENA_BYTES])
def test_what_a_block_keeps_stays_intact_between_processes(monkeypatch, size):
    monkeypatch.setattr(shared_memory, "ARENA_BYTES", size)
    graph = Graph()
    graph.add("counter", Counter())
    graph.add("hoarder", Hoarder())
    graph.connect("counter", "hoarder")
    status = run(graph, RunOptions("per-block"))
    kept = status["blocks"]["hoarder"]["report"]["kept"]
    assert kept == [[[value], [2 * value]] for value in range(0, 200, 5)]
