"""Driving one block with no runtime, for tests."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .contract import Batch, Block, Message, Note
from .contract.values import MetaGuard
from .support.errors import RunError, unknown

_MOST_STEPS = 100_000


class Harness:
    """A test bench that calls one block as the runtime would, on a clock that `advance` moves.

    It raises RunError if the block changes its input, or emits meta that a run would refuse. Use
    `with` to have the block stopped.

    >>> with Harness(CrcAppend(bits=16)) as harness:
    ...     harness.process(np.ones((2, 100), np.uint8)).data.shape
    (2, 116)
    """

    def __init__(self, block: Block) -> None:
        self.block = block
        self.now = 0.0
        self._due: float | None = None
        self._waiting: dict[str, deque[Message]] = {port: deque() for port in block.inputs}
        self._emitted: dict[str, list[Message]] = {port: [] for port in block.outputs}
        self._guard = MetaGuard()
        block.clock = lambda: self.now
        block.check()
        block.start()

    def __enter__(self) -> "Harness":
        return self

    def __exit__(self, *_: object) -> None:
        self.block.stop()

    def process(self, data: Batch | ArrayLike, **meta: Any) -> Batch:
        """Send a batch, and return the one batch that `out` emits for it.

        An array (frames, width) is first made into a batch, with the keywords as its meta.
        """
        batch = data if isinstance(data, Batch) else Batch(data)
        self.send(batch.with_meta(meta))
        batches = self.batches()
        if len(batches) != 1:
            raise RunError(f"{len(batches)} batches came out: use send() and batches() for that")
        return batches[0]

    def send(self, message: Message | ArrayLike, port: str = "in") -> None:
        """Give the block a batch or a note as soon as it wants one, and let it step."""
        if port not in self._waiting:
            raise ValueError(unknown("input", port, self._waiting))
        self._waiting[port].append(message if isinstance(message, Batch | Note) else Batch(message))
        self._turn()

    def take(self, port: str = "out") -> list[Message]:
        """Return the batches and notes that an output has emitted since it was last asked."""
        if port not in self._emitted:
            raise ValueError(unknown("output", port, self._emitted))
        messages, self._emitted[port] = self._emitted[port], []
        return messages

    def batches(self, port: str = "out") -> list[Batch]:
        """Return the batches that an output has emitted since it was last asked, and no notes."""
        return [message for message in self.take(port) if isinstance(message, Batch)]

    def advance(self, seconds: float = 0.0) -> None:
        """Let time pass. The block steps now, and whenever it asked to."""
        until = self.now + seconds
        for _ in range(_MOST_STEPS):
            self._turn()
            if self._due is None or self._due > until:
                self.now = until
                return
            self.now = self._due
        raise RunError(f"the block stepped {_MOST_STEPS} times in {seconds:g} s")

    def finish(self) -> None:
        """End the input, and let time pass until the block has nothing more to emit."""
        self._turn()
        if refused := [port for port, waiting in self._waiting.items() if waiting]:
            raise RunError(f"the block does not want what waits on {refused[0]!r}")
        self.block.end_of_input()
        for _ in range(_MOST_STEPS):
            self._turn()
            if not self.block.busy():
                return
            if self._due is None:
                break
            self.now = self._due
        raise RunError("the block stays busy after the end of its input")

    def _turn(self) -> None:
        while True:
            for port, waiting in self._waiting.items():
                while waiting and self.block.wants(port):
                    self._deliver(port, waiting.popleft())
            delay = self.block.step()
            self._due = None if delay is None else self.now + max(delay, 0.0)
            for port, message in self.block.take_emitted():
                self._guard.checked(message)
                self._emitted[port].append(message)
            if not any(queue and self.block.wants(port) for port, queue in self._waiting.items()):
                return

    def _deliver(self, port: str, message: Message) -> None:
        if isinstance(message, Note):
            self.block.receive_note(port, message)
            return
        before = _contents(message)
        self.block.receive(port, self.block.inputs[port].conform(message))
        if _contents(message) != before:
            raise RunError(f"the block changed the batch on {port!r}, which others may also read")


def _contents(batch: Batch) -> list[Any]:
    arrays = (batch.data, batch.block, batch.attempt, batch.round, *batch.columns.values())
    return [list(batch.meta), *(np.asarray(array).tobytes() for array in arrays)]
