"""The base class of every code, and the settings of its decoder."""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.arrays import as_bits
from ..support.errors import describe, unknown
from ..support.limits import MAX_K, checked_int


@dataclass(frozen=True)
class Decoding:
    """The settings of a decoder. Each family of codes uses the fields that apply to it.

    `precision` is "int8" or "float32" for a fast decoder, and "exact" for the best one. None asks
    for the default: "float32" with a list, and else "int8".
    `iterations` is the most that an iterative decoder may take. `crc` is the `Crc` at the end of
    the k bits, if there is one. An `adaptive` list decoder tries shorter lists first.

    >>> decoder = LteTurboCode(40).decoder(Decoding(precision="exact", iterations=8))
    """

    list_size: int = 1
    precision: str | None = None
    iterations: int | None = None
    crc: Any = None
    adaptive: bool = True
    fading: bool = False  # whether parts of a frame may be far weaker than the rest


class Decoder(Protocol):
    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Decode LLRs (frames, n) → uint8 (frames, k). No frame may affect another."""


class Code:
    """A code for messages of `k` bits. A subclass needs only `encode` and `decode`.

    A code is a value: its class and its constructor's arguments define it. Arguments after `k` are
    its options. They are plain values, since they go into scheme files and to the receiver.

    >>> class Repetition(Code):
    ...     def encode(self, bits):
    ...         return np.tile(bits, 3)
    ...
    ...     def decode(self, llr):
    ...         return llr.reshape(len(llr), 3, self.k).sum(axis=1) < 0
    >>> Repetition(8).n
    24
    """

    family: ClassVar[str] = ""  # its name in files and on the wire; by default the class's
    harq_kinds: ClassVar[tuple[str, ...]] = ("ir", "chase")  # the first is the default
    default_list_size: ClassVar[int] = 1
    interleaver: ClassVar[str] = "random"  # how a round's bits are spread over a symbol's labels
    # The fields of `Decoding` that a user may set, and that an overridden `decoder` heeds.
    decoder_settings: ClassVar[tuple[str, ...]] = ("list_size", "precision", "iterations")
    loaded: ClassVar[dict[str, type["Code"]]] = {}

    k: int
    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __init_subclass__(cls) -> None:
        cls.family = vars(cls).get("family") or cls.__name__
        Code.loaded[cls.family] = cls

    def __new__(cls, k: Any = None, *args: Any, **kwargs: Any) -> Self:
        """Keep the arguments, so that a subclass need not call our constructor."""
        code = super().__new__(cls)
        vars(code).update(k=k, _arguments=((k, *args), kwargs))
        return code

    def __init__(self, k: int) -> None:
        self.k = checked_int("K", k, 1, MAX_K)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """Encode uint8 (frames, k) → (frames, n), in the order in which to send the bits."""
        raise ValueError(f"the code {self.family} does not define encode()")

    def decode(self, llr: np.ndarray) -> np.ndarray:
        """Decode float32 (frames, n) → (frames, k). A bit that has not been sent has LLR 0."""
        if self._default_decoder is self:
            raise ValueError(f"the code {self.family} does not define decode()")
        return self._default_decoder.decode(llr)

    @cached_property
    def _default_decoder(self) -> Decoder:
        return self.decoder(completed(Decoding(self.default_list_size)))

    @cached_property
    def n(self) -> int:
        """The length of a codeword."""
        shape = np.shape(self.encode(np.zeros((1, self.k), np.uint8)))
        if len(shape) != 2:
            raise ValueError(f"{self.family}.encode() must return (frames, n), not {shape}")
        return shape[1]

    def decoder(self, decoding: Decoding) -> Decoder:
        """Return an object whose `decode` turns LLRs (frames, n) into uint8 (frames, k).

        Override this instead of `decode` if the decoder has settings.
        """
        return self

    def decoder_name(self, decoding: Decoding) -> str | None:
        """Name the decoder for results. Two decoders whose results may differ need two names."""
        return None

    def start(self, round: int, sent: int) -> int:
        """Return where in the codeword a round begins, after `sent` bits. The end wraps round."""
        return sent

    def rounds(self) -> Sequence[ArrayLike] | None:
        """Return the positions in the codeword that each round sends, if the code fixes them."""
        return None

    @classmethod
    def choices(cls, k: int, first_length: int, **options: Any) -> list[Self]:
        """Return the codes that a design chooses among, for a first round of `first_length` bits.

        If the lengths are given, there is no search, and the first of these codes is used.
        """
        return [cls(k, **options)]

    def fading_variants(self) -> list[Self]:
        """Return further codes for a design to try with incremental redundancy on fading."""
        return []

    @classmethod
    def options_at(cls, payload_bits: int, rate: float, options: dict[str, Any]) -> dict[str, Any]:
        """Return the user's options, with those replaced that follow from the first round."""
        return options

    @cached_property
    def options(self) -> dict[str, Any]:
        """The arguments after `k` that this code was made with, defaults included."""
        args, kwargs = self._arguments
        bound = inspect.signature(type(self).__init__).bind(self, *args, **kwargs)
        bound.apply_defaults()
        return dict(list(bound.arguments.items())[2:])

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __reduce__(self) -> tuple[Any, ...]:
        args, kwargs = self._arguments
        return partial(type(self), **kwargs), args

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"{type(self).__name__}({self.k}{options})"


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Turn whatever a user's code raises into a ValueError that begins with `culprit`."""
    try:
        yield
    except ValueError:
        raise
    except Exception as error:
        raise ValueError(f"{culprit}: {describe(error)}") from error


def make_codes(
    cls: type[Code], k: int, first_length: int | None, options: Mapping[str, Any]
) -> list[Code]:
    """Return a family's `choices`, or with no length the one code that these options define."""
    names = list(inspect.signature(cls.__init__).parameters)[2:]
    for name in options.keys() - set(names):
        raise ValueError(f"the code {cls.family} has {unknown('option', name, names)}")
    with blaming(f"the code {cls.family} cannot be made"):
        codes = cls.choices(k, first_length, **options) if first_length else [cls(k, **options)]
        for code in codes:
            _ = code.n  # so that a failing encoder is named here
    return codes


def completed(decoding: Decoding) -> Decoding:
    """Return the settings with the default precision filled in."""
    usual = "int8" if decoding.list_size == 1 else "float32"
    return replace(decoding, precision=decoding.precision or usual)


def decoded(code: Code, decoder: Decoder, llr: np.ndarray) -> np.ndarray:
    """Run a decoder, which may be a user's, and check that it returns bits of the right shape."""
    bits = np.asarray(decoder.decode(llr))
    name, shape = f"{code.family}.decode()", (len(llr), code.k)
    if bits.shape != shape:
        raise ValueError(f"{name} must return the shape {shape}, not {bits.shape}")
    return bits if bits.dtype == np.uint8 else as_bits(bits, f"the result of {name}")
