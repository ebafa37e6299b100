"""The two ends of a transfer behind their real links, fed messages by hand instead of a socket."""

import os
import random
import secrets
from collections import deque
from types import SimpleNamespace
from unittest import mock

import msgpack
import numpy as np
import zmq

from polarharq.blocks.support.errors import RunError
from polarharq.flowgraphs.receiver import Receiver
from polarharq.flowgraphs.runtime.execution.scheduler import (
    MemoryEdge,
    Node,
    attach,
    stop_all,
    take_turn,
)
from polarharq.flowgraphs.runtime.graph.placement import plan_processes
from polarharq.flowgraphs.runtime.transport import wire
from polarharq.flowgraphs.runtime.transport.edges import RemoteInlet, RemoteOutlet
from polarharq.flowgraphs.runtime.transport.link import Link, LinkState
from polarharq.flowgraphs.transmitter import Transmitter

SMALL = {"k": 64, "lengths": [96, 112, 128], "esn0": -1.0, "window": 4, "batch": 4}


class _Part(bytes):
    """As much of a zmq.Frame as a link uses."""

    more = False
    bytes = property(bytes)


class _Socket:
    def __init__(self):
        self.arrived, self.sent, self._begun = deque(), [], []

    def recv(self, *_):
        if not self.arrived:
            raise zmq.Again
        return self.arrived.popleft()

    def send(self, part, flags=0, *_):
        self._begun.append(part.tobytes() if isinstance(part, np.ndarray) else bytes(part))
        if not flags & zmq.SNDMORE:
            self.sent.append(self._begun)
            self._begun = []

    def ignore(self, *_):
        pass

    send_multipart = connect = disconnect = ignore


class End:
    """One end. Its random numbers are fixed, so that recorded messages suit a new one."""

    def __init__(self, flowgraph, seed, change=lambda graph: None):
        self._flowgraph, self._graph = flowgraph, flowgraph.build()
        change(self._graph)
        (plan,) = plan_processes(self._graph, "single", (), None)
        (link_plan,) = plan.links.values()
        self._route = [b"peer"] if link_plan.binds else []
        self._random = random.Random(seed)
        self.now = 0.0
        self._socket = socket = _Socket()
        sockets = SimpleNamespace(
            keys=None, listen=lambda _: socket, dial=lambda *_: (socket, _Socket())
        )
        self.nodes = {
            name: Node(name, self._graph.blocks[name], tolerant=True, clock=lambda: self.now)
            for name in plan.blocks
        }
        with self._seeded():
            self.link = Link(link_plan, sockets, {})
            for edge in self._graph.edges:
                self._connect(edge)
            for node in self.nodes.values():
                node.block.clock = lambda: self.now
                node.start()
        self.link.stage = LinkState.RUNNING

    def __enter__(self):
        return self

    def __exit__(self, *_):
        stop_all(list(self.nodes.values()))

    def feed(self, messages):
        """Deliver the messages, let 0.1 s pass for the blocks, and return what the end sends."""
        self.now += 0.1
        with self._seeded():
            self.hear(messages)
            for node in self.nodes.values():
                node.due = 0.0
            for _ in range(2):
                take_turn(list(self.nodes.values()))
            self.link.write()
            self.link.tick(0.0, None)
        return self.take_sent()

    def hear(self, messages):
        for message in messages:
            parts = [_Part(part) for part in (*self._route, *message)]
            for part in parts[:-1]:
                part.more = True
            self._socket.arrived.extend(parts)
        while self._socket.arrived:
            self.link.read()

    def take_sent(self):
        sent, self._socket.sent = self._socket.sent, []
        return [message[len(self._route) :] for message in sent]

    def summary(self):
        blocks = {name: node.status() for name, node in self.nodes.items()}
        status = {"seconds": 1.0, "blocks": blocks, "links": [self.link.status()]}
        status = wire.unpack_header([wire.pack_header("status", **status)])
        return self._flowgraph.summarise(self._graph, status)

    def _seeded(self):
        return mock.patch.object(secrets, "randbits", self._random.getrandbits)

    def _connect(self, edge):
        source, target = (self.nodes.get(end.block) for end in (edge.source, edge.target))
        if source and target:
            queue = MemoryEdge()
        elif source:
            queue = RemoteOutlet(edge.name, "any", edge.feedback, self.link.send)
            self.link.outlets[edge.name] = queue
        else:
            queue = self.link.inlets[edge.name] = RemoteInlet(edge.name, "any", edge.feedback)
        attach(self.nodes, edge, queue)


