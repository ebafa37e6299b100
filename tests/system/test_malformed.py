"""Whatever comes from the wire is counted and dropped, or ends the run on purpose."""

import logging
import math
import random

import msgpack
import numpy as np
import pytest
import zmq

from polarharq.blocks import Batch
from polarharq.blocks.coding.design.scheme_design import design_scheme
from polarharq.blocks.support import limits
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime.transport import wire
from polarharq.flowgraphs.runtime.transport.sockets import Sockets
from polarharq.tools.sweep import simulate
from support import wire_rig
from support.programs import free_address
from support.raw_peer import header, raw_socket
from support.transfers import Transfer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def changed(message, part=None, meta=(), **fields):
    """A batch's message with other values in its header, or other (index, bytes) as a part."""
    head = msgpack.unpackb(message[0]) | fields
    head["meta"] = head["meta"] | dict(meta)
    parts = [msgpack.packb(head), *message[1:]]
    if part:
        parts[part[0]] = part[1]
    return parts


def rebuilt(message, data=None, identity=None, **columns):
    head = wire.unpack_header(message)
    batch = wire.decode(head, message)
    data = batch.data if data is None else data
    batch = Batch(data, *(identity or batch.identity), columns=columns, meta=batch.meta)
    return [bytes(part) for part in wire.encode(batch, edge=head["edge"], seq=head["seq"])]


def with_scheme(message, **fields):
    scheme = msgpack.unpackb(msgpack.unpackb(message[0])["meta"]["scheme"])
    return changed(message, meta={"scheme": msgpack.packb(scheme | fields)})


def too_deep(message):
    marked = changed(message, meta={"deep": "MARK"})
    return [marked[0].replace(b"\xa4MARK", b"\x91" * 900 + b"\x00"), *marked[1:]]


MALFORMED = {
    "empty": lambda m: [b""],
    "not msgpack": lambda m: [b"\xc1"],
    "a pickle": lambda m: [b"\x80\x04K\x01."],
    "a claimed array of 4 G items": lambda m: [b"\xdd\xff\xff\xff\xff"],
    "another version": lambda m: changed(m, v=2),
    "unknown kind": lambda m: changed(m, kind="exec"),
    "unknown edge": lambda m: changed(m, edge="../../x"),
    "negative seq": lambda m: changed(m, seq=-1),
    "a seq far ahead": lambda m: changed(m, seq=2**40),
    "too many parts": lambda m: m + [b""] * 100,
    "a missing part": lambda m: m[:-1],
    "a short part": lambda m: changed(m, part=(1, m[1][:-1])),
    "a huge header": lambda m: changed(m, meta={"x": bytes(wire.MAX_HEADER_BYTES)}),
    "a deep header": too_deep,
    "a header of many values": lambda m: changed(m, meta={"x": [[[]] * 60_000] * 3}),
    "object dtype": lambda m: changed(m, arrays=[["data", "O", [1]], ["identity", "O", [1]]]),
    "a huge shape": lambda m: changed(m, arrays=[["data", "int8", [2**40, 2**40]]] * 2),
    "a negative block": lambda m: rebuilt(m, identity=(np.arange(4) - 4, 0, 0)),
    "a block beyond the window": lambda m: rebuilt(m, identity=(np.arange(4) + 2**40, 0, 0)),
    "a round beyond the scheme": lambda m: rebuilt(m, identity=(np.arange(4), 0, 3)),
    "one block many times": lambda m: rebuilt(m, np.ones((999, 16), "f4"), ([0] * 999, 0, 1)),
    "another width": lambda m: rebuilt(m, np.ones((4, 95), np.float32)),
    "a NaN gain": lambda m: rebuilt(m, gain=np.full(4, np.nan)),
    "an infinite SNR column": lambda m: rebuilt(m, esn0_db=np.full(4, np.inf)),
    "a NaN SNR": lambda m: changed(m, meta={"esn0_db": math.nan}),
    "a huge SNR": lambda m: changed(m, meta={"esn0_db": 1e308}),
    "a class for a modulation": lambda m: changed(m, meta={"modulation": "os:system"}),
    "a huge window": lambda m: changed(m, meta={"window": 2**40}),
    "a truth value for a count": lambda m: changed(m, meta={"floor": False}),
    "a path for a scheme": lambda m: changed(m, meta={"scheme": "scheme.toml"}),
    "a huge code": lambda m: with_scheme(m, m=2**40),
    "an index beyond the code": lambda m: with_scheme(m, repeats=b"\xff" * 128),
}


