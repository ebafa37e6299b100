"""Saved taps: a versioned .npz archive, written as the batches come. See docs/watching.md."""

import json
import os
import re
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks.contract.batch import IDENTITY, Batch
from ...blocks.support.errors import failing_as

VERSION = 1


@contextmanager
def tap_file(name: str, port: str) -> Iterator[Callable[[int, Batch], None]]:
    """Yield the function that adds a numbered batch to the archive.

    The file gets its name when the `with` block ends, however it ends, if it holds a batch.
    """
    path, numbers = Path(os.path.realpath(name)), list[int]()
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot write {name!r}: it is not a plain file")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")

    def write(prefix: str, arrays: dict[str, Any]) -> None:
        for key, array in arrays.items():
            with archive.open(f"{prefix}{key}.npy", "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)

    def add(seq: int, batch: Batch) -> None:
        arrays = {key: getattr(batch, key) for key in ("data", *IDENTITY)}
        for key, column in batch.columns.items():
            arrays["columns/" + re.sub(r"\W", "_", key)] = column  # no path of a peer's choosing
        arrays["meta"] = json.dumps(batch.meta, default=_as_text, skipkeys=True)
        write(f"{len(numbers)}/", arrays)
        numbers.append(seq)

    with failing_as(f"cannot write {name!r}", ValueError):
        archive = zipfile.ZipFile(draft, "x")
    try:
        yield add
    finally:
        try:
            with archive:
                write("", {"version": VERSION, "port": port, "seq": numbers})
            if numbers:
                draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _as_text(value: Any) -> str:
    return value.hex() if isinstance(value, bytes) else str(value)