def receiving_end(output=os.devnull):
    return End(Receiver(output=str(output)), "receiver")


def sending_end(file, restarts=0, **settings):
    return End(Transmitter(file=str(file), **SMALL | settings), restarts)


def converse(sender, receiver, meddle=lambda messages: messages):
    """Run a transfer. Returns the turns of messages that went to the receiver and to the sender."""
    forth, back = [], [[]]
    while not sender.nodes["source"].block.fulfilled:
        forth.append(sender.feed(back[-1]))
        back.append(receiver.feed(meddle(forth[-1])))
        assert len(forth) < 2000, "the transfer does not end"
    return forth, back


def survive(end, turns):
    """Feed the turns. The end may give up on purpose, but no other exception may happen."""
    with end:
        try:
            for messages in turns:
                end.feed(messages)
        except RunError as error:
            cause = error
            while isinstance(cause, RunError):
                cause = cause.__cause__
            if cause is not None:
                raise
        return end.summary()


def _nested(depth):
    return msgpack.unpackb(b"\x91" * depth + b"\x00")


ODD_VALUES = [
    *(None, True, False, "", "x", "\x1b[2J\n", b"", b"\xff" * 9, [], {}, [[]], {"a": {}}),
    *(-1, 0, 1, 2, 7, 255, 1024, 2**16, 2**20, 2**31, 2**62, 2**63, 2**64 - 1, -(2**63)),
    *(0.0, 0.5, -100.0, 100.0, 1e308, -1e308, float("nan"), float("inf"), _nested(12)),
    *("bool", "uint8", "int8", "int64", "float32", "float64", "complex64", "qpsk"),
    *("hello", "abort", "refuse", "note", "batch", "poll", "answer", "offer", "trailer", "again"),
]


def mutated_value(value, rng):
    """A plain value with one thing changed somewhere inside, even within nested msgpack."""
    if isinstance(value, dict | list) and value and rng.random() < 0.95:
        value = value.copy()
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if rng.random() < 0.1:
            del value[key]
        else:
            value[key] = mutated_value(value[key], rng)
        return value
    if isinstance(value, bytes) and value and rng.random() < 0.9:
        return mutated_bytes(value, rng)
    if type(value) is int and 0 <= value < 2**62 and rng.random() < 0.4:
        return value + rng.choice([-2, -1, 1, 2, value])
    return rng.choice(ODD_VALUES)


def mutated_bytes(data, rng):
    try:
        return msgpack.packb(mutated_value(dict(msgpack.unpackb(data).items()), rng))
    except (ValueError, TypeError, AttributeError, RecursionError):
        place = rng.randrange(len(data) + 1)
        odd = rng.choice(
            [b"\x01", b"\xff", b"\x7f", b"\xff" * 8, b"\0\0\x80\x7f", rng.randbytes(2)]
        )
        return (data[:place] + odd + data[place + len(odd) :])[: len(data)]


def mutated_message(message, rng):
    """A message with a changed part, or with an array of another type, shape or name."""
    message = list(message)
    if rng.random() < 0.3:
        try:
            header = msgpack.unpackb(message[0])
            arrays = header["arrays"]
            frames = arrays[0][2][0] % 64
        except (ValueError, TypeError, LookupError):
            return message
        name = rng.choice(["data", "data", "ok", "gain", "gains", "esn0_db", "info", "pilots", "x"])
        dtype = rng.choice(["bool", "uint8", "int8", "int64", "float32", "float64", "complex64"])
        shape = [int(frames), *rng.choice([[], [0], [1], [3], [16], [96]])]
        content = rng.choice([b"\xff", b"\0", b"\x7f"]) * (np.zeros(shape, dtype).nbytes)
        if name == "data":
            arrays[0], message[1:2] = [name, dtype, shape], [content]
        elif isinstance(arrays, list):
            arrays.append([name, dtype, shape])
            message.append(content)
        return [msgpack.packb(header), *message[1:]]
    part = 0 if rng.random() < 0.7 else rng.randrange(len(message))
    message[part] = mutated_bytes(message[part], rng)
    return message


def mutated_turns(turns, rng):
    """The turns with one message changed, moved or repeated."""
    turns = [list(turn) for turn in turns]
    filled = [turn for turn in turns if turn]
    if filled:
        turn = rng.choice(filled)
        place = rng.randrange(len(turn))
        if rng.random() < 0.1:
            rng.choice(turns).append(turn.pop(place) if rng.random() < 0.5 else turn[place])
        else:
            turn[place] = mutated_message(turn[place], rng)
    return turns
