"""The base class of every block."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from ..support.errors import RunError, unknown
from .batch import Batch, Message, Note
from .parameters import Configurable
from .ports import ANY, PortType


class Block(Configurable):
    """Turns batches into batches. A simple block declares its ports and overrides `process`.

    A block with several ports, state or timers overrides `receive` and `step`, and calls `emit`.
    All methods are called from one thread, and none should wait.

    >>> class Gain(Block):
    ...     inputs = {"in": SAMPLES}
    ...     outputs = {"out": SAMPLES}
    ...     gain: float = param(1.0, "what to multiply by")
    ...
    ...     def process(self, batch):
    ...         return batch.replace(self.gain * batch.data)
    >>> Harness(Gain(gain=2)).process([[0.5, -1.0]]).data.tolist()
    [[1.0, -2.0]]
    """

    inputs: ClassVar[Mapping[str, PortType]] = {"in": ANY}
    outputs: ClassVar[Mapping[str, PortType]] = {"out": ANY}

    fulfilled = False  # set once the run's purpose is met: losing a remote peer is then no failure
    clock = staticmethod(time.monotonic)  # a test may give an instance another

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self._emitted: list[tuple[str, Message]] = []

    def check(self) -> None:
        """Raise ValueError for settings that cannot work. Called before anything starts."""

    def start(self) -> None:
        """Set up state, in the process where the block runs, with its final parameters."""

    def process(self, batch: Batch) -> Batch | None:
        """Return the batch to send on `out` for this one, or None to send nothing."""
        raise RunError(f"{type(self).__name__} defines neither process() nor receive()")

    def receive(self, port: str, batch: Batch) -> None:
        """Take a batch from an input."""
        result = self.process(batch)
        if result is not None:
            self.emit(result)

    def receive_note(self, port: str, note: Note) -> None:
        """Take a note from an input. Notes pass from `in` to `out`."""
        if port == "in" and "out" in self.outputs:
            self.emit(note)

    def step(self) -> float | None:
        """Do work that no single input causes. Called at first, and after inputs were taken.

        Returns the seconds after which to be called again even without input, or None.
        """
        return None

    def wake_on(self) -> Sequence[Any]:
        """File descriptors or ZeroMQ sockets of the block's own, which call `step` if readable."""
        return ()

    def wants(self, port: str) -> bool:
        """Whether to be given more on this input now. Refusing slows what feeds it."""
        return True

    def end_of_input(self) -> None:
        """Called once every input has ended, feedback edges aside. For a source, at once."""

    def busy(self) -> bool:
        """Whether more will be emitted after the end of input. The outputs end once it is not."""
        return False

    def stop(self) -> None:
        """Release what `start` took. Called after a failure too."""

    def report(self) -> dict[str, Any]:
        """Counters for the live view and the summary, as plain values."""
        return {}

    def emit(self, message: Message, port: str = "out") -> None:
        """Send a batch or a note on an output."""
        if port not in self.outputs:
            raise RunError(unknown("output", port, self.outputs))
        if isinstance(message, Batch):
            try:
                message = self.outputs[port].conform(message)
            except ValueError as error:
                raise RunError(f"output {port!r}: {error}") from None
        elif not isinstance(message, Note):
            raise RunError(
                f"output {port!r} was given {type(message).__name__}, not a Batch: "
                "wrap an array with batch.replace(array)"
            )
        self._emitted.append((port, message))

    def take_emitted(self) -> list[tuple[str, Message]]:
        """What was emitted since the last call, for whoever drives the block."""
        emitted, self._emitted = self._emitted, []
        return emitted
