"""The block that records a sample edge as SigMF."""

import os
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ...contract import SAMPLES, Batch, Block, keys, param
from ...endpoints.output_file import check_writable
from ...support.errors import BadBatch, failing_as
from ..files.formats import Format
from ..files.sigmf import DATA, META, SigmfWriter, split_name
from .recording import EXTENSION, annotate, scheme_entry

_MOST_SCHEME_BYTES = 64 << 20


class SigmfRecorder(Block):
    """Passes samples on unchanged, and writes them as SigMF with their frames and scheme.

    It never replaces a recording. After a failure or Ctrl-C, what was recorded so far is valid.
    """

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    path: str = param("recording", "writes PATH.sigmf-data and PATH.sigmf-meta")
    description: str | None = param(None, "text for the metadata")
    sample_rate: float | None = param(None, "symbols a second", minimum=1e-3, maximum=1e12)

    def check(self) -> None:
        self._stem = os.path.expanduser(split_name(self.path)[0])
        check_writable(self.path if self._stem.endswith("/") else self._stem + META)
        for name in (self._stem + ending for ending in (META, DATA, ".sigmf")):
            if os.path.lexists(name):
                raise ValueError(f"{name} exists already: give another path, or remove it")

    def start(self) -> None:
        self.check()
        self._writer: SigmfWriter | None = None
        self._numbers: dict[bytes, int] = {}  # each scheme's place in the metadata's list
        self._schemes: list[dict[str, Any]] = []
        self._samples = self._frames = 0

    def process(self, batch: Batch) -> Batch:
        if not batch.data.size:
            return batch
        format = Format(np.dtype("<f4"), 2 if batch.data.dtype.kind == "c" else 1)
        annotation = annotate(batch, self._samples, self._scheme_number(batch))
        with failing_as(f"cannot write {self._stem + DATA}"):
            self._writer = self._writer or self._create(format)
            if self._writer.format != format:
                raise BadBatch("a recording cannot hold both real and complex samples")
            self._writer.write(format.encode(batch.data), annotation)
        self._samples += batch.data.size
        self._frames += len(batch)
        return batch

    def end_of_input(self) -> None:
        self.stop()

    def stop(self) -> None:
        if self._writer:
            with failing_as(f"cannot write {self._stem + META}"):
                self._writer.close()

    def report(self) -> dict[str, Any]:
        remark = "no samples came, so nothing is recorded"
        if self._writer:
            remark = (
                f"{self._frames:,} frames, {self._writer.size / 1e6:.1f} MB: {self._stem + META}"
            )
        return {"samples": self._samples, "frames": self._frames, "remark": remark}

    def _create(self, format: Format) -> SigmfWriter:
        fields = {
            "core:sample_rate": self.sample_rate,
            "core:description": self.description,
            "core:extensions": [EXTENSION],
            "polarharq:schemes": self._schemes,  # still grows until the writer is closed
        }
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        return SigmfWriter(self._stem, format, fields, {"core:datetime": now})

    def _scheme_number(self, batch: Batch) -> int | None:
        wire = batch.meta.get(keys.SCHEME)
        if not isinstance(wire, bytes):
            return None
        if wire not in self._numbers:
            if sum(map(len, self._numbers)) > _MOST_SCHEME_BYTES:
                raise BadBatch(f"its schemes are more than {_MOST_SCHEME_BYTES >> 20} MiB")
            with failing_as("its scheme is unusable", BadBatch, ValueError):
                self._schemes.append(scheme_entry(wire))
            self._numbers[wire] = len(self._numbers)
        return self._numbers[wire]
