"""What follows from a class of codes: its kinds of HARQ, and how one of its codes is stored."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.limits import MAX_K, brief, checked_int
from ..support.outside_values import plain
from .code import Code, make_codes
from .design.request import Request
from .harq import Chase, Harq, Incremental

Fields = dict[str, Any]


class Family:
    """Serves any `Code`. A family whose codes are more than k and options overrides this."""

    wire_keys: tuple[str, ...] = ("k", "options", "fingerprint")
    file_keys: tuple[str, ...] = ("options", "fingerprint")

    def __init__(self, code: type[Code]) -> None:
        self.code, self.name = code, code.family

    @property
    def kinds(self) -> Mapping[str, type[Harq]]:
        """By name, the default first."""
        return {name: {"ir": Incremental, "chase": Chase}[name] for name in self.code.harq_kinds}

    def kind(self, harq: object) -> type[Harq]:
        if not isinstance(harq, str) or harq not in self.kinds:
            raise ValueError(
                f"harq must be one of {', '.join(self.kinds)} for the code {self.name}, "
                f"not {brief(harq)}"
            )
        return self.kinds[harq]

    def options_of(self, code: Any) -> Fields:
        """Those that are not None, which a TOML file could not hold."""
        return plain({name: value for name, value in code.options.items() if value is not None})

    def to_wire(self, code: Any) -> Fields:
        return {"k": code.k, "options": self.options_of(code), "fingerprint": _fingerprint(code)}

    def from_wire(self, fields: Fields) -> Code:
        options = fields.get("options", {})
        if not isinstance(options, dict):
            raise ValueError(f"the options of a code are a table, not {brief(options)}")
        (code,) = make_codes(self.code, checked_int("k", fields["k"], 1, MAX_K), None, options)
        if "fingerprint" in fields and fields["fingerprint"] != _fingerprint(code):
            raise OtherCode(
                f"the scheme was made with another version of the code {self.name}, which encodes "
                "differently: use the same file at both ends, or design the scheme again"
            )
        return code

    def to_file(self, harq: Harq) -> Fields:
        stored = self.to_wire(harq.full_code)
        return {"options": stored["options"], "fingerprint": stored["fingerprint"]}

    def from_file(self, fields: Fields, request: Request, lengths: tuple[int, ...]) -> Code:
        return self.from_wire(fields)


class OtherCode(ValueError):
    """A scheme whose code this program lacks, or has in another version."""


def _fingerprint(code: Code) -> str:
    """Of what the code makes of a few fixed messages, and of the positions that it sends."""
    stream = hashlib.shake_128(b"polarharq").digest(4 * code.k)
    messages = np.frombuffer(stream, np.uint8).reshape(4, code.k) & 1
    parts = [code.encode(messages), [code.start(round, 7 * round) for round in range(8)]]
    parts += [] if (rounds := code.rounds()) is None else list(rounds)
    data = b"".join(np.asarray(part).astype("<i4").tobytes() for part in parts)
    return hashlib.sha256(data).hexdigest()[:16]
