"""Parameters that choose a scheme and its decoder, which flowgraphs and commands share."""

import re
import tomllib
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from ...blocks.channel.coding_channel import CodingChannel
from ...blocks.channel.model import BUILT_IN_MODELS
from ...blocks.coding.code import Code, Decoding, completed
from ...blocks.coding.design import scheme_design
from ...blocks.coding.design.scheme_design import USUAL_Q
from ...blocks.coding.families import find_family, is_built_in
from ...blocks.coding.polar.reliability_order import load_order
from ...blocks.coding.scheme import Scheme
from ...blocks.coding.scheme_file import load_scheme
from ...blocks.contract.block import Block
from ...blocks.contract.parameters import COMMON_FLAGS, Settings, param
from ...blocks.endpoints.meter import Meter
from ...blocks.harq.decoders import Precision, SchemeDecoderBlock
from ...blocks.harq.scheme_meta import design_esn0_db, symbols_by_round
from ...blocks.modem.modulation import BUILT_IN, Modulation, find_modulation
from ...blocks.modem.modulator import Spec
from ...blocks.support import limits
from .channel_settings import ChannelSettings

_DEFAULT_LIST_SIZE = 8
_RANGE_ROUNDS, _RANGE_LIST_SIZE = 16, 128  # six rounds of SC could not cover a range well
_NEVER_WITH_A_FILE = ("order", "rv", "code_options", "crc_polynomial", "design_range")
_common = partial(param, group=COMMON_FLAGS)
_of_an_order = partial(param, group="Polar codes from a reliability order")


def decibels(default: float | None, help: str, **options: Any) -> Any:
    """Declare a parameter that is an SNR."""
    return param(default, help, minimum=-limits.MAX_ESN0_DB, maximum=limits.MAX_ESN0_DB, **options)


def _count(help: str, maximum: int | None = None, minimum: int = 1) -> Any:
    """Declare a parameter that is a whole number, or not given."""
    return param(None, help, minimum=minimum, maximum=maximum)


class DecoderSettings(Settings, group="The decoder"):
    """Parameters that say which code to expect, and how to decode it."""

    code: str | type[Code] = _common(
        "polar", "polar, nr-ldpc, lte-turbo, nr-polar, or your own as file.py:Name"
    )
    decoder: Literal["sc", "scl"] | None = param(
        None, "successive cancellation, or list decoding [default: the scheme's, or sc]"
    )
    list_size: int | None = _count(
        "paths of the list decoder; above 1 it implies scl [for scl: 8]", limits.MAX_LIST_SIZE
    )
    precision: Precision | None = param(
        None, "the decoder's arithmetic; exact makes the fewest errors [default: a fast one]"
    )
    iterations: int | None = _count(
        "most iterations of an LDPC or turbo decoder [default: the code's]", limits.MAX_ITERATIONS
    )

    def _dependent_defaults(self) -> dict[str, Any]:
        find_family(self.code)  # loads a user's file, so that schemes may name its code
        return super()._dependent_defaults()

    def chosen_list_size(self) -> int | None:
        """Return 1 for SC, the list size, or None if the choice is left to the scheme."""
        if self.resolved.unused.keys() & {"decoder", "list_size"}:
            return None
        if self.decoder == "sc" and self.list_size not in (None, 1):
            raise ValueError("a list size needs the decoder scl, not sc")
        return self.list_size or {None: None, "sc": 1, "scl": _DEFAULT_LIST_SIZE}[self.decoder]

    def _decoder_options(self) -> dict[str, Any]:
        names = {"precision", "iterations"} - self.resolved.unused.keys()
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def make_decoder(self, scheme: Scheme | None = None) -> Block:
        """Make the decoder block, for a scheme that is known or that the sender will name."""
        list_size = self.chosen_list_size() or (scheme.list_size if scheme else None)
        block = SchemeDecoderBlock(**self._decoder_options())
        if scheme is None or (list_size, scheme.list_size) != (1, 1):
            block.configure(list_size=list_size)
        block.expect_scheme(scheme)
        return block


