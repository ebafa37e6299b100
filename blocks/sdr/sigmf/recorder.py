"""Recording a sample edge as SigMF."""

import hashlib
import json
import os
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from io import FileIO
from typing import Any

import numpy as np

from ...contract import keys
from ...contract.batch import Batch
from ...contract.block import Block
from ...contract.parameters import param
from ...contract.ports import SAMPLES
from ...support.errors import BadBatch, RunError
from .sigmf_format import (
    DATATYPES,
    EXTENSION,
    SCHEMES_KEY,
    annotate,
    describe_scheme,
    file_names,
    sigmf_library,
)

_MOST_SCHEME_BYTES = 64 << 20


class SigmfRecorder(Block):
    """Passes samples on unchanged, and writes them as SigMF with their frames and scheme.

    It never replaces a recording. After a failure or Ctrl-C, what was recorded so far is valid.
    """

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    path: str = param("recording", "writes PATH.sigmf-data and PATH.sigmf-meta")
    description: str | None = param(None, "text for the metadata")
    sample_rate: float | None = param(
        None, "symbols a second, for viewers that need a rate", minimum=1e-3, maximum=1e12
    )

    def check(self) -> None:
        sigmf_library()
        names = file_names(self.path)
        for name in names:
            if os.path.lexists(name):
                raise ValueError(f"{name} exists already: give another path, or remove it")
        if not os.path.isdir(names[0].parent):
            raise ValueError(f"there is no folder {str(names[0].parent)!r} to record in")

    def start(self) -> None:
        self._meta_name, data_name, _ = file_names(self.path)
        self._datatype: str | None = None
        self._schemes: dict[bytes, int] = {}
        self._digest = hashlib.sha512()
        self._samples = self._frames = self._data_bytes = self._meta_bytes = 0
        self._began = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._files = ExitStack()
        try:
            self._data = self._create(data_name)
            self._meta = self._create(self._meta_name)
        except OSError as error:
            self._files.close()
            raise RunError(f"cannot create {error.filename}: {error.strerror}") from None

    def process(self, batch: Batch) -> Batch:
        if not batch.data.size:
            return batch
        datatype = "cf32_le" if batch.data.dtype.kind == "c" else "rf32_le"
        if self._datatype not in (None, datatype):
            raise BadBatch("a recording cannot hold both real and complex samples")
        raw = np.ascontiguousarray(batch.data, DATATYPES[datatype]).data.cast("B")
        annotation = annotate(batch, self._samples, self._scheme_number(batch))
        # Annotations go first in the file, so that none has to be kept in memory.
        lead = ",\n" if self._samples else '{"annotations": [\n'
        text = (lead + json.dumps(annotation, separators=(",", ":"))).encode()
        self._write(self._data, raw)
        self._write(self._meta, text)
        self._digest.update(raw)
        self._datatype = datatype
        self._data_bytes += len(raw)
        self._meta_bytes += len(text)
        self._samples += batch.data.size
        self._frames += len(batch)
        return batch

    def end_of_input(self) -> None:
        self.stop()

    def stop(self) -> None:
        with self._files:
            if self._samples and not self._meta.closed:
                self._complete()

    def report(self) -> dict[str, Any]:
        remark = f"{self._frames:,} frames, {self._data_bytes / 1e6:.1f} MB: {self._meta_name}"
        return {
            "samples": self._samples,
            "frames": self._frames,
            "remark": remark if self._samples else "no samples came, so nothing is recorded",
        }

    def _create(self, name: os.PathLike[str]) -> FileIO:
        def remove_if_empty() -> None:
            if not self._samples:
                with suppress(OSError):
                    os.unlink(name)

        file = FileIO(name, "x")
        self._files.callback(remove_if_empty)
        return self._files.enter_context(file)

    def _scheme_number(self, batch: Batch) -> int | None:
        wire = batch.meta.get(keys.SCHEME)
        if not isinstance(wire, bytes):
            return None
        if wire not in self._schemes:
            try:
                describe_scheme(wire)
            except ValueError as error:
                raise BadBatch(f"its scheme is unusable: {error}") from None
            if sum(map(len, self._schemes)) > _MOST_SCHEME_BYTES:
                raise BadBatch(
                    f"a recording holds at most {_MOST_SCHEME_BYTES >> 20} MiB of schemes"
                )
            self._schemes[wire] = len(self._schemes)
        return self._schemes[wire]

    def _complete(self) -> None:
        """Cut off a batch that was written in part, and end the metadata."""
        fields = {
            "core:datatype": self._datatype,
            "core:version": sigmf_library().__specification__,
            "core:sample_rate": self.sample_rate,
            "core:description": self.description,
            "core:recorder": f"polarharq {version('polarharq')}",
            "core:sha512": self._digest.hexdigest(),
            "core:extensions": [EXTENSION],
            SCHEMES_KEY: [describe_scheme(wire) for wire in self._schemes],
        }
        rest = {
            "captures": [{"core:sample_start": 0, "core:datetime": self._began}],
            "global": {key: value for key, value in fields.items() if value is not None},
        }
        self._data.truncate(self._data_bytes)
        self._meta.truncate(self._meta.seek(self._meta_bytes))
        self._write(self._meta, f"\n],{json.dumps(rest, indent=1).removeprefix('{')}\n".encode())

    @staticmethod
    def _write(file: FileIO, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError as error:
            raise RunError(f"cannot write {file.name}: {error.strerror}") from None
