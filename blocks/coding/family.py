"""What follows from a class of codes: its kinds of HARQ, and how one of its codes is stored."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.errors import unknown
from ..support.limits import MAX_K, brief, checked_int
from ..support.outside_values import plain
from .code import Code, make_codes
from .design.planner import IncrementalPlanner, Planner
from .design.request import Request
from .harq import Harq

Fields = dict[str, Any]


class Family:
    """The family of any `Code`. One whose codes are more than k and options overrides this."""

    planners: Mapping[str, type[Planner]] = {"ir": IncrementalPlanner, "chase": Planner}
    wire_keys: tuple[str, ...] = ("k", "options", "fingerprint")
    file_keys: tuple[str, ...] = ("options", "fingerprint")

    def __init__(self, code: type[Code]) -> None:
        self.code, self.name = code, code.family
        self.kinds = {name: self.planners[name] for name in code.harq_kinds}  # the default first

    def kind(self, harq: object) -> type[Harq]:
        """Return the class of a kind of HARQ, or raise ValueError."""
        if not isinstance(harq, str) or harq not in self.kinds:
            raise ValueError(f"the code {self.name} has {unknown('harq', harq, self.kinds)}")
        return self.kinds[harq].kind

    def options_of(self, code: Any) -> Fields:
        """Return a code's options as plain values. None is left out, since TOML has none."""
        return plain({name: value for name, value in code.options.items() if value is not None})

    def to_wire(self, code: Any) -> Fields:
        """Return the fields that define a code for another host."""
        return {"k": code.k, "options": self.options_of(code), "fingerprint": _fingerprint(code)}

    def from_wire(self, fields: Fields) -> Code:
        """Return the code of those fields, if it encodes here as it did there."""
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
        """Return what a scheme file stores of the code, beside the scheme's own fields."""
        return {key: self.to_wire(harq.full_code)[key] for key in self.file_keys}

    def from_file(self, fields: Fields, request: Request, lengths: tuple[int, ...]) -> Code:
        """Return the code of a file's fields. What they leave out is constructed."""
        return self.from_wire(fields)


class OtherCode(ValueError):
    """A scheme whose code this program lacks, or has in another version."""


def _fingerprint(code: Code) -> str:
    """Digest the codewords of a few fixed messages, and the positions that the rounds send."""
    stream = hashlib.shake_128(b"polarharq").digest(4 * code.k)
    messages = np.frombuffer(stream, np.uint8).reshape(4, code.k) & 1
    parts = [code.encode(messages), [code.start(round, 7 * round) for round in range(8)]]
    parts += [] if (rounds := code.rounds()) is None else list(rounds)
    data = b"".join(np.asarray(part).astype("<i4").tobytes() for part in parts)
    return hashlib.sha256(data).hexdigest()[:16]
