"""Credit returns without waiting for a heartbeat of the reader, which would pause the stream."""

from unittest import mock

import numpy as np
import pytest

from polarharq.blocks import Batch
from polarharq.flowgraphs.runtime.graph.placement import LinkPlan
from polarharq.flowgraphs.runtime.transport import link as link_module
from polarharq.flowgraphs.runtime.transport.edges import CREDIT, RemoteInlet, RemoteOutlet
from polarharq.flowgraphs.runtime.transport.link import Link, LinkState
from polarharq.flowgraphs.runtime.transport.sockets import Sockets
from support.programs import free_address, wait_until


def serve_until(condition, *links):
    def served():
        for link in links:
            link.read()
            link.write()
        return condition()

    wait_until(served, 20)


@pytest.fixture
def ends():
    """A writer that has used all its credit, and a reader that has yet to take any of it."""
    address = free_address()
    with Sockets() as sockets:
        reader = Link(LinkPlan(address, True, "writer", False), sockets, {})
        writer = Link(LinkPlan(address, False, "reader", False), sockets, {})
        inlet = reader.inlets["edge"] = RemoteInlet("edge", "any", False)
        outlet = writer.outlets["edge"] = RemoteOutlet("edge", "any", False, writer.send)
        reader.stage = writer.stage = LinkState.RUNNING
        for _ in range(CREDIT + 1):
            outlet.put(Batch(np.zeros((1, 8), np.uint8)))
        serve_until(lambda: writer.tick(0, None) or len(inlet.queue) == CREDIT, reader, writer)
        assert outlet.queue
        yield reader, writer, inlet, outlet


def test_a_hello_from_the_writer_does_not_cancel_the_credit_owed(ends):
    reader, writer, inlet, outlet = ends
    while inlet.queue:
        inlet.get()
    writer.tick(0, None)
    assert reader.socket.poll(20_000)
    serve_until(lambda: not outlet.queue, reader, writer)


def test_credit_that_could_not_be_sent_is_sent_later(ends):
    reader, writer, inlet, outlet = ends
    while inlet.queue:
        inlet.get()
    with mock.patch.object(link_module, "try_send", return_value=False):
        reader.write()
    serve_until(lambda: not outlet.queue, reader, writer)


def test_an_end_of_stream_that_could_not_be_sent_is_sent_later(ends):
    reader, writer, inlet, outlet = ends
    outlet.queue.clear()
    outlet.ended = True
    with mock.patch.object(link_module, "try_send", return_value=False):
        writer.write()
    serve_until(lambda: inlet.ended, reader, writer)
