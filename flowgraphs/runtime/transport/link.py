"""One connection to another process, which carries all the edges between the two.

Both ends keep sending `hello`, which holds their whole state, so a lost one does no harm. Each
start of a program has a random instance number, and a hello echoes the last one heard. An end is
*linked* once its own number comes back. A new number means that the peer has restarted.
docs/formats.md specifies the protocol.
"""

import logging
import secrets
import time
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from typing import Any

import zmq

from ....blocks.support.errors import RunError
from ..graph.placement import LinkPlan
from . import wire
from .edges import RemoteInlet, RemoteOutlet
from .handshakes import HandshakeMonitor
from .hello import Hello
from .sockets import Sockets, is_connected, try_receive, try_send
from .untrusted import LimitedWarnings, check_nesting, quoted

log = logging.getLogger("polarharq")

_READS_IN_A_ROW = 64
_SILENCE_TO_MENTION = 3.0
_BUSY_GRACE = 3.0  # a restarted peer may call before its forerunner's connection is seen to close
GOODBYE_TIMEOUT = 5.0
_LINGER_MS = 100


class PeerLostError(RunError):
    """A peer that stays silent."""


class PeerError(PeerLostError):
    """A failure that a peer passed on."""


class FulfilledError(PeerError):
    """The signal that the run's purpose is met, so the remaining peers no longer matter."""


class LinkState(Enum):
    """The stage that a process has reached. Each end of a link tells the other."""

    STARTING = auto()
    RUNNING = auto()
    FULFILLED = auto()  # among one launcher's processes: the run's purpose is met


class PeerState(Enum):
    """The state of the other end of a link, as far as we know it."""

    AWAITED = auto()  # none has answered us yet
    RESTARTED = auto()  # one had, but the one that speaks now has not heard of us
    BUSY = auto()  # linked, but its blocks are starting or hold up its process
    READY = auto()
    CLOSED = auto()  # it has said goodbye, or given up


