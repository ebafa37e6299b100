"""What a summary may say of the code and the decoder."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ....blocks.coding.code import Decoding
from ....blocks.coding.scheme import Scheme
from ....blocks.harq.decoders import DecoderBlock
from ....blocks.harq.scheme_meta import design_esn0_db
from ....blocks.modem.modulation import Modulation, find_modulation
from .roles import Roles, Unknown

_OF_THE_ROUNDS = ("harq", "m", "lengths", "design_esn0_db")


def describe_scheme(scheme: Scheme) -> str:
    """A line of text that is equal for two schemes exactly if they send the same bits.

    Put it into `graph.agreement["scheme"]`, so that hosts with different schemes refuse each other.
    """
    digest = scheme.digest()
    if scheme.format_version == 1:  # the text that older peers compare with theirs
        code = scheme.full_code
        indices = b"".join(part.tobytes() for part in (code.bit_leaves, code.repeats, code.copies))
        digest = hashlib.sha256(indices).digest()
    return (
        f"{scheme.harq} K={scheme.k} CRC={scheme.crc} M={scheme.m} "
        f"lengths={','.join(map(str, scheme.lengths))} #{digest.hex()[:8]}"
    )


def scheme_figures(scheme: Scheme, modulation: Modulation | None) -> dict[str, Any]:
    designed = scheme.design_esn0_db if scheme.modulation else None
    return {
        "code": scheme.family.name,
        "code_options": scheme.family.options_of(scheme.full_code),
        **{name: getattr(scheme, name) for name in ("harq", "k", "crc", "crc_polynomial", "m")},
        "design_esn0_db": design_esn0_db(scheme, modulation) if modulation else designed,
        "list_size": scheme.list_size,
        "lengths": list(scheme.lengths),
    }


@dataclass
class Coding:
    """`scheme` is the one that says what every round sent, if there is one."""

    figures: dict[str, Any]
    scheme: Scheme | None = None
    decoding: Decoding | None = None


def coding_of(roles: Roles, modulation: Modulation | None, unknown: Unknown) -> Coding:
    encoder, puncturer = roles["encoder"], roles["puncturer"]
    schemes = _schemes(roles)
    if not schemes:
        sizes = _block_sizes(roles)
        names = ("code", *_OF_THE_ROUNDS, "decoder", "list_size")
        if sizes and encoder.is_foreign:
            unknown.because(f"{encoder} is not a known code", *names, "predicted_throughput")
            return Coding(dict.fromkeys(names) | sizes)
        return Coding(sizes)
    coding = Coding(scheme_figures(schemes[0], modulation), schemes[0])
    _name_the_decoder(coding, schemes[0], roles, unknown)
    if len(schemes) > 1 or roles["demodulator"].report.get("adaptive"):
        unknown.because("the scheme adapted", "m", "design_esn0_db", "ebn0_db")
        unknown.because("the scheme adapted", "predicted_throughput")
        coding.figures |= {"m": None, "design_esn0_db": None, "lengths": []}
        coding.figures["schemes"], coding.scheme = _shares(schemes, roles, modulation), None
    elif puncturer.is_foreign:
        unknown.because(f"{puncturer} chooses the bits", *_OF_THE_ROUNDS, "predicted_throughput")
        coding.figures, coding.scheme = coding.figures | dict.fromkeys(_OF_THE_ROUNDS), None
    elif modulation is None:
        unknown.because(unknown["modulation"], "design_esn0_db")
    return coding


def _schemes(roles: Roles) -> list[Scheme]:
    encoder = roles["encoder"]
    if encoder.is_foreign:  # it may hold a scheme, and encode with another code
        return []
    block = encoder.block or roles["source"].block  # a replay holds the recorded ones
    held = getattr(block, "schemes", None) or [getattr(block, "scheme", None)]
    if isinstance(held, list) and isinstance(held[0], Scheme):
        return held
    with suppress(ValueError):
        return [Scheme.from_wire(roles["sink"].report.get("scheme", b""))]
    return []


def _name_the_decoder(coding: Coding, scheme: Scheme, roles: Roles, unknown: Unknown) -> None:
    stage, name = roles["decoder"], None
    if stage.block is None:
        unknown.because("the receiver chooses the decoder", "decoder")
    elif stage.is_foreign or not isinstance(stage.block, DecoderBlock):
        unknown.because(f"{stage} is your own decoder", "list_size", "predicted_throughput")
        coding.figures["list_size"], name = None, type(stage.block).__name__
    else:
        coding.decoding = stage.block.decoding_for(scheme.list_size)
        coding.figures["list_size"] = coding.decoding.list_size
        name = scheme.full_code.decoder_name(coding.decoding) or f"{scheme.family.name}.decode"
    coding.figures["decoder"] = name


def _block_sizes(roles: Roles) -> dict[str, int]:
    """K and the CRC's length, for an encoder that shows no scheme, from the frames themselves."""
    for stage in (roles["crc"], roles["check"]):
        ports = stage.status.get("ports", {}).values()
        if widths := [port["items"] // port["frames"] for port in ports if port["frames"]]:
            return {"k": max(widths), "crc": max(widths) - min(widths)}
    return {}


def _shares(
    schemes: list[Scheme], roles: Roles, modulation: Modulation | None
) -> list[dict[str, Any]]:
    """How many attempts each scheme of an adaptive encoder got, if that encoder runs here."""
    encoder = roles["encoder"]
    own: list[Modulation | None] = [
        find_modulation(spec) for spec in getattr(encoder.block, "modulations", ())
    ]
    return [
        {
            "design_esn0_db": scheme_figures(scheme, used)["design_esn0_db"],
            "modulation": used and used.name,
            "lengths": list(scheme.lengths),
            "attempts": count,
        }
        for scheme, used, count in zip(
            schemes,
            own or [modulation] * len(schemes),
            encoder.report.get("attempts", []),
            strict=False,
        )
    ]
