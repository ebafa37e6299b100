"""What `--iq-in` and `--iq-out` name: a stream, a file or a sound device."""

import os
from contextlib import closing
from typing import NamedTuple

from ...blocks.air.single_carrier.burst import ROLL_OFF
from ...blocks.contract.block import Block
from ...blocks.contract.parameters import Configurable, param
from ...blocks.endpoints.output_file import is_stream
from ...blocks.sdr.files.capture import Capture
from ...blocks.sdr.files.formats import FormatName
from ...blocks.sdr.files.sink import IqFileSink
from ...blocks.sdr.files.source import IqFileSource
from ...blocks.sdr.iq import SOUND_RATE, rate_param
from ...blocks.sdr.sound import Downconverter, SoundSink, SoundSource, Upconverter
from ...blocks.sdr.streams.sinks import IqLinkSink, IqStreamSink
from ...blocks.sdr.streams.sources import IqStreamSource
from ..runtime import Graph
from .air_chains import BACK, add_air_receiver, add_air_transmitter

_SOUND = "audio:"
_SOUND_SYMBOL_RATE, _LEAST_SOUND_SPS = 4000.0, 8.0
_BACK_CARRIER = 1.5  # symbol rates above the other, so that an end can hear while it plays
_LINGER_SECONDS, _LINGER_SYMBOLS = 3.0, 32_768


class Signal(NamedTuple):
    """How the symbols lie in the samples at one address. Only sound has a carrier."""

    sps: float
    rate: float | None
    carrier: float | None = None  # a share of the rate

    @property
    def symbol_rate(self) -> float | None:
        return self.rate and self.rate / self.sps


