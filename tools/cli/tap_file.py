"""Saved taps: a versioned .npz archive, written as the batches come. See docs/watching.md."""

import json
import os
import re
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks.contract.batch import IDENTITY, Batch

VERSION = 1


class TapFile:
    """A tap's archive. It gets its name when the `with` block ends, if it holds a batch."""

    def __init__(self, path: str, port: str) -> None:
        self._path = Path(os.path.realpath(path))
        if self._path.exists() and not self._path.is_file():
            raise ValueError(f"cannot write {path!r}: it is not a plain file")
        self._draft = self._path.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            self._archive = zipfile.ZipFile(self._draft, "x")
        except OSError as error:
            raise ValueError(f"cannot write {path!r}: {error.strerror}") from None
        self._numbers: list[int] = []
        self._write("version", VERSION)
        self._write("port", port)

    def __enter__(self) -> "TapFile":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            with self._archive:
                self._write("seq", self._numbers)
            if self._numbers:
                self._draft.replace(self._path)
        finally:
            self._draft.unlink(missing_ok=True)

    def add(self, seq: int, batch: Batch) -> None:
        arrays = {name: getattr(batch, name) for name in ("data", *IDENTITY)}
        for name, column in batch.columns.items():
            arrays["columns/" + re.sub(r"\W", "_", name)] = column  # no path of a peer's choosing
        arrays["meta"] = json.dumps(batch.meta, default=_as_text, skipkeys=True)
        for name, array in arrays.items():
            self._write(f"{len(self._numbers)}/{name}", array)
        self._numbers.append(seq)

    def _write(self, name: str, value: Any) -> None:
        with self._archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
            np.save(entry, value, allow_pickle=False)


def _as_text(value: Any) -> str:
    return value.hex() if isinstance(value, bytes) else str(value)
