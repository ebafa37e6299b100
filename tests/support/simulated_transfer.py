"""A whole transfer on a simulated clock: the real blocks, scheduler and links, but no sockets.

All that happens follows from the seed, so `Simulation(seed, folder).run()` replays a failure.
"""

import logging
import random
import secrets
from collections import Counter, deque
from contextlib import ExitStack
from typing import ClassVar
from unittest import mock

from polarharq.blocks import Impairment
from polarharq.blocks.contract import batch as batch_limits
from polarharq.blocks.support.errors import RunError
from polarharq.flowgraphs.receiver import Receiver
from polarharq.flowgraphs.runtime.execution.scheduler import stop_all, take_turn
from polarharq.flowgraphs.transmitter import Transmitter
from support.policies import Restless
from support.wire_rig import End

OLD = b"what was there before"
HUNG_AFTER = 200.0  # simulated seconds, well beyond every patience
BLOCK_BYTES = 4
_TURN, _HEARTBEAT = 0.025, 0.25
_SCHEMES = [
    {"k": 64, "design_esn0": 0.0, "harq": harq, "lengths": lengths}
    for harq, lengths in (("rcp", [96, 128, 192]), ("ir", [96, 128, 192]), ("chase", [96, 192]))
]
_FADING = {"k": 64, "design_esn0": 0.0, "channel": "rayleigh", "harq": "ir"}
_SCHEMES += [_FADING | {"policy": "adaptive"}, _SCHEMES[1] | {"policy": Restless}]


class _DesigningOnce(Transmitter):
    _designs: ClassVar[dict] = {}

    def make_scheme(self):
        designed_for = self.esn0 if self.design_esn0 is None else self.design_esn0
        key = self.harq, self.k, self.policy, designed_for
        if key not in self._designs:
            self._designs[key] = super().make_scheme()
        return self._designs[key]


class Host:
    """One end with what is on its way to it. It can be killed, and can stand still."""

    def __init__(self, begin, rng):
        self._begin, self._rng = begin, rng
        self.end, self.incoming = None, deque()
        self.wakes_at = self._beats_at = 0.0

    def kill(self):
        if self.end is not None:
            stop_all(list(self.end.nodes.values()))
        self.end = None

    def turn(self, now):
        """Run as a worker does. Returns what was sent, and whether a block did anything."""
        if now < self.wakes_at:
            return [], False
        if self.end is None:
            flowgraph, change = self._begin()
            self.end = End(flowgraph, self._rng.getrandbits(62), change)
            self.incoming.clear()
        end = self.end
        end.now = now
        while self.incoming and self.incoming[0][0] <= now:
            end.hear([self.incoming.popleft()[1]])
        worked = take_turn(list(end.nodes.values()))
        end.link.write()
        if now >= self._beats_at:
            self._beats_at = now + _HEARTBEAT
            end.link.tick(_HEARTBEAT, patience=120.0)
        return end.take_sent(), worked

    def next_event(self):
        if self.end is None:
            return self.wakes_at
        nodes = self.end.nodes.values()
        times = [node.due for node in nodes if node.due is not None and not node.blocked]
        times += [self._beats_at, *([self.incoming[0][0]] if self.incoming else [])]
        return max(self.wakes_at, min(times))

    def block(self, name):
        return self.end.nodes[name].block


