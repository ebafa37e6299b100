"""Reading a SigMF recording back as batches."""

import base64
import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...coding.scheme import Scheme
from ...contract.batch import Batch
from ...support.limits import brief
from .sigmf_format import DATATYPES, EXTENSION, SCHEMES_KEY, Annotation, file_names, sigmf_library

_MAX_METADATA_BYTES = 1 << 28


class Recording:
    """The recorded batches, with their samples mapped from disk. Any fault is a ValueError."""

    def __init__(self, path: str) -> None:
        meta_name, self._data_name, archive = file_names(path)
        if os.path.isfile(archive) and not os.path.exists(meta_name):
            raise ValueError(f"{archive} is an archive: unpack it first, with `tar -xf`")
        try:
            metadata = _read_metadata(meta_name)
            self._fields = metadata["global"]
            dtype = self._sample_type()
            self._check_extension()
            wires = self._scheme_wires()
            self.schemes = [Scheme.from_wire(wire) for wire in wires]
            self.batches = self._batches(metadata["annotations"], dtype, wires)
        except OSError as error:
            raise ValueError(f"cannot read {error.filename}: {error.strerror}") from None
        except ValueError as error:
            raise ValueError(f"{meta_name}: {error}") from None

    def verify(self) -> None:
        """Compare the samples with the metadata's digest, if it has one."""
        if expected := self._fields.get("core:sha512"):
            with open(self._data_name, "rb") as file:
                if hashlib.file_digest(file, "sha512").hexdigest() != expected.lower():
                    raise ValueError(
                        f"{self._data_name} is damaged or was changed: its SHA-512 is not the "
                        "metadata's core:sha512"
                    )

    def _sample_type(self) -> np.dtype:
        datatype = self._fields["core:datatype"]
        if datatype not in DATATYPES:
            raise ValueError(
                f"unsupported sample type {brief(datatype)}: use {' or '.join(DATATYPES)}"
            )
        if self._fields.get("core:num_channels", 1) != 1 or self._fields.get("core:offset"):
            raise ValueError("several channels, or a core:offset, are not supported")
        return DATATYPES[datatype]

    def _check_extension(self) -> None:
        versions = {
            each["name"]: each["version"] for each in self._fields.get("core:extensions", [])
        }
        found, ours = versions.get(EXTENSION["name"]), str(EXTENSION["version"])
        if found is None:
            raise ValueError("it was not made by SigmfRecorder, so its frames are unknown")
        if found.split(".")[0] != ours.split(".")[0]:
            raise ValueError(
                f"its polarharq extension is version {brief(found)}, but ours is {ours}"
            )

    def _scheme_wires(self) -> list[bytes]:
        try:
            return [base64.b64decode(each["wire"]) for each in self._fields.get(SCHEMES_KEY, [])]
        except (KeyError, TypeError, ValueError):
            raise ValueError(
                f"{SCHEMES_KEY} must be a list of objects with a base64 'wire'"
            ) from None

    def _batches(self, annotations: list[Any], dtype: np.dtype, wires: list[bytes]) -> list[Batch]:
        """Annotations that other programs have added are passed over."""
        ours = {i: fields for i, fields in enumerate(annotations) if "polarharq:frames" in fields}
        if not ours:
            raise ValueError("it has no annotated frames")
        needed = sum(_stated(ours[max(ours)], f"core:sample_{key}") for key in ("start", "count"))
        samples = self._samples(dtype, needed)
        batches, end = [], 0
        for number, fields in ours.items():
            try:
                annotation = Annotation.model_validate(fields)
                if annotation.start < end or annotation.start + annotation.count > needed:
                    raise ValueError("its samples overlap those of another")
                end = annotation.start + annotation.count
                batches.append(annotation.batch(samples, wires))
            except ValidationError as error:
                first = error.errors()[0]
                raise ValueError(
                    f"annotation {number}: {first['loc'][0]}: {first['msg']}"
                ) from None
            except ValueError as error:
                raise ValueError(f"annotation {number}: {error}") from None
        return batches

    def _samples(self, dtype: np.dtype, needed: int) -> np.ndarray:
        present = os.path.getsize(self._data_name) // dtype.itemsize
        if present < max(needed, 1):
            raise ValueError(
                f"{self._data_name.name} is truncated: it has {present:,} of {needed:,} samples"
            )
        return np.asarray(np.memmap(self._data_name, dtype, "r", shape=present))


def _stated(fields: dict[str, Any], key: str) -> int:
    return int(fields.get(key, 0))


def _read_metadata(name: Path) -> dict[str, Any]:
    validator = sigmf_library().validate
    with open(name, "rb") as file:
        text = file.read(_MAX_METADATA_BYTES + 1)
    if len(text) > _MAX_METADATA_BYTES:
        raise ValueError(f"larger than the limit of {_MAX_METADATA_BYTES >> 20} MiB")
    try:
        metadata = json.loads(text)
        with warnings.catch_warnings(action="ignore"):  # of other programs' extensions
            validator.validate(metadata)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"not valid JSON ({error}): it is truncated, or its recorder still runs or was killed"
        ) from None
    except validator.jsonschema.ValidationError as error:
        raise ValueError(f"not valid SigMF: {error.json_path}: {error.message[-200:]}") from None
    return metadata