class SchemeSettings(DecoderSettings, ChannelSettings, group="The scheme"):
    """Parameters that say what to design a scheme for, or where to load it from.

    >>> SchemeSettings(k=128, lengths=[200, 256]).make_scheme().payload_bits
    96
    """

    k: int = _common(1024, "information bits in a block, CRC included", flags=("-K",))
    t: int = _common(6, "most rounds (transmissions) for a block", flags=("-T",))
    q: int = param(USUAL_Q, "most code bits sent for a block; no limit with fading", flags=("-Q",))
    esn0: float = decibels(0.0, "Es/N0 of the channel in dB", group=COMMON_FLAGS)
    design_esn0: float | None = decibels(None, "Es/N0 in dB to design for [default: --esn0]")
    max_bler: float | None = param(
        None, "most blocks to drop, as a share [default: 0.01 with fading]", minimum=1e-9, maximum=1
    )
    design_range: str | list[float] | None = param(
        None, "design one ir scheme for all Es/N0 in LOW:HIGH [then -T 16, and a list of 128]"
    )
    modulation: Spec = _common("bpsk", f"{', '.join(BUILT_IN)}, or your own as file.py:Name")
    crc: int = param(32, "bits of CRC: 32, 24, 16 or 0, or up to 32 with --crc-polynomial")
    crc_polynomial: int | str | None = param(None, "the CRC's polynomial, such as 0x1021")
    harq: Literal["rcp", "chase", "ir"] | None = param(
        None, "repetition, Chase, or incremental redundancy [default: by code and channel]"
    )
    lengths: list[int] | None = param(
        None, "total code bits sent by the end of each round [default: search for them]"
    )
    rv: list[int] | None = param(None, "a standard's redundancy versions in turn, such as 0,2,3,1")
    code_options: str | dict[str, Any] | None = param(
        None, "arguments of the code's class, as NAME=VALUE,..."
    )
    m: int | None = param(
        None, "polar code bits, before any repeats [default: search, or --lengths]", flags=("-M",)
    )
    order: str | None = _of_an_order(None, "file with a reliability order: .pc, or a plain list")
    reliable_end: Literal["first", "last"] | None = _of_an_order(None, "a plain list's best end")
    nested: bool = _of_an_order(False, "the order also holds for shorter codes, as 5G's does")
    scheme: str | Scheme | None = param(None, "use this file from `polarharq design`: no search")

    def __init__(self, **values: Any) -> None:
        self._schemes: dict[str, Scheme] = {}  # by file name, or by the settings of a design
        super().__init__(**values)

    @property
    def _stored(self) -> Scheme | None:
        """The scheme that the parameter `scheme` gives. Its file is read only once."""
        if isinstance(self.scheme, str) and self.scheme not in self._schemes:
            self._schemes[self.scheme] = load_scheme(self.scheme)
        return self._schemes[self.scheme] if isinstance(self.scheme, str) else self.scheme

    def _dependent_defaults(self) -> dict[str, Any]:
        defaults, family = super()._dependent_defaults(), find_family(self.code)
        if self._stored is not None:
            return defaults | self._stored_defaults(self._stored)
        fades = self.lengths is None and self.make_coding_channel().fades
        q, max_bler = scheme_design.default_limits(family.code, fades)
        defaults["q"] = q if self.q == USUAL_Q else self.q
        defaults["max_bler"] = self.max_bler or max_bler
        if not (fades and self.rv is None):  # otherwise the design chooses the kind
            defaults["harq"] = self.harq or next(iter(family.kinds))
        if self.design_range is not None:
            middle = sum(scheme_design.checked_range(self.design_range)) / 2
            if self.design_esn0 not in (None, middle):
                raise ValueError("give either design_esn0 or design_range")
            defaults |= {"design_esn0": middle, "harq": self.harq or "ir", "t": _RANGE_ROUNDS}
            if self.code == "polar" and self.decoder is None:
                defaults["list_size"] = _RANGE_LIST_SIZE
        return defaults

    def _stored_defaults(self, scheme: Scheme) -> dict[str, Any]:
        """Return the settings that a stored scheme was made for."""
        family, given = scheme.family, self.resolved.given
        code = family.name if is_built_in(family) else family.code
        defaults: dict[str, Any] = {"code": code, "harq": scheme.harq}
        modulation: Any = scheme.modulation if scheme.modulation in BUILT_IN else self.modulation
        defaults["modulation"] = modulation = given.get("modulation", modulation)
        if "trace" not in given:  # a trace is added to esn0, which must then stay at 0
            defaults["esn0"] = design_esn0_db(scheme, find_modulation(modulation))
        if scheme.channel and not given.keys() & {"channel", "fading", "trace"}:
            name, options = scheme.channel["name"], dict(scheme.channel["options"])
            if name not in BUILT_IN_MODELS:  # a scheme file never causes code to be loaded
                raise ValueError(f"the scheme is for the channel {name!r:.60}: give --channel")
            defaults["round_trip"] = options.pop("round_trip", None)
            defaults |= {"channel": name, "channel_options": options}
        return defaults

    def _inapplicable(self) -> dict[str, str]:
        reasons, code = super()._inapplicable(), find_family(self.code).code
        heeded = code.decoder_settings if code.decoder is not Code.decoder else ()
        for name in ("decoder", "list_size", "precision", "iterations"):
            if name.replace("decoder", "list_size") not in heeded:
                reasons[name] = f"the decoder of the code {code.family} has no such setting"
        if self.lengths or self._stored:
            source = "--scheme" if self._stored else "--lengths"
            reasons |= dict.fromkeys(("t", "q", "max_bler"), f"the rounds are those of {source}")
        if self.order is None:
            reasons |= dict.fromkeys(("reliable_end", "nested"), "there is no --order")
        return reasons

    def make_modulation(self) -> Modulation:
        """Return the `Modulation` that the parameter `modulation` names."""
        return find_modulation(self.modulation)

    def make_coding_channel(self) -> CodingChannel:
        """Return the modulation and the channel model, as a design simulates them."""
        round_trip = self._timing()["round_trip"]
        return CodingChannel(self.make_modulation(), self.make_channel_model(), round_trip)

    def make_decoding(self, scheme: Scheme) -> Decoding:
        """Return the complete settings with which a scheme from `make_scheme` is decoded."""
        decoding = Decoding(scheme.list_size, crc=scheme.check, **self._decoder_options())
        return completed(replace(decoding, fading=bool(scheme.channel)))

    def use_scheme(self, scheme: Scheme) -> None:
        """Have `make_scheme` return this one, which it made for equal settings elsewhere."""
        self._schemes[repr(self.settings())] = scheme

    def make_scheme(self) -> Scheme:
        """Design or load the scheme. It names the list size and any fading that it will meet."""
        if (key := repr(self.settings())) not in self._schemes:  # a user's code has no disk cache
            self._schemes[key] = self._new_scheme()
        return self._schemes[key]

    def _new_scheme(self) -> Scheme:
        scheme = self._design() if self._stored is None else self._loaded(self._stored)
        usual = scheme.list_size if self._stored else scheme.full_code.default_list_size
        channel = self.make_coding_channel()
        meant_for: Any = {"list_size": self.chosen_list_size() or usual}
        meant_for["channel"] = channel.describe() if channel.fades else scheme.channel
        if all(getattr(scheme, name) == value for name, value in meant_for.items()):
            return scheme
        return replace(scheme, **meant_for, simulated_throughput=None, simulated_with=None)

    def _timing(self) -> dict[str, Any]:
        return {"round_trip": 0, "processes": None}

    def _code_options(self) -> dict[str, Any]:
        if self.rv is not None and self.harq != "ir":
            raise ValueError(f"redundancy versions are a form of harq ir, not of {self.harq}")
        versions = {} if self.rv is None else {"rv": self.rv}
        return parsed_options("code_options", self.code_options) | versions

    def _design(self) -> Scheme:
        names = "k", "t", "q", "m", "crc", "crc_polynomial", "harq", "lengths", "nested", "code"
        return scheme_design.design_scheme(
            esn0_db=self.esn0 if self.design_esn0 is None else self.design_esn0,
            list_size=self.chosen_list_size(),
            order=None if self.order is None else load_order(self.order, self.reliable_end),
            code_options=self._code_options(),
            channel=self.make_coding_channel(),
            esn0_range=self.design_range,
            **{name: getattr(self, name) for name in names},
            max_bler=self.max_bler,
            **self._decoder_options(),
            **self._timing(),
        )

    def _loaded(self, scheme: Scheme) -> Scheme:
        """Return a stored scheme, unless a given parameter contradicts it."""
        modulation = self.make_modulation()
        where = f"the scheme in {self.scheme}" if isinstance(self.scheme, str) else "the scheme"
        if scheme.modulation not in (None, modulation.name):
            raise ValueError(f"{where} is for the modulation {scheme.modulation}, not {modulation}")
        stored = {name: getattr(scheme, name) for name in ("k", "crc", "harq", "m")}
        stored["lengths"] = list(scheme.lengths)
        stored["design_esn0"] = design_esn0_db(scheme, modulation)
        fits = {name: getattr(self, name) == value for name, value in stored.items()}
        fits |= {"t": self.t >= scheme.rounds, "q": self.q >= scheme.lengths[-1]}
        fits["code"] = find_family(self.code).name == scheme.family.name
        for name in sorted(self.resolved.given):
            if not fits.get(name, name not in _NEVER_WITH_A_FILE):
                raise ValueError(f"{name} = {getattr(self, name)} conflicts with {where}")
        return scheme


