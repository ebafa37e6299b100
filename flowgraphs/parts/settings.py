"""Groups of parameters that flowgraphs and commands share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Literal

from ...blocks.arq.protocol import MAX_WINDOW
from ...blocks.channel.awgn import AwgnChannel
from ...blocks.channel.fading import FadingChannel
from ...blocks.channel.trace import TraceChannel
from ...blocks.coding.design import design_scheme
from ...blocks.coding.polar.reliability_order import load_order
from ...blocks.coding.scheme import Scheme
from ...blocks.coding.scheme_file import load_scheme
from ...blocks.contract.block import Block
from ...blocks.contract.parameters import Configurable, param
from ...blocks.harq.crc import CrcBits
from ...blocks.harq.decoders import (
    ListDecoderBlock,
    Precision,
    SCDecoderBlock,
    SchemeDecoderBlock,
)
from ...blocks.modem.bpsk import BpskModulator
from ...blocks.modem.modulation import BITS_PER_SYMBOL, Modulation, per_bit_db, per_symbol_db
from ...blocks.modem.qpsk import QpskModulator
from ...blocks.support import limits

_DEFAULT_LIST_SIZE = 8
_BATCHES_IN_WINDOW = 32  # enough that a block's later rounds do not hold up new blocks
_WINDOW_BYTES = 1 << 30


def decibels(default: float | None, help: str, **options: Any) -> Any:
    """Declare a parameter that is an SNR."""
    return param(default, help, minimum=-limits.MAX_ESN0_DB, maximum=limits.MAX_ESN0_DB, **options)


class DecoderSettings(Configurable):
    """Which decoder to use."""

    decoder: Literal["sc", "scl"] | None = param(
        None, "successive cancellation, or its CRC-aided list form [default: the scheme's, or sc]"
    )
    list_size: int | None = param(
        None, "paths of the list decoder [default: 8]", minimum=1, maximum=limits.MAX_LIST_SIZE
    )
    precision: Precision = param("int8", "arithmetic of the SC decoder")

    def chosen_list_size(self) -> int | None:
        """1 for SC, or None if the choice is left to the scheme."""
        if self.decoder == "sc" and self.list_size not in (None, 1):
            raise ValueError("a list size needs the decoder scl, not sc")
        return self.list_size or {None: None, "sc": 1, "scl": _DEFAULT_LIST_SIZE}[self.decoder]

    def make_decoder(self, scheme: Scheme | None = None) -> Block:
        """The decoder block, for a scheme that is known or that the sender will name."""
        list_size = self.chosen_list_size() or (scheme.list_size if scheme else None)
        if list_size is None:
            return SchemeDecoderBlock(precision=self.precision)
        if list_size == 1:
            return SCDecoderBlock(precision=self.precision)
        return ListDecoderBlock(list_size=list_size)


class SchemeSettings(DecoderSettings):
    """What to design a scheme for, or where to load it from."""

    on_progress: ClassVar[Callable[[int, int], None] | None] = None

    k: int = param(1024, "information bits in a block, CRC included", flags=("-K",))
    t: int = param(6, "most transmissions of a block", flags=("-T",))
    q: int = param(4096, "most code bits sent for a block", flags=("-Q",))
    esn0: float = decibels(0.0, "Es/N0 of the channel in dB")
    design_esn0: float | None = decibels(None, "Es/N0 in dB to design for [default: --esn0]")
    crc: CrcBits = param(32, "bits of CRC")
    harq: Literal["rcp", "chase", "ir"] = param(
        "rcp", "the paper's repetition, Chase combining, or incremental redundancy"
    )
    lengths: list[int] | None = param(None, "code bits sent by each round's end, for no search")
    m: int | None = param(None, "polar bits [default: searched, or first length]", flags=("-M",))
    order: str | None = param(None, "file with a reliability order: AFF3CT's .pc, or a plain list")
    reliable_end: Literal["first", "last"] | None = param(None, "a plain list's reliable end")
    nested: bool = param(False, "the order also holds for shorter codes, as 5G's does")
    scheme: str | None = param(None, "scheme file from `polarharq design`, for no search")

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self._given = {name for name, value in values.items() if value is not None}
        self._stored = None if self.scheme is None else load_scheme(self.scheme)
        # A trace is added to esn0, which must then not move with the scheme.
        if self._stored is not None and not self._given & {"esn0", "trace"}:
            self.esn0 = per_symbol_db(self._stored.design_esn0_db, self._modulation())

    def make_scheme(self) -> Scheme:
        """The scheme, which names the list size that it is meant to be decoded with."""
        list_size = self.chosen_list_size()
        scheme = self._designed(list_size or 1) if self._stored is None else self._loaded()
        if list_size in (None, scheme.list_size):
            return scheme
        return replace(scheme, list_size=list_size or 1, simulated_throughput=None)

    def _modulation(self) -> str:
        return "bpsk"

    def _designed(self, list_size: int) -> Scheme:
        esn0_db = self.esn0 if self.design_esn0 is None else self.design_esn0
        return design_scheme(
            self.k,
            self.t,
            self.q,
            per_bit_db(esn0_db, self._modulation()),
            crc=self.crc,
            harq=self.harq,
            lengths=self.lengths,
            m=self.m,
            list_size=list_size,
            order=None if self.order is None else load_order(self.order, self.reliable_end),
            nested=self.nested,
            progress=SchemeSettings.on_progress,
        )

    def _loaded(self) -> Scheme:
        scheme = self._stored
        assert scheme is not None
        stored = {name: getattr(scheme, name) for name in ("k", "crc", "harq", "m")}
        stored["lengths"] = list(scheme.lengths)
        stored["design_esn0"] = per_symbol_db(scheme.design_esn0_db, self._modulation())
        fits = {name: getattr(self, name) == value for name, value in stored.items()}
        fits |= {"t": self.t >= scheme.rounds, "q": self.q >= scheme.lengths[-1], "order": False}
        for name in sorted(self._given & fits.keys()):
            if not fits[name]:
                raise ValueError(
                    f"{name} = {getattr(self, name)} conflicts with the scheme in {self.scheme}"
                )
        return scheme


class LinkSettings(SchemeSettings):
    """A scheme, and how to stream with it."""

    modulation: Modulation = param("bpsk", "real or complex BPSK, or Gray QPSK")
    fading: bool = param(False, "Rayleigh block fading, whose mean Es/N0 is --esn0")
    trace: str | None = param(None, "values to add to --esn0 in turn: A,B,... or a file")
    trace_blocks: int = param(
        1000, "blocks from one value of the trace to the next", minimum=1, maximum=2**40
    )
    # Blocks of 1024 bits. Sockets make a batch so dear that this beats one that fits the cache.
    usual_batch: ClassVar[int] = 2048

    seed: int = param(0, "seed of payload and noise", minimum=0, maximum=2**64 - 1)
    window: int | None = param(
        None,
        "blocks in flight; 1 is stop-and-wait [default: 32 batches]",
        minimum=1,
        maximum=MAX_WINDOW,
    )
    batch: int | None = param(
        None, "new blocks in a batch [default: 2048 for K = 1024]", minimum=1, maximum=MAX_WINDOW
    )

    def _modulation(self) -> str:
        return self.modulation

    @property
    def bits_per_symbol(self) -> int:
        return BITS_PER_SYMBOL[self.modulation]

    def make_modulator(self) -> Block:
        if self.modulation == "qpsk":
            return QpskModulator()
        return BpskModulator(complex=self.modulation == "complex-bpsk")

    def make_channel(self) -> Block:
        noise = {"esn0_db": self.esn0, "seed": self.seed}
        if self.trace is None:
            return (FadingChannel if self.fading else AwgnChannel)(**noise)
        if self.fading:
            raise ValueError("choose either fading or a trace")
        return TraceChannel(trace=self.trace, blocks=self.trace_blocks, **noise)

    def batch_size(self, scheme: Scheme) -> int:
        by_bits = self.usual_batch * 1024 // max(scheme.k, scheme.lengths[0] // 2)
        most = min(by_bits, 2048)
        return self.batch or max(most, 1)

    def window_size(self, scheme: Scheme) -> int:
        most = min(_WINDOW_BYTES // (4 * scheme.soft_length), MAX_WINDOW)
        batches = _BATCHES_IN_WINDOW if scheme.rounds > 1 else 4
        return self.window or min(batches * self.batch_size(scheme), most)
