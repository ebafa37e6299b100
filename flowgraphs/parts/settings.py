"""The parameters of a whole link, which flowgraphs and commands share."""

from typing import ClassVar

from ...blocks.channel.awgn import AwgnChannel
from ...blocks.channel.fading import FadingChannel
from ...blocks.channel.model import Awgn
from ...blocks.channel.trace import TraceChannel
from ...blocks.coding.scheme import Scheme
from ...blocks.contract import Block, param
from ...blocks.modem.modulator import BpskModulator, Modulator, QpskModulator
from ...blocks.support.limits import MAX_WINDOW
from .scheme_settings import SchemeSettings

_BATCHES_IN_WINDOW = 32  # enough that a block's later rounds do not hold up new blocks
_WINDOW_BYTES = 1 << 30


class LinkSettings(SchemeSettings, group="The channel"):
    """The parameters of a whole link: its scheme, its channel, and how it streams."""

    fading: bool = param(False, "as --channel rayleigh, but with a scheme designed for awgn")
    trace: str | list[float] | None = param(
        None, "let Es/N0 follow these values, added to --esn0: A,B,... in dB, or a file"
    )
    trace_column: str | None = param(None, "the heading of the column to read in a trace's file")
    trace_blocks: int = param(
        1000, "blocks from one value of the trace to the next", minimum=1, maximum=2**40
    )
    # Blocks of 1024 bits. With sockets, a batch this large beats one that fits the cache.
    usual_batch: ClassVar[int] = 2048

    seed: int = param(0, "seed of payload and noise", minimum=0, maximum=2**64 - 1)
    window: int | None = param(
        None,
        "most payload blocks in flight; 1 is stop-and-wait [default: 32 batches]",
        minimum=1,
        maximum=MAX_WINDOW,
        group="The ARQ",
    )
    batch: int | None = param(
        None,
        "new blocks in a batch [default: 2048 for K = 1024]",
        minimum=1,
        maximum=MAX_WINDOW,
        group="The ARQ",
    )

    def _advice(self) -> list[str]:
        advice = "--fading keeps a scheme for Gaussian noise; --channel rayleigh designs for fading"
        return super()._advice() + [advice] * self.fading

    def _inapplicable(self) -> dict[str, str]:
        reasons = super()._inapplicable()
        if self.trace is None:
            reasons["trace_blocks"] = "there is no --trace"
        if self.channel is False:
            names = ("fading", "trace", "trace_column", "trace_blocks", "seed")
            reasons |= dict.fromkeys(names, "--no-channel leaves the channel to a relay")
        return reasons

    @property
    def bits_per_symbol(self) -> int:
        """The bits that one symbol of the modulation carries."""
        return self.make_modulation().bits_per_symbol

    def make_modulator(self) -> Block:
        """Return the modulator block."""
        modulation = self.make_modulation()
        if modulation.name in ("bpsk", "complex-bpsk"):  # these have always had blocks of their own
            return BpskModulator(complex=modulation.name != "bpsk")
        return QpskModulator() if modulation.name == "qpsk" else Modulator(modulation=modulation)

    def make_channel(self) -> Block:
        """Return the channel block: Gaussian noise, a channel model or a trace."""
        model, noise = self.make_channel_model(), {"esn0_db": self.esn0, "seed": self.seed}
        has_model, has_trace = type(model) is not Awgn, self.trace is not None
        if not has_trace and self.trace_column is not None:
            raise ValueError("trace_column names a column of the trace's file: give a trace too")
        if self.fading + has_trace + has_model > 1:
            raise ValueError("choose either fading or a trace or a channel model, not two of them")
        if has_model:
            options, round_trip = model.settings(), getattr(self, "round_trip", None) or 0
            return FadingChannel(model=type(model), options=options, round_trip=round_trip, **noise)
        if not has_trace:
            return (FadingChannel if self.fading else AwgnChannel)(**noise)
        column, blocks = self.trace_column, self.trace_blocks
        return TraceChannel(trace=self.trace, column=column, blocks=blocks, **noise)

    def batch_size(self, scheme: Scheme) -> int:
        """Return the new payload blocks in a batch: `batch`, or a size that suits the scheme."""
        first_frame = max(scheme.lengths[0], scheme.code(0).n)
        by_bits = self.usual_batch * 1024 // max(scheme.k, first_frame // 2)
        return self.batch or min(max(by_bits, 1), 2048)

    def window_size(self, scheme: Scheme) -> int:
        """Return the most payload blocks in flight: `window`, or a size that suits the scheme."""
        most = min(_WINDOW_BYTES // (4 * scheme.soft_length), MAX_WINDOW)
        batches = _BATCHES_IN_WINDOW if scheme.rounds > 1 else 4
        return self.window or min(batches * self.batch_size(scheme), most)