def parsed_options(name: str, text: str | dict[str, Any] | None) -> dict[str, Any]:
    """Read the NAME=VALUE,... of a parameter. Values are as in TOML, but a word needs no quotes."""
    if not isinstance(text, str):
        return text or {}
    quoted = re.sub(r"=\s*(?!true\b|false\b)([A-Za-z][\w-]*)", r'="\1"', text)
    try:
        return tomllib.loads(f"options = {{{quoted}}}")["options"]
    except tomllib.TOMLDecodeError:
        raise ValueError(f"{name} takes NAME=VALUE,..., not {text!r:.80}") from None


class TimingSettings(SchemeSettings, group="The ARQ"):
    """Parameters that say how long feedback takes, and how many blocks may wait for it."""

    round_trip: int | None = _count(
        "symbol periods from a frame's end until its verdict arrives", limits.MAX_ROUND_TRIP, 0
    )
    processes: int | None = _count(
        "HARQ processes that share the channel [default: enough to fill it]", limits.MAX_PROCESSES
    )
    deadline: int | None = _count("count the blocks not delivered within so many symbol periods")

    def _timing(self) -> dict[str, Any]:
        return {"round_trip": self.round_trip or 0, "processes": self.processes}

    def make_meter(self, scheme: Scheme) -> Block:
        """Make the sink of a measuring link. It times the blocks if a setting asks for that."""
        if self.round_trip is self.processes is self.deadline is None:
            return Meter()
        symbols = symbols_by_round(scheme, self.make_modulation())
        return Meter(round_symbols=symbols, deadline=self.deadline, **self._timing())
