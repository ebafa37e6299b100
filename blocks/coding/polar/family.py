"""The polar family. Its codes are stored as index sets, which rounding cannot change."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..code import Code
from ..design.request import Request
from ..family import Family, Fields
from .code import PolarCode, RcpCode, index_array
from .gaussian_approximation import mother_length
from .planners import PolarIncrementalPlanner, PolarPlanner, RcpPlanner, require_no_repeats

_WIRE_INDEX = np.dtype("<u4")
_WIRE_ARRAYS = {"bit_leaves": 1, "repeats": 1, "copies": 2}
_FILE_ARRAYS = dict.fromkeys(("rcp", "chase"), ("info_set", "repeats"))
_FILE_ARRAYS["ir"] = ("bit_leaves", "copies")


class PolarFamily(Family):
    planners = {"rcp": RcpPlanner, "chase": PolarPlanner, "ir": PolarIncrementalPlanner}
    wire_keys = ("m", *_WIRE_ARRAYS)
    file_keys = ("info_set", "repeats", "bit_leaves", "copies")

    def options_of(self, code: PolarCode) -> Fields:
        return {"dynamic_frozen": True} if isinstance(code, RcpCode) and code.copies.size else {}

    def to_wire(self, code: PolarCode) -> Fields:
        arrays = {name: getattr(code, name).astype(_WIRE_INDEX).tobytes() for name in _WIRE_ARRAYS}
        return {"m": code.m} | arrays

    def from_wire(self, fields: Fields) -> Code:
        leaves, repeats, copies = (_wire_indices(fields, *each) for each in _WIRE_ARRAYS.items())
        cls = PolarCode if fields["harq"] == "ir" else RcpCode
        return cls(fields["m"], leaves.ravel(), repeats.ravel(), copies)

    def to_file(self, harq: Any) -> Fields:
        keys = [*_FILE_ARRAYS[harq.name], *["copies"] * bool(harq.full_code.copies.size)]
        return {key: getattr(harq.full_code, key) for key in keys}

    def from_file(self, fields: Fields, request: Request, lengths: tuple[int, ...]) -> Code:
        harq, m, options = fields["harq"], request.m or lengths[0], fields.get("options")
        planner: Any = self.kinds[harq]
        leaves_key, extras_key = _FILE_ARRAYS[harq]
        for key in sorted(fields.keys() & set(self.file_keys) - {leaves_key}):
            if key not in (extras_key, "copies"):
                raise ValueError(f"harq = {harq!r} takes {leaves_key} and {extras_key}, not {key}")
            if leaves_key not in fields:
                raise ValueError(f"{key} needs {leaves_key}: give both, or delete {key} too")
        if leaves_key not in fields:  # only a recipe has options
            request = replace(request, options=options if isinstance(options, dict) else {})
            return planner(request).codes(m, lengths)[0]
        leaves = index_array(leaves_key, fields[leaves_key], mother_length(lengths[-1]))
        if leaves.size != request.k:
            raise ValueError(f"{leaves_key} has {leaves.size} indices, but k is {request.k}")
        try:
            if harq == "ir":
                require_no_repeats(m, lengths)
                return PolarCode(lengths[-1], leaves, copies=fields.get(extras_key, ()))
            n = planner.kind.frame_length(lengths)
            esn0_db = min(request.levels, default=request.esn0_db)
            code = RcpCode.from_info_set(leaves, m, fields.get(extras_key), n=n, esn0_db=esn0_db)
            return RcpCode(m, code.info_set, code.repeats, fields.get("copies", ()))
        except ValueError as error:
            cause = f"{leaves_key} and {extras_key}: {error}"
            raise ValueError(f"{cause}; delete both to have them constructed") from None


def _wire_indices(fields: Fields, name: str, width: int) -> np.ndarray:
    raw = fields[name]
    if not isinstance(raw, bytes) or len(raw) % (width * _WIRE_INDEX.itemsize):
        raise ValueError(f"{name} on the wire is not whole rows of {width} uint32")
    return np.frombuffer(raw, _WIRE_INDEX).reshape(-1, width)


POLAR = PolarFamily(PolarCode)
