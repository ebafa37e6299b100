"""Our SigMF extension: each annotation describes one batch. See docs/recordings.md."""

import base64
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Base64Bytes, BaseModel, Field

from ...coding.scheme import Scheme
from ...contract import keys
from ...contract.batch import Batch
from ...support.limits import brief
from ...support.outside_values import plain
from ..files.sigmf import validated

_VERSION = "1.0.0"
EXTENSION = {"name": "polarharq", "version": _VERSION, "optional": True}
SCHEMES_KEY = "polarharq:schemes"

_Block = Annotated[int, Field(ge=0, lt=2**62)]
_Count = Annotated[int, Field(ge=0, lt=2**31)]


class _Extension(BaseModel):
    name: str
    version: str


class _SchemeEntry(BaseModel):
    wire: Base64Bytes


class _OwnFields(BaseModel):
    extensions: list[_Extension] = Field([], alias="core:extensions")
    schemes: list[_SchemeEntry] = Field([], alias="polarharq:schemes")


def scheme_wires(fields: object) -> list[bytes]:
    """Return the schemes in the metadata's `global`, if it has our extension in our version."""
    own = validated(_OwnFields, fields)
    found = next((each.version for each in own.extensions if each.name == "polarharq"), None)
    if found is None:
        raise ValueError("it was not made by SigmfRecorder, so its frames are unknown")
    if found.split(".")[0] != _VERSION.split(".")[0]:
        raise ValueError(
            f"its polarharq extension is version {brief(found)}, but ours is {_VERSION}"
        )
    return [entry.wire for entry in own.schemes]


def scheme_entry(wire: bytes) -> dict[str, Any]:
    """Describe a scheme for the metadata: by its figures for people, and exactly in base64."""
    scheme = Scheme.from_wire(wire)
    figures = {name: getattr(scheme, name) for name in ("harq", "k", "crc", "m", "lengths")}
    return {"code": scheme.family.name} | figures | {"wire": base64.b64encode(wire).decode()}


def annotate(batch: Batch, start: int, scheme: int | None) -> dict[str, Any]:
    """Return the annotation for a batch whose samples begin at `start`."""
    consecutive = (np.diff(batch.block) == 1).all()
    rounds = _one_or_all(batch.round)
    annotation = {
        "core:sample_start": start,
        "core:sample_count": batch.data.size,
        "core:label": f"round {rounds}" if isinstance(rounds, int) else "several rounds",
        "polarharq:frames": len(batch),
        "polarharq:block": int(batch.block[0]) if consecutive else batch.block.tolist(),
        "polarharq:attempt": _one_or_all(batch.attempt),
        "polarharq:round": rounds,
        "polarharq:scheme": scheme,
        "polarharq:meta": _plain_values(batch.meta),
        "polarharq:columns": {
            name: _encode_column(column)
            for name, column in batch.columns.items()
            if column.ndim == 1 and column.dtype.kind in "biufc"
        },
    }
    return {key: value for key, value in annotation.items() if value not in (None, {})}


class _Column(BaseModel):
    type: Literal["bool", "int64", "float32", "float64", "complex64", "complex128"]
    base64: Base64Bytes

    def array(self) -> np.ndarray:
        return np.frombuffer(self.base64, np.dtype(self.type).newbyteorder("<"))


class Annotation(BaseModel, strict=True, allow_inf_nan=False):
    """An annotation that `annotate` wrote, checked because anybody may have edited the file."""

    start: int = Field(alias="core:sample_start", ge=0)
    count: int = Field(alias="core:sample_count", ge=1)
    frames: int = Field(alias="polarharq:frames", ge=1)
    block: _Block | list[_Block] = Field(alias="polarharq:block")
    attempt: _Count | list[_Count] = Field(alias="polarharq:attempt")
    round: _Count | list[_Count] = Field(alias="polarharq:round")
    scheme: int | None = Field(None, alias="polarharq:scheme", ge=0)
    meta: dict[str, bool | int | float | str] = Field({}, alias="polarharq:meta")
    columns: dict[str, _Column] = Field({}, alias="polarharq:columns")

    def batch(self, samples: np.ndarray, schemes: list[bytes]) -> Batch:
        """Return the batch, whose data is a view of the recording's `samples`."""
        if self.count % self.frames:
            raise ValueError(f"{self.count} samples are not {self.frames} frames of one width")
        meta: dict[str, Any] = dict(self.meta)
        if self.scheme is not None:
            if self.scheme >= len(schemes):
                raise ValueError(f"there is no scheme {self.scheme}")
            meta[keys.SCHEME] = schemes[self.scheme]
        return Batch(
            samples[self.start : self.start + self.count].reshape(self.frames, -1),
            np.arange(self.frames) + self.block if isinstance(self.block, int) else self.block,
            self.attempt,
            self.round,
            columns={name: column.array() for name, column in self.columns.items()},
            meta=meta,
        )


def _one_or_all(values: np.ndarray) -> int | list[int]:
    return int(values[0]) if (values == values[0]).all() else values.tolist()


def _plain_values(meta: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the entries that JSON can hold as they are."""
    return {
        key: value
        for key, value in plain(meta).items()
        if isinstance(value, int | str) or (isinstance(value, float) and np.isfinite(value))
    }


def _encode_column(column: np.ndarray) -> dict[str, str]:
    dtype = np.dtype(np.int64) if column.dtype.kind in "iu" else column.dtype
    dtype = np.dtype(np.float32) if dtype == np.float16 else dtype
    raw = column.astype(dtype.newbyteorder("<")).tobytes()
    return {"type": dtype.name, "base64": base64.b64encode(raw).decode()}