class Link:
    """One end of a connection. It serves one peer at a time, and takes a restarted one back."""

    def __init__(self, plan: LinkPlan, sockets: Sockets, agreement: dict[str, str]) -> None:
        self.plan = plan
        self.inlets: dict[str, RemoteInlet] = {}
        self.outlets: dict[str, RemoteOutlet] = {}
        self.stage = self.peer_stage = LinkState.STARTING  # the peer's is the furthest that it told
        self.peer = PeerState.AWAITED
        self.silence = self.idle = 0.0  # seconds since a hello, and since a batch or note
        self._agreement = agreement
        self._instance = secrets.randbits(62)
        self._peer_instance: int | None = None
        self._route: list[bytes] = []
        self._wait_was_logged = False
        self._told: object = None
        self._refused_at: float | None = None
        self._patience: float | None = None
        self._malformed = 0
        self._last_problem = ""
        self._warnings = LimitedWarnings()
        self._handshakes: HandshakeMonitor | None = None
        if plan.binds:
            self.socket = sockets.listen(plan.address)
        else:
            self.socket, monitor = sockets.dial(plan.address, plan.peer if plan.remote else None)
            self._handshakes = HandshakeMonitor(monitor, keyed=sockets.keys is not None)
        self.socket.linger = _LINGER_MS

    def __str__(self) -> str:
        return f"the {self.plan.peer} ({self.plan.address})"

    @property
    def was_linked(self) -> bool:
        return self.peer is not PeerState.AWAITED

    @property
    def linked(self) -> bool:
        return self.peer is not PeerState.AWAITED and self.peer is not PeerState.RESTARTED

    def send(self, parts: list[Any]) -> bool:
        # Holding back from a peer that is starting or busy pauses our blocks, and so their timers.
        return self.peer is PeerState.READY and try_send(self.socket, self._route + parts)

    def read(self) -> None:
        """Take in what has arrived. Credit bounds it, so a full edge never holds up another."""
        for _ in range(_READS_IN_A_ROW):
            parts: list[Any] | None = try_receive(self.socket)
            if parts is None:
                return
            route = [parts.pop(0).bytes] if self.plan.binds else []
            try:
                self._handle(route, parts)
            except wire.WireError as error:
                if isinstance(error, wire.VersionError) and route != self._route:
                    self._refuse(route, f"it speaks wire version {wire.VERSION} only")
                elif isinstance(error, wire.VersionError) and not (route or self.was_linked):
                    raise RunError(f"cannot work with {self}: {error}") from None
                self._malformed += 1
                self._last_problem = quoted(str(error))
                self._warnings.say(f"dropped a message at {self.plan.address}: {error}")

    def write(self) -> None:
        """Send what waits for credit, and tell the peer of credit and of ends."""
        for outlet in self.outlets.values():
            if self.peer is PeerState.CLOSED:
                outlet.queue.clear()  # nothing more need reach a reader that is done
            outlet.flush()
        news = [self.stage, *(outlet.all_sent for outlet in self.outlets.values())]
        news += [inlet.ended for inlet in self.inlets.values()]
        owes_credit = any(inlet.owes_credit for inlet in self.inlets.values())
        if (news != self._told or owes_credit) and self._say_hello():
            self._told = news

    def say_busy(self) -> None:
        """Ask the peer to wait. Changes nothing that a block's thread relies on."""
        if self.linked:
            try_send(self.socket, [*self._route, replace(self._hello(), ready=False).pack()])

    def tick(self, seconds: float, patience: float | None) -> None:
        """Send a heartbeat, and give up on a peer that has been silent beyond `patience`."""
        self._say_hello()
        if self._handshakes and (refusal := self._handshakes.refusal(self.was_linked)):
            raise PeerLostError(f"{self} {refusal}")
        if patience != self._patience and not self.was_linked:  # the wait counts from now
            self._patience, self.silence = patience, 0.0
        self.silence += seconds
        self.idle += seconds
        if not self.plan.remote or self.done:
            return
        if not self._wait_was_logged and self.silence > _SILENCE_TO_MENTION * self.was_linked:
            self._wait_was_logged = True
            log.info("waiting for %s%s", self, " to come back" if self.was_linked else "")
        if patience is not None and self.silence > patience:
            what = "went silent" if self.was_linked else "did not appear"
            hint = self._last_problem or ("" if self.was_linked else "check the address")
            if self._handshakes and self._handshakes.failures:
                hint = "handshakes fail, so check address and keys"
            raise PeerLostError(f"{self} {what}; gave up after {patience:g} s{hint and ': '}{hint}")

    @property
    def done(self) -> bool:
        """Say whether nothing more is needed from or for the peer."""
        if not all(inlet.ended or inlet.feedback for inlet in self.inlets.values()):
            return False
        outlets = self.outlets.values()
        if self.peer is PeerState.CLOSED or (
            self.was_linked and outlets and all(o.end_confirmed for o in outlets)
        ):
            return True
        if not outlets:
            return all(inlet.ended for inlet in self.inlets.values())
        # The last confirmation may be lost, and no protocol can rule that out.
        return self.silence > GOODBYE_TIMEOUT and all(
            outlet.all_taken or (outlet.feedback and outlet.all_sent) for outlet in outlets
        )

    def say_goodbye(self, failure: Exception | None) -> bool:
        """Say goodbye, or why we give up. Returns True once the peer has heard, or is gone."""
        while self.peer is not PeerState.CLOSED and (parts := try_receive(self.socket)) is not None:
            with suppress(wire.WireError):
                header = wire.unpack_header(parts[len(self._route) :])
                if header["kind"] == "bye":
                    self.peer = PeerState.CLOSED
                elif header["kind"] == "abort" or header.get("closing"):
                    self._close()
        if self._peer_instance is None or self.peer is PeerState.CLOSED:
            return True
        if failure is None:
            last = self._hello(True).pack()
        else:
            reason, fulfilled = quoted(str(failure)), isinstance(failure, FulfilledError)
            last = wire.pack_header("abort", reason=reason, fulfilled=fulfilled)
        return not try_send(self.socket, [*self._route, last])

    def _close(self) -> None:
        """Confirm the peer's goodbye."""
        self.peer = PeerState.CLOSED
        try_send(self.socket, [*self._route, wire.pack_header("bye")])

    def status(self) -> dict[str, Any]:
        return {
            "peer": self.plan.peer,
            "address": self.plan.address,
            "remote": self.plan.remote,
            "connected": self.linked and self.silence <= _SILENCE_TO_MENTION,
            "malformed": self._malformed,
            "lost": sum(inlet.lost for inlet in self.inlets.values()),
        }

    def _hello(self, closing: bool = False) -> Hello:
        edges = {end.name: end.state() for end in self.outlets.values()}
        edges |= {end.name: end.state() for end in self.inlets.values()}
        flags = self.stage is not LinkState.STARTING, closing, self.stage is LinkState.FULFILLED
        return Hello(self._instance, self._peer_instance, edges, self._agreement, *flags)

    def _say_hello(self) -> bool:
        """Send a hello, and say whether it went. Until it does, its credit is still owed."""
        if self.plan.binds and not self._route:
            return False
        if sent := try_send(self.socket, [*self._route, self._hello().pack()]):
            for inlet in self.inlets.values():
                inlet.mark_reported()
        return sent

    def _handle(self, route: list[bytes], parts: list[Any]) -> None:
        """Act on one message, which came from the ROUTER's peer `route` if we are the listener."""
        header = wire.unpack_header(parts)
        if self.plan.remote:
            check_nesting(header)
        kind = header["kind"]
        if kind == "hello":
            self._take_hello(route, Hello.parse(header))
        elif kind == "refuse" and not self.plan.binds:
            reason, now = quoted(wire.field(header, "reason", str)), time.monotonic()
            self._refused_at = self._refused_at or now
            if header.get("retry") is not True or now > self._refused_at + _BUSY_GRACE:
                raise PeerLostError(f"{self} turned us away: {reason}")
        elif route != self._route or not self.linked:
            raise wire.WireError("it comes from a stranger who has not said hello")
        elif kind == "abort":
            reason = quoted(wire.field(header, "reason", str))
            self._close()
            if header.get("fulfilled") is True and not self.plan.remote:
                raise FulfilledError(reason)
            raise PeerError(f"{self} gave up: {reason}")
        elif kind != "bye":  # which can come late, and asks for nothing
            inlet = self.inlets.get(wire.field(header, "edge", str))
            if inlet is None:
                raise wire.WireError("it is for an edge that does not end here")
            inlet.receive(header, parts, untrusted=self.plan.remote)
            self.idle = 0.0

    def _take_hello(self, route: list[bytes], hello: Hello) -> None:
        """Accept or refuse the peer that sent this hello, and notice if it has restarted."""
        if hello.instance == self._instance:
            self._reconnect()
            return
        is_new = hello.instance != self._peer_instance
        moved = route != self._route
        ours = self._hello()
        if is_new and moved and self.linked and is_connected(self.socket, self._route, ours.pack()):
            self._refuse(route, "it is busy with another peer", retry=True)
            self._warnings.say(f"turned away a second peer at {self.plan.address}")
            return
        if problem := ours.disagreement(hello):
            # With our hello, the peer finds the same fault and words it for its user.
            try_send(self.socket, [*route, ours.pack()])
            is_stranger = self.plan.binds and ours.edges.keys() != hello.edges.keys()
            if is_stranger or (self.was_linked and (self.plan.binds or not is_new)):
                raise wire.WireError(problem)
            self._peer_instance, self._route = hello.instance, route  # to stay until it has heard
            raise RunError(f"cannot work with {self}: {problem}")
        if is_new:
            self._peer_instance = hello.instance
            for inlet in self.inlets.values():
                inlet.restart()
        self._route, self._refused_at, self._last_problem = route, None, ""
        if self._handshakes:
            self._handshakes.failures = 0
        knows_us = hello.peer == self._instance
        if is_new or self.peer is not PeerState.CLOSED:
            if knows_us:
                self.peer = PeerState.READY if hello.ready else PeerState.BUSY
            elif self.was_linked:
                self.peer = PeerState.RESTARTED
        if knows_us:
            self._take_peer_state(hello)
        if is_new or moved or not knows_us:
            self._say_hello()

    def _take_peer_state(self, hello: Hello) -> None:
        """Take the stage, the credit and the ends of streams from a linked peer's hello."""
        if self._wait_was_logged:
            log.info("connected to %s", self)
        self._wait_was_logged, self.silence = False, 0.0
        if hello.fulfilled and not self.plan.remote:
            self.peer_stage = LinkState.FULFILLED
        elif hello.ready and self.peer_stage is LinkState.STARTING:
            self.peer_stage = LinkState.RUNNING
        if hello.closing:
            self._close()
        for name, state in hello.edges.items():
            (self.inlets[name] if name in self.inlets else self.outlets[name]).learn(state)

    def _reconnect(self) -> None:
        """Call again: TCP joins a caller to itself if it calls from the very port it calls."""
        if not self.plan.binds:
            with suppress(zmq.ZMQError):
                self.socket.disconnect(self.plan.address)
            self.socket.connect(self.plan.address)

    def _refuse(self, route: list[bytes], reason: str, retry: bool = False) -> None:
        if route:
            try_send(self.socket, [*route, wire.pack_header("refuse", reason=reason, retry=retry)])
