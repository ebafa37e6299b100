"""Reading a recording of the ideal link back as batches."""

import hashlib
import os
from contextlib import ExitStack

import numpy as np

from ...coding.scheme import Scheme
from ...contract.batch import Batch
from ...support.errors import failing_as
from ...support.limits import brief
from ..files import sigmf
from .annotations import Annotation, scheme_wires

_DTYPES = {"rf32_le": "<f4", "cf32_le": "<c8"}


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
            fields = metadata.fields
            if fields.datatype not in _DTYPES or fields.channels != 1:
                raise ValueError(
                    f"unsupported sample type {brief(fields.datatype)}: use one channel of "
                    + " or ".join(_DTYPES)
                )
            wires = scheme_wires(fields.model_extra)
            self.schemes = [Scheme.from_wire(wire) for wire in wires]
            count = os.path.getsize(file.name) // metadata.format.size
            dtype = _DTYPES[fields.datatype]
            samples = np.asarray(np.memmap(file, dtype, "r", shape=count) if count else [])
            self.batches = _batches(metadata, samples, wires)
            expected = verify and fields.sha512
            if expected and hashlib.sha512(samples.data).hexdigest() != expected.lower():
                raise ValueError("its data is damaged or was changed: the SHA-512 is another")


def _batches(metadata: sigmf.Metadata, samples: np.ndarray, wires: list[bytes]) -> list[Batch]:
    """Return a batch for each of our annotations. Those of other programs are passed over."""
    batches, end = [], 0
    for number, fields in enumerate(metadata.annotations or []):
        if "polarharq:frames" not in fields:
            continue
        with failing_as(f"annotation {number}", ValueError, ValueError):
            annotation = sigmf.validated(Annotation, fields)
            if annotation.start < end:
                raise ValueError("its samples overlap those of another")
            end = annotation.start + annotation.count
            if end > len(samples):
                raise ValueError(
                    f"the data is truncated: it has {len(samples):,} of {end:,} samples"
                )
            batches.append(annotation.batch(samples, wires))
    if not batches:
        raise ValueError("it has no annotated frames")
    return batches
