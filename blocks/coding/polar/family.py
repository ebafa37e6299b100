"""The polar family. Its codes are stored as index sets, which rounding cannot change."""

from dataclasses import replace

import numpy as np

from ..code import Code
from ..design.request import Request
from ..family import Family, Fields
from ..harq import Harq
from .code import PolarCode, RcpCode, index_array
from .gaussian_approximation import mother_length
from .harq import PolarHarq, PolarIncremental, Rcp
from .planners import PolarIncrementalPlanner, PolarPlanner, RcpPlanner, require_no_repeats

_WIRE_INDEX = np.dtype("<u4")
_WIRE_ARRAYS = {"bit_leaves": 1, "repeats": 1, "copies": 2}


class PolarFamily(Family):
    planners = {"rcp": RcpPlanner, "chase": PolarPlanner, "ir": PolarIncrementalPlanner}
    wire_keys = ("m", *_WIRE_ARRAYS)
    file_keys = (*Rcp.index_keys, *PolarIncremental.index_keys)

    def options_of(self, code: PolarCode) -> Fields:
        return {"dynamic_frozen": True} if isinstance(code, RcpCode) and code.copies.size else {}

    def to_wire(self, code: PolarCode) -> Fields:
        arrays = {name: getattr(code, name).astype(_WIRE_INDEX).tobytes() for name in _WIRE_ARRAYS}
        return {"m": code.m} | arrays

    def from_wire(self, fields: Fields) -> Code:
        leaves, repeats, copies = (_wire_indices(fields, *each) for each in _WIRE_ARRAYS.items())
        cls = PolarCode if self.kind(fields["harq"]) is PolarIncremental else RcpCode
        return cls(fields["m"], leaves.ravel(), repeats.ravel(), copies)

    def to_file(self, harq: Harq) -> Fields:
        assert isinstance(harq, PolarHarq)
        keys = [*harq.index_keys, *["copies"] * bool(harq.full_code.copies.size)]
        return {key: getattr(harq.full_code, key) for key in keys}

    def from_file(self, fields: Fields, request: Request, lengths: tuple[int, ...]) -> Code:
        kind, m = self.kind(fields["harq"]), request.m or lengths[0]
        assert issubclass(kind, PolarHarq)
        leaves_key, extras_key = kind.index_keys
        for key in fields.keys() & set(self.file_keys) - {*kind.index_keys, "copies"}:
            raise ValueError(
                f"harq = {fields['harq']!r} takes {leaves_key} and {extras_key}, not {key}"
            )
        if leaves_key not in fields:
            for key in sorted(fields.keys() & {extras_key, "copies"}):
                raise ValueError(f"{key} needs {leaves_key}: give both, or delete {key} too")
            options = fields.get("options")  # a recipe has them
            request = replace(request, options=options if isinstance(options, dict) else {})
            return self.kinds[fields["harq"]](request).codes(m, lengths)[0]
        leaves = index_array(leaves_key, fields[leaves_key], mother_length(lengths[-1]))
        if leaves.size != request.k:
            raise ValueError(f"{leaves_key} has {leaves.size} indices, but k is {request.k}")
        try:
            if kind is PolarIncremental:
                require_no_repeats(m, lengths)
                return PolarCode(lengths[-1], leaves, copies=fields.get(extras_key, ()))
            n, esn0_db = kind.frame_length(lengths), min(request.levels, default=request.esn0_db)
            code = RcpCode.from_info_set(leaves, m, fields.get(extras_key), n=n, esn0_db=esn0_db)
            return RcpCode(m, code.info_set, code.repeats, fields.get("copies", ()))
        except ValueError as error:
            raise ValueError(
                f"{leaves_key} and {extras_key}: {error}; delete both to have them constructed"
            ) from None


def _wire_indices(fields: Fields, name: str, width: int) -> np.ndarray:
    raw = fields[name]
    if not isinstance(raw, bytes) or len(raw) % (width * _WIRE_INDEX.itemsize):
        raise ValueError(f"{name} on the wire is not whole rows of {width} uint32")
    return np.frombuffer(raw, _WIRE_INDEX).reshape(-1, width)


POLAR = PolarFamily(PolarCode)
