"""The base class of every block, and what a block's class declares about it."""

import inspect
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from ..support.errors import RunError, unknown
from .batch import Batch, Message, Note
from .parameters import Configurable
from .ports import ANY, PortType

# The parts that a block can play in a link. The ready flowgraphs name their blocks after them.
ROLES = (
    *("source", "crc", "sender", "encoder", "puncturer", "modulator", "channel"),
    *("demodulator", "combiner", "decoder", "check", "receiver", "feedback", "sink"),
)
Stateless = bool | Callable[[Any], bool] | None
_BUILT_IN_PACKAGE = __name__.removesuffix("contract.block")


class Block(Configurable):
    """Turns batches into batches. A simple block declares its ports and overrides `process`.

    A block with several ports, state or timers overrides `receive` and `step`, and calls `emit`.
    All methods are called from one thread, and none should wait.

    Two keywords of the class declare what no one could tell from outside:

    - `role` is the part that the block plays in a link, such as "channel" or "decoder".
    - `stateless=True` says that no payload block affects what is done to another, so that a sweep
      may share a point among fresh copies of the block. `False` says that the block keeps state,
      but only in itself, so that whole points may run side by side. It may also be a function of
      the block, where that depends on its parameters. A subclass that adds or overrides a method
      inherits the role, but must declare `stateless` for itself.

    >>> class Gain(Block, stateless=True):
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
    _declared: ClassVar[Mapping[str, Any]] = {"role": None, "stateless": None}

    def __init_subclass__(cls, role: str | None = None, stateless: Stateless = None) -> None:
        # Keywords rather than attributes, which would take these names away from parameters.
        super().__init_subclass__()
        if role not in (None, *ROLES):
            raise ValueError(f"{cls.__name__}: {unknown('role', role, ROLES)}")
        if not (stateless is None or isinstance(stateless, bool) or callable(stateless)):
            raise ValueError(f"{cls.__name__}: stateless is True or False, not {stateless!r:.80}")
        cls._declared = {"role": role, "stateless": stateless}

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
        """Return file descriptors or ZeroMQ sockets: `step` is called when one is readable."""
        return ()

    def wants(self, port: str) -> bool:
        """Say whether the block takes more on this input now. Refusing slows what feeds it."""
        return True

    def end_of_input(self) -> None:
        """React to the end of every input but feedback. A source has this called at once."""

    def busy(self) -> bool:
        """Say whether more will be emitted after the end of input. If not, the outputs end."""
        return False

    def stop(self) -> None:
        """Release what `start` took. Called after a failure too."""

    def report(self) -> dict[str, Any]:
        """Return figures for the live view and the summary, as plain values. See `merges`."""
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
        """Hand what was emitted since the last call to whoever drives the block."""
        emitted, self._emitted = self._emitted, []
        return emitted


def role_of(block: Block) -> str | None:
    """Return the role that the block's class or its nearest base declares."""
    return _nearest_declaration(type(block), "role")[1]


def is_stateless(block: Block) -> bool | None:
    """Return what is declared of the block's state, or None if that does not cover all its code."""
    base, stateless = _nearest_declaration(type(block), "stateless")
    if stateless is None or not _classes_with_code(type(block)) <= set(base.__mro__):
        return None
    return bool(stateless(block)) if callable(stateless) else stateless


def is_built_in_block(block: Block) -> bool:
    """Say whether all the block's code is polarharq's. A subclass may still change defaults."""
    classes = _classes_with_code(type(block)) - {Block, Configurable, object}
    return bool(classes) and all(each.__module__.startswith(_BUILT_IN_PACKAGE) for each in classes)


def _nearest_declaration(cls: type, keyword: str) -> tuple[type, Any]:
    declarations = ((base, vars(base).get("_declared", {}).get(keyword)) for base in cls.__mro__)
    return next((pair for pair in declarations if pair[1] is not None), (cls, None))


def _classes_with_code(cls: type) -> set[type]:
    def is_code(value: Any) -> bool:
        return callable(value) or inspect.isroutine(value) or isinstance(value, property)

    return {base for base in cls.__mro__ if any(map(is_code, vars(base).values()))}
