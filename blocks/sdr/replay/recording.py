"""Our extension of SigMF, in which each annotation describes one batch. See docs/gnuradio.md."""

import base64
import hashlib
import os
from contextlib import ExitStack
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Base64Bytes, BaseModel, Field

from ...coding.scheme import Scheme
from ...contract import Batch, keys
from ...support.errors import failing_as
from ...support.limits import brief
from ...support.outside_values import plain
from ..files import sigmf

EXTENSION = {"name": "polarharq", "version": "1.0.0", "optional": True}

_DTYPES = {"rf32_le": "<f4", "cf32_le": "<c8"}
_Block = Annotated[int, Field(ge=0, lt=2**62)]
_Count = Annotated[int, Field(ge=0, lt=2**31)]


class _SchemeEntry(BaseModel):
    wire: Base64Bytes


class _Schemes(BaseModel):
    entries: list[_SchemeEntry] = Field([], alias="polarharq:schemes")


class _Column(BaseModel):
    type: Literal["bool", "int64", "float32", "float64", "complex64", "complex128"]
    base64: Base64Bytes


class _Annotation(BaseModel, strict=True, allow_inf_nan=False):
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

    def batch(self, samples: np.ndarray, wires: list[bytes]) -> Batch:
        """Return the batch, whose data is a view of the recording's `samples`."""
        if (end := self.start + self.count) > len(samples):
            raise ValueError(f"the data is truncated: it has {len(samples):,} of {end:,} samples")
        if self.count % self.frames:
            raise ValueError(f"{self.count} samples are not {self.frames} frames of one width")
        if self.scheme is not None and self.scheme >= len(wires):
            raise ValueError(f"there is no scheme {self.scheme}")
        meta = self.meta | ({} if self.scheme is None else {keys.SCHEME: wires[self.scheme]})
        columns = {name: np.frombuffer(c.base64, c.type) for name, c in self.columns.items()}
        block = np.arange(self.frames) + self.block if isinstance(self.block, int) else self.block
        frames = samples[self.start : end].reshape(self.frames, -1)
        return Batch(frames, block, self.attempt, self.round, columns=columns, meta=meta)


class Recording:
    """The recorded `batches`, with their samples mapped from disk. Any fault is a ValueError.

    With `verify`, the samples are compared with the metadata's digest, if it has one.
    """

    def __init__(self, path: str, verify: bool = False) -> None:
        stem = os.path.expanduser(sigmf.split_name(path)[0])
        if os.path.isfile(stem + ".sigmf") and not os.path.exists(stem + sigmf.META):
            raise ValueError(f"{stem}.sigmf is an archive: unpack it first, with `tar -xf`")
        failure = f"cannot read {stem + sigmf.META!r}"
        with failing_as(failure, ValueError, (OSError, ValueError)), ExitStack() as opened:
            metadata, file = sigmf.open_recording(stem, opened)
            wires, dtype = _scheme_wires(metadata), _DTYPES.get(metadata.fields.datatype)
            if not dtype or metadata.fields.channels != 1:
                raise ValueError(f"its samples are not one channel of {' or '.join(_DTYPES)}")
            count = os.path.getsize(file.name) // metadata.format.size
            samples = np.asarray(np.memmap(file, dtype, "r", shape=count) if count else [])
            self.schemes = [Scheme.from_wire(wire) for wire in wires]
            self.batches = _batches(metadata, samples, wires)
            expected = verify and metadata.fields.sha512
            if expected and hashlib.sha512(samples.data).hexdigest() != expected.lower():
                raise ValueError("its data is damaged or was changed: the SHA-512 is another")


def scheme_entry(wire: bytes) -> dict[str, Any]:
    """Describe a scheme for the metadata: by its figures for people, and exactly in base64."""
    scheme = Scheme.from_wire(wire)
    figures = {name: getattr(scheme, name) for name in ("harq", "k", "crc", "m", "lengths")}
    return {"code": scheme.family.name} | figures | {"wire": base64.b64encode(wire).decode()}


def annotate(batch: Batch, start: int, scheme: int | None) -> dict[str, Any]:
    """Return the annotation for a batch whose samples begin at `start`."""
    consecutive, rounds = (np.diff(batch.block) == 1).all(), _one_or_all(batch.round)
    columns = {n: c for n, c in batch.columns.items() if c.ndim == 1 and c.dtype.kind in "biufc"}
    annotation = {
        "core:sample_start": start,
        "core:sample_count": batch.data.size,
        "core:label": f"round {rounds}" if isinstance(rounds, int) else "several rounds",
        "polarharq:frames": len(batch),
        "polarharq:block": int(batch.block[0]) if consecutive else batch.block.tolist(),
        "polarharq:attempt": _one_or_all(batch.attempt),
        "polarharq:round": rounds,
        "polarharq:scheme": scheme,
        "polarharq:meta": {k: v for k, v in plain(batch.meta).items() if _fits_json(v)},
        "polarharq:columns": {name: _encoded(column) for name, column in columns.items()},
    }
    return {key: value for key, value in annotation.items() if value not in (None, {})}


def _scheme_wires(metadata: sigmf.Metadata) -> list[bytes]:
    """Return the recording's schemes, if it has our extension in our major version."""
    ours = [each for each in metadata.fields.extensions if each.get("name") == EXTENSION["name"]]
    if not ours:
        raise ValueError("it was not made by SigmfRecorder, so its frames are unknown")
    if not str(version := ours[0].get("version")).startswith("1."):
        raise ValueError(f"its polarharq extension is version {brief(version)}, and we read 1.x")
    return [entry.wire for entry in sigmf.validated(_Schemes, metadata.fields.model_extra).entries]


def _batches(metadata: sigmf.Metadata, samples: np.ndarray, wires: list[bytes]) -> list[Batch]:
    """Return a batch for each of our annotations. Those of other programs are passed over."""
    batches, end = [], 0
    for number, fields in enumerate(metadata.annotations or []):
        if "polarharq:frames" in fields:
            with failing_as(f"annotation {number}", ValueError, ValueError):
                annotation = sigmf.validated(_Annotation, fields)
                if annotation.start < end:
                    raise ValueError("its samples overlap those of another")
                batches.append(annotation.batch(samples, wires))
            end = annotation.start + annotation.count
    if not batches:
        raise ValueError("it has no annotated frames")
    return batches


def _one_or_all(values: np.ndarray) -> int | list[int]:
    return int(values[0]) if (values == values[0]).all() else values.tolist()


def _fits_json(value: object) -> bool:
    return isinstance(value, int | str) or (isinstance(value, float) and np.isfinite(value))


def _encoded(column: np.ndarray) -> dict[str, str]:
    least = {"b": bool, "f": np.float32, "c": np.complex64}.get(column.dtype.kind)
    wide = column.astype(np.promote_types(column.dtype, least) if least else np.int64)
    return {"type": wide.dtype.name, "base64": base64.b64encode(wide.tobytes()).decode()}