class Simulation:
    """The seed draws the public attributes, which a test may change before `run`.

    `events` counts what was done to the transfer, and `prepare` is given each end's graph.
    """

    def __init__(self, seed, folder, policy=None):
        self._rng = rng = random.Random(seed)
        self.source, self.output = folder / "source", folder / "output"
        self.partial = folder / ".output.polarharq-part"
        self.events, self.now = Counter(), 0.0
        self.prepare, self.on_full_window = lambda graph: None, lambda: None
        # So small that a window of toy frames passes them, as a real one does the real limits.
        self.limits = {
            "MAX_BATCH_BITS": rng.choice([8, 32, 32, 64]) * 64,
            "MAX_BATCH_BYTES": 1 << 13,
        }
        window = rng.choice([1, 4, 16, 64])
        blocks = window * rng.uniform(0, 2) + rng.randrange(3)
        self.content = rng.randbytes(int(blocks * BLOCK_BYTES))
        schemes = [each for each in _SCHEMES if policy in (None, each.get("policy"))]
        self.settings = rng.choice(schemes) | {
            "esn0": rng.choice([-1.5, 0.0, 0.0, 3.0]),
            "window": window,
            "batch": max(window // rng.choice([1, 2, 8]), 1),
            "seed": rng.randrange(1000),
        }
        self.faults = {name: self._some_faults() for name in ("data", "feedback", "status")}
        self.faults["data"]["lose_first"] = rng.random() < 0.15
        for name in ("ack_as_nack", "nack_as_ack"):
            self.faults["feedback"][name] = rng.choice([0, 0, 0, 0.2])
        if "policy" in self.settings:
            self.faults["feedback"]["report_errors"] = rng.choice([0, 0, 0.2])
        self._latency, self._cut_until = rng.choice([0.0, 0.001, 0.03]), 0.0
        # Each is set off by the share of the file that has gone into the sender, or been written.
        self.mishaps = sorted(rng.uniform(0, 2) for _ in range(rng.choice([0, 1, 1, 2, 3])))
        self.sender, self.receiver = Host(self._sending, rng), Host(self._receiving, rng)
        rng.choice([self.sender, self.receiver]).wakes_at = rng.choice([0.0, 0.3])

    def run(self):
        """Returns "whole", "wrong", "hung", or "failed" with the cause."""
        self.source.write_bytes(self.content)
        self.output.write_bytes(OLD)
        self.partial.unlink(missing_ok=True)
        with ExitStack() as stack:
            stack.enter_context(mock.patch.object(secrets, "randbits", self._rng.getrandbits))
            stack.enter_context(mock.patch.object(logging.getLogger("polarharq"), "disabled", True))
            for name, limit in self.limits.items():
                stack.enter_context(mock.patch.object(batch_limits, name, limit))
            stack.callback(self.sender.kill)
            stack.callback(self.receiver.kill)
            try:
                return self._converse()
            except RunError as error:
                return f"failed: {error}"

    def _converse(self):
        pairs = (self.sender, self.receiver), (self.receiver, self.sender)
        was_full = False
        while not self._is_over():
            busy = False
            for host, other in pairs:
                sent, worked = host.turn(self.now)
                busy |= worked
                if self.now >= self._cut_until:
                    other.incoming.extend((self.now + self._latency, message) for message in sent)
            if self.sender.end and not was_full and self._window_is_full():
                was_full, self.events["full windows"] = True, 1
                self.on_full_window()
            if self.mishaps and not self._is_over() and self._progress() >= self.mishaps[0]:
                del self.mishaps[0]
                if self.output.read_bytes() not in (OLD, self.content):
                    return "wrong"
                self._strike()
            idle_until = 0.0 if busy else min(host.next_event() for host, _ in pairs)
            self.now = max(self.now + _TURN, idle_until)
            if self.now > HUNG_AFTER:
                return "hung"
        return "whole" if self.output.read_bytes() == self.content else "wrong"

    def _is_over(self):
        return self.sender.end is not None and self.sender.block("source").fulfilled

    def _window_is_full(self):
        report = self.sender.block("sender").report()
        return report["in_flight"] == report["window"]

    def _progress(self):
        if self.sender.end is None or self.receiver.end is None:
            return 0.0
        ends = self.sender.block("source"), self.receiver.block("sink")
        return sum(end.report()["bytes"] + 1 for end in ends) / (len(self.content) + 1)

    def _strike(self):
        rng = self._rng
        kind = rng.choice(["kills", "kills", "cuts", "pauses"])
        victim, until = rng.choice([self.sender, self.receiver]), self.now + rng.uniform(0, 1)
        self.events[kind] += 1
        if kind == "cuts":
            self._cut_until = until
            self.sender.incoming.clear()
            self.receiver.incoming.clear()
            return
        victim.wakes_at = until
        if kind == "kills":
            victim.kill()

    def _some_faults(self):
        rng = self._rng
        if rng.random() < 0.5:
            return {}
        shares = {name: rng.choice([0, 0.1, 0.3]) for name in ("loss", "duplicate", "reorder")}
        return shares | {"delay": rng.choice([0, 0, 0.02]), "jitter": rng.choice([0.03, 0.1])}

    def _seeded(self, name):
        return self.faults[name] | {"seed": self._rng.randrange(1 << 30)}

    def _sending(self):
        def change(graph):
            graph.insert("faults", Impairment(**self._seeded("data")), after="channel")
            self.prepare(graph)

        return _DesigningOnce(file=str(self.source), **self.settings), change

    def _receiving(self):
        def change(graph):
            graph.blocks["feedback"].configure(**self._seeded("feedback"))
            graph.insert("answers", Impairment(**self._seeded("status")), after="sink")
            self.prepare(graph)

        return Receiver(output=str(self.output)), change