class AirEnds(Configurable, group="The air link"):
    """Where the samples of a file transfer go, and where they come from."""

    iq_out: str | None = param(
        None, "where samples go: a ZeroMQ address to bind, a file, or audio:[DEVICE]"
    )
    iq_in: str | None = param(
        None, "where samples come from: a ZeroMQ address to call, a file, or audio:[DEVICE]"
    )
    iq_format: FormatName | None = param(None, "a file's samples [default: as its name says]")
    sps: float | None = param(
        None,
        "samples a symbol [default: 2; for sound, 4000 symbols a second]",
        minimum=2,
        maximum=256,
    )
    rate: float | None = rate_param("samples a second [default: no limit; for sound, 48000]")
    carrier: float | None = param(
        None, "Hz for sound, also in a .wav file [default: the symbol rate]", minimum=1
    )

    def check_ends(self, file: str) -> None:
        """`file` is the one to send or to receive."""
        given = [address for address in (self.iq_in, self.iq_out) if address is not None]
        if len(given) == 2 and any(map(_is_file, given)):
            raise ValueError("a file of samples goes one way: give only --iq-in or --iq-out")
        if self.iq_format and not _is_file(given[0]):
            raise ValueError("--iq-format is for files: a stream is always complex64")
        if self.carrier and not any(_is_sound(a) or a.lower().endswith(".wav") for a in given):
            raise ValueError("--carrier is for sound: audio: or a .wav file")
        both = os.path.exists(file) and os.path.exists(given[0])
        if both and os.path.isfile(file) and os.path.samefile(file, given[0]):
            raise ValueError(f"{file!r} cannot be both the file and its samples")

    def signal_out(self, way: str = "") -> Signal:
        address = self.iq_out or ""
        as_sound = _is_sound(address) or (_is_file(address) and self.carrier is not None)
        return self._sound(self.rate or SOUND_RATE, way) if as_sound else self._plain()

    def add_output(self, graph: Graph, group: str, framer: Block, way: str = "") -> None:
        """Add the blocks from `framer` to `iq_out`."""
        address, signal = self.iq_out or "", self.signal_out(way)
        sink: Block
        if _is_sound(address):
            sink = SoundSink(device=address.removeprefix(_SOUND), rate=signal.rate)
        elif _is_file(address):
            sound = signal.carrier is not None
            sink = IqFileSink(path=address, format=self.iq_format, rate=signal.rate, sound=sound)
        else:
            sink = (IqLinkSink if self.iq_in else IqStreamSink)(address=address, rate=signal.rate)
        add_air_transmitter(graph, group, framer, signal.sps, signal.rate, way)
        graph.add("iq_out", sink, group)
        graph.connect(f"{way}shaper", "iq_out")
        if signal.carrier:
            graph.insert("upconverter", Upconverter(carrier=signal.carrier), before="iq_out")

    def add_input(self, graph: Graph, group: str, header: Block, way: str = "") -> None:
        """Add the blocks from `iq_in` to `header`."""
        address = self.iq_in or ""
        source: Block
        if _is_sound(address):
            signal = self._sound(self.rate or SOUND_RATE, way)
            source = SoundSource(device=address.removeprefix(_SOUND))
        elif _is_file(address):
            signal = self._recorded(address)
            source = IqFileSource(path=address, format=self.iq_format)
        else:
            signal, source = self._plain(), IqStreamSource(address=address)
        if not 2 <= signal.sps <= 256:
            raise ValueError(
                f"at its rate of {signal.rate:g}, {address!r} would have {signal.sps:.3g} "
                "samples a symbol, not 2 to 256: --rate and --sps are the sender's"
            )
        source.configure(rate=signal.rate)
        if self.iq_out:  # the other end may miss our last words, and then asks again
            linger = _LINGER_SECONDS + _LINGER_SYMBOLS / (signal.symbol_rate or float("inf"))
            source.configure(replies=True, linger=linger)
        graph.add("iq_in", source, group)
        add_air_receiver(graph, group, header, signal.sps, way)
        graph.connect("iq_in", f"{way}detector")
        if signal.carrier:
            graph.insert("downconverter", Downconverter(carrier=signal.carrier), after="iq_in")

    @staticmethod
    def watch(graph: Graph, heard: str, status: str) -> None:
        """Tell `iq_in` and `iq_out` how the transfer stands, so that they know when to stop."""
        graph.connect(heard, "iq_in.heard", feedback=True)
        for end in ("iq_in", "iq_out"):
            if "status" in getattr(graph.blocks.get(end), "inputs", ()):
                graph.connect(status, f"{end}.status", feedback=True)

    def _plain(self) -> Signal:
        return Signal(self.sps or 2.0, self.rate)

    def _sound(self, rate: float, way: str = "") -> Signal:
        sps = self.sps or min(max(rate / _SOUND_SYMBOL_RATE, _LEAST_SOUND_SPS), 256.0)
        carrier = (self.carrier or rate / sps) / rate + _BACK_CARRIER / sps * (way == BACK)
        edge = (1 + ROLL_OFF) / 2 / sps
        if not edge < carrier < 0.5 - edge:
            raise ValueError(
                f"the sound would reach from {(carrier - edge) * rate:.0f} to "
                f"{(carrier + edge) * rate:.0f} Hz, but must lie within 0 to {rate / 2:g} Hz: "
                "raise --sps, or change --carrier"
            )
        return Signal(sps, rate, carrier)

    def _recorded(self, path: str) -> Signal:
        """A file that states its rate may have been recorded at another than the sender's."""
        if is_stream(path):
            return self._plain()
        with closing(Capture(path, self.iq_format)) as capture:
            own, as_sound = capture.rate, capture.channels == 1 or self.carrier is not None
        if own is None:
            return self._plain()
        rate = self.rate or own
        sps, _, carrier = self._sound(rate) if as_sound else self._plain()
        return Signal(sps * own / rate, own, carrier and carrier * rate / own)


def _is_sound(address: str) -> bool:
    return address.startswith(_SOUND)


def _is_file(address: str) -> bool:
    return not _is_sound(address) and "://" not in address
