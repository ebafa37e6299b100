"""What a summary says of the code and the decoder."""

import hashlib
from contextlib import suppress
from typing import Any

from ....blocks.coding.code import Decoding
from ....blocks.coding.scheme import Scheme
from ....blocks.harq.decoders import DecoderBlock
from ....blocks.harq.scheme_meta import design_esn0_db
from ....blocks.modem.modulation import Modulation, find_modulation
from .roles import Roles, Stage
from .unknown import Unknown

_OF_THE_ROUNDS = ("harq", "m", "lengths", "design_esn0_db")


def describe_scheme(scheme: Scheme) -> str:
    """Return a line of text that is equal for two schemes exactly if they send the same bits.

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
    """Return what a result or a design says of its scheme."""
    designed = scheme.design_esn0_db if scheme.modulation else None
    return {
        "code": scheme.family.name,
        "code_options": scheme.family.options_of(scheme.full_code),
        **{name: getattr(scheme, name) for name in ("harq", "k", "crc", "crc_polynomial", "m")},
        "design_esn0_db": design_esn0_db(scheme, modulation) if modulation else designed,
        "list_size": scheme.list_size,
        "lengths": list(scheme.lengths),
        "policy": scheme.policy["name"] if scheme.policy else "fixed",
    }


class CodeFigures:
    """The figures of the code, the rounds and the decoder.

    `scheme` is the one that says what every round sent, and `decoding` is how it was decoded. Each
    is an `Unknown` if there is none.
    """

    def __init__(self, roles: Roles, modulation: Modulation | Unknown) -> None:
        self.figures: dict[str, Any] = {}
        self.decoding: Decoding | Unknown | None = None
        encoder, puncturer, schemes = roles["encoder"], roles["puncturer"], _schemes(roles)
        if not schemes:
            self.scheme: Scheme | Unknown = Unknown(f"{encoder} is not a known code")
            if (sizes := _block_sizes(roles)) and encoder.is_users:
                names = ("code", *_OF_THE_ROUNDS, "decoder", "list_size")
                self.figures = dict.fromkeys(names, self.scheme)
            self.figures |= sizes
            return
        self.scheme, known = schemes[0], None if isinstance(modulation, Unknown) else modulation
        self.figures = scheme_figures(self.scheme, known)
        self.figures |= self._decoder(self.scheme, roles["decoder"])
        if len(schemes) > 1 or roles["demodulator"].report.get("adaptive"):
            self.scheme = Unknown("the scheme adapted")
            self.figures |= dict.fromkeys(("m", "design_esn0_db"), self.scheme)
            self.figures |= {"lengths": [], "schemes": _attempts_by_scheme(schemes, encoder, known)}
        elif puncturer.is_users:
            self.scheme = Unknown(f"{puncturer} chooses the bits")
            self.figures |= dict.fromkeys(_OF_THE_ROUNDS, self.scheme)
        elif self.scheme.policy or any("own_lengths" in s.report for s in roles.stages.values()):
            self.scheme = self.figures["lengths"] = Unknown("the policy chooses the rounds")
        elif self.figures["design_esn0_db"] is None and known is None:
            self.figures["design_esn0_db"] = modulation

    def _decoder(self, scheme: Scheme, stage: Stage) -> dict[str, Any]:
        if stage.block is None:
            return {"decoder": Unknown("the receiver chooses the decoder")}
        if stage.is_users or not isinstance(stage.block, DecoderBlock):
            self.decoding = Unknown(f"{stage} is your own decoder")
            return {"list_size": self.decoding, "decoder": type(stage.block).__name__}
        self.decoding = stage.block.decoding_for(scheme.list_size)
        name = scheme.full_code.decoder_name(self.decoding) or f"{scheme.family.name}.decode"
        return {"list_size": self.decoding.list_size, "decoder": name}


def _schemes(roles: Roles) -> list[Scheme]:
    """Return the schemes that the encoder holds, or a replay, or that the sink was told."""
    if roles["encoder"].is_users:  # it may hold a scheme, and encode with another code
        return []
    block = roles["encoder"].block or roles["source"].block
    held = getattr(block, "schemes", None) or [getattr(block, "scheme", None)]
    if isinstance(held, list) and isinstance(held[0], Scheme):
        return held
    with suppress(ValueError):
        return [Scheme.from_wire(roles["sink"].report.get("scheme", b""))]
    return []


def _block_sizes(roles: Roles) -> dict[str, int]:
    """Measure K and the CRC's length on the frames, for an encoder that shows no scheme."""
    for stage in (roles["crc"], roles["check"]):
        ports = stage.status.get("ports", {}).values()
        if widths := [port["items"] // port["frames"] for port in ports if port["frames"]]:
            return {"k": max(widths), "crc": max(widths) - min(widths)}
    return {}


def _attempts_by_scheme(
    schemes: list[Scheme], encoder: Stage, modulation: Modulation | None
) -> list[dict[str, Any]]:
    """Return how many attempts each scheme of an adaptive encoder got, if that runs here."""
    specs, attempts = getattr(encoder.block, "modulations", ()), encoder.report.get("attempts", [])
    used: list[Any] = [*map(find_modulation, specs)] if specs else [modulation] * len(schemes)
    return [
        {key: scheme_figures(scheme, each)[key] for key in ("design_esn0_db", "lengths")}
        | {"modulation": each and each.name, "attempts": count}
        for scheme, each, count in zip(schemes, used, attempts, strict=False)
    ]