def is_batch(message):
    return msgpack.unpackb(message[0])["kind"] == "batch"


@pytest.mark.parametrize("fault", MALFORMED)
def test_a_malformed_message_is_counted_and_the_transfer_goes_on(tmp_path, fault):
    transfer, spoilt = Transfer(tmp_path, 16), []

    def spoil_the_first_batch(messages):
        for place, message in enumerate(messages):
            if not spoilt and is_batch(message):
                spoilt.append(MALFORMED[fault](message))
                messages[place] = spoilt[0]
        return messages

    with (
        wire_rig.sending_end(transfer.source) as sender,
        wire_rig.receiving_end(transfer.output) as receiver,
    ):
        wire_rig.converse(sender, receiver, spoil_the_first_batch)
        assert receiver.summary()["malformed"] == 1
    transfer.require_whole()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["output", "source"]


@pytest.mark.parametrize("to_sender", [False, True])
def test_mutated_conversations_crash_neither_end(tmp_path, to_sender):
    source, rng = Transfer(tmp_path, 7).source, random.Random(1)
    with wire_rig.sending_end(source) as sender, wire_rig.receiving_end() as receiver:
        recorded = wire_rig.converse(sender, receiver)[to_sender]
    noticed = 0
    for _ in range(100):
        turns = recorded
        for _ in range(3):
            turns = wire_rig.mutated_turns(turns, rng)
        end = wire_rig.sending_end(source) if to_sender else wire_rig.receiving_end()
        noticed += bool(wire_rig.survive(end, turns)["malformed"])
    assert 20 < noticed < 100


def test_a_late_bye_is_not_malformed(tmp_path):
    source = Transfer(tmp_path, 7).source
    with wire_rig.sending_end(source) as sender, wire_rig.receiving_end() as receiver:
        wire_rig.converse(sender, receiver)
        receiver.feed([[header("bye")]])
        assert receiver.summary()["malformed"] == 0


def test_a_flood_of_malformed_messages_does_not_flood_the_log(caplog):
    with caplog.at_level(logging.WARNING), wire_rig.receiving_end() as receiver:
        receiver.feed([[header("hello", v=version)] for version in range(2, 1002)])
        assert receiver.summary()["malformed"] == 1000
    assert 0 < len(caplog.records) < 10


def test_a_part_beyond_the_limit_is_refused_by_its_length_alone():
    address = free_address()
    with Sockets() as sockets, raw_socket(zmq.STREAM) as caller:
        listener = sockets.listen(address)
        caller.connect(address)
        connection, _ = caller.recv_multipart()
        zmtp = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
        ready = b"\x05READY\x0bSocket-Type\0\0\0\x06DEALER"
        caller.send_multipart([connection, zmtp + bytes([4, len(ready)]) + ready])
        while b"READY" not in caller.recv_multipart()[1]:
            pass
        caller.send_multipart([connection, b"\0\2ok"])
        assert listener.poll(60_000)
        assert listener.recv_multipart()[1] == b"ok"
        caller.send_multipart([connection, b"\2" + (wire.MAX_PART_BYTES + 1).to_bytes(8)])
        while caller.recv_multipart()[1]:  # until it is empty, which means a disconnection
            pass
        assert not listener.poll(0)


@pytest.mark.parametrize(
    ("beyond", "named"),
    [
        (lambda: design_scheme(limits.MAX_K + 1, 6, limits.MAX_LENGTH, 0.0), "65536"),
        (lambda: design_scheme(1024, limits.MAX_ROUNDS + 1, 4096, 0.0), "1024"),
        (lambda: design_scheme(1024, 6, limits.MAX_LENGTH + 1, 0.0), "262144"),
        (lambda: HarqLink(window=2**16 + 1), "65536"),
        (lambda: HarqLink(window=2**16, lengths=[8192]).build(), "1024 MiB"),
        (lambda: simulate(esn0="0:10:0.001", blocks=1), "1,?000"),
    ],
)
def test_a_size_beyond_its_limit_is_refused_with_the_limit(beyond, named):
    with pytest.raises(ValueError, match=named):
        beyond()
