"""The air link's settings, and the chains of blocks that its flowgraphs share."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, ClassVar

from ...blocks.air.branches import Merge
from ...blocks.air.ofdm.waveform import TABLES, find_waveform
from ...blocks.air.rateless.header import MODULATIONS
from ...blocks.air.single_carrier.burst import MOST_UNITS, UNIT, payload_symbols
from ...blocks.air.single_carrier.waveform import SingleCarrier
from ...blocks.air.waveform import RatelessWaveform
from ...blocks.coding.families import find_family
from ...blocks.coding.scheme import Scheme
from ...blocks.contract import Block, Settings, param
from ...blocks.harq.crc import CrcCheck
from ...blocks.harq.scheme_meta import symbols_by_round
from ..runtime import Graph
from .settings import LinkSettings

BACK = "back_"  # begins the names of the blocks on the way back
POLL_SECONDS = 0.1  # longer than on the ideal link, since a poll costs symbols here

_MOST_WINDOW = 4096  # the answer to a poll has a bit for each block, and must fit a header
_WINDOW_SYMBOLS = 1 << 22  # fits the framer's queue, so that no note waits behind frames
_BURST_SAMPLES = 1 << 21
_BURST_SECONDS = 4.0
_SOUND_PAUSE, _IQ_PAUSE = 0.3, 0.01
_RATELESS_TOO = {"code", "k", "modulation", "decoder", "list_size", "precision", "iterations"}


class WaveformSettings(Settings, group="The waveform"):
    """Parameters that choose a waveform."""

    waveform: str | None = param(
        None,
        f"{', '.join(TABLES)}, a table's .toml file, or {SingleCarrier.name} "
        f"[default: {SingleCarrier.name}, but room for audio:; a receiver finds out]",
    )
    pause: float | None = param(
        None,
        "OFDM, two ways: seconds of silence before each turn, the same at both ends "
        f"[default: {_SOUND_PAUSE} for sound, else {_IQ_PAUSE}]",
        minimum=0,
        maximum=60,
    )
    sps: float | None = param(
        None,
        "single-carrier: samples a symbol [default: 2; for sound, 4000 symbols a second]",
        minimum=2,
        maximum=256,
    )

    @property
    def is_rateless(self) -> bool:
        """Whether an OFDM waveform was chosen, and with it the rateless protocol."""
        return self.waveform not in (None, SingleCarrier.name)

    def single_carrier_flags(self) -> set[str]:
        """Return the parameters for which the OFDM waveforms have no use."""
        return {"sps", "carrier", "scheme", "feedback_esn0", "rounds", "burst"}

    def _inapplicable(self) -> dict[str, str]:
        if not self.is_rateless:
            return super()._inapplicable()
        reason = f"it is for the single-carrier waveform, not for {self.waveform}"
        return super()._inapplicable() | dict.fromkeys(self.single_carrier_flags(), reason)

    def pause_for(self, is_sound: bool) -> float:
        """Return the seconds of silence before each turn."""
        return (_SOUND_PAUSE if is_sound else _IQ_PAUSE) if self.pause is None else self.pause

    def rateless_waveforms(self, rate: float | None, is_sound: bool) -> list[RatelessWaveform]:
        """Return the chosen OFDM waveform, or with no choice, each that such samples may hold."""
        if self.waveform is not None:
            return [find_waveform(self.waveform, rate)] if self.is_rateless else []
        possible: list[RatelessWaveform] = []
        for name in TABLES:
            with suppress(ValueError):  # its band does not fit the rate
                possible.append(find_waveform(name, rate))
        return [waveform for waveform in possible if waveform.is_sound == is_sound]


class AirSettings(WaveformSettings, LinkSettings, group="The waveform"):
    """A sender's settings: a code, and how to put it on the air."""

    usual_batch: ClassVar[int] = 256

    window: int | None = param(
        None, "blocks in flight; 1 is stop-and-wait", minimum=1, maximum=_MOST_WINDOW
    )
    burst: int | None = param(
        None,
        "single-carrier: symbols in a full burst [default: 65536, or 4 seconds]",
        minimum=4 * UNIT,
        maximum=UNIT * MOST_UNITS,
    )

    def single_carrier_flags(self) -> set[str]:
        return super().single_carrier_flags() | LinkSettings.parameters.keys() - _RATELESS_TOO

    def has_single_carrier_flag(self) -> bool:
        """Tell whether a flag was given that only the single-carrier waveform can heed."""
        given = self.resolved.given
        other_modulation = given.get("modulation", MODULATIONS[0]) not in MODULATIONS
        return other_modulation or not self.single_carrier_flags().isdisjoint(given)

    def _inapplicable(self) -> dict[str, str]:
        pause = {} if self.is_rateless else {"pause": "single-carrier ends do not take turns"}
        return super()._inapplicable() | pause

    def rateless_options(self) -> dict[str, Any]:
        """Return the parameters of a rateless sender's block that these settings give."""
        given = {n: value for n, value in self.resolved.given.items() if n in ("k", "modulation")}
        return given | {"code": find_family(self.code).name}

    def make_scheme(self) -> Scheme:
        if self.fading or self.trace or str(self.make_channel_model()) != "awgn":
            raise ValueError("fading and traces belong to the ideal link, not to the air link")
        scheme = super().make_scheme()
        if scheme.policy:
            raise ValueError(f"single-carrier's feedback cannot carry the policy {scheme.policy}")
        longest = max(symbols_by_round(scheme, self.make_modulation()))
        if longest > payload_symbols(MOST_UNITS) * 3 // 4:  # the rest is for the header
            raise ValueError(f"a round of {longest:,} symbols is too long for a burst: lower K")
        return scheme

    def window_size(self, scheme: Scheme) -> int:
        first = symbols_by_round(scheme, self.make_modulation())[0]
        return self.window or min(
            _WINDOW_SYMBOLS // first, _MOST_WINDOW, super().window_size(scheme)
        )

    def burst_size(self, sps: float, rate: float | None = None) -> int:
        """Return the symbols in a full single-carrier burst."""
        samples = min(_BURST_SAMPLES, _BURST_SECONDS * rate) if rate else _BURST_SAMPLES
        return self.burst or min(max(int(samples / sps), 16 * UNIT), UNIT * MOST_UNITS)


def add_chain(
    graph: Graph, group: str, after: str | None, chain: Mapping[str, Block], prefix: str = ""
) -> str:
    """Add blocks in a row, behind the output `after` if given. Returns the name of the last."""
    for name, block in chain.items():
        graph.add(prefix + name, block, group)
        if after:
            graph.connect(after, prefix + name)
        after = prefix + name
    return after or ""


def join(graph: Graph, output: str, target: str, name: str) -> None:
    """Connect an output to an input. If that is fed already, put a `Merge` of this name first."""
    if any(edge.target == graph.port(target, "input") for edge in graph.edges):
        graph.insert(name, Merge(), before=target)
        target = f"{name}.other"
    graph.connect(output, target)


def add_rateless_decoding(graph: Graph, combiner: Block, decoder: Block, prefix: str = "") -> None:
    """Add the combiner, as `rateless`, in a loop with `decoder` and `check`."""
    graph.add("rateless", combiner, "receiver")
    add_chain(graph, "receiver", "rateless", {"decoder": decoder, "check": CrcCheck()}, prefix)
    graph.connect(f"{prefix}check", "rateless.verdicts", feedback=True)
