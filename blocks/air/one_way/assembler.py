"""The receiving end of a one-way transfer."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ...contract import Batch, Note, keys, meta_value
from ...endpoints.file_sink import FileSink
from ...endpoints.output_file import FileOutput, StreamOutput, is_stream
from ...endpoints.transfer import COMPLETE, OFFER, TRAILER
from ...support.errors import RunError
from ...support.limits import MAX_ROUNDS
from .description import Description

_UNHEARD, _FAILED, _DECODED = range(3)
_LISTED_RANGES = 5
_COPIED_AT_ONCE = 1 << 22


class FileAssembler(FileSink):
    """Puts blocks in their places as they pass their CRC, in any order.

    The file is written once all are there and its SHA-256 is right. If frames of another file
    come before that, it turns to that one.
    """

    def start(self) -> None:
        folder = None if is_stream(self.path) else Path(self.path).resolve().parent
        with self._writing():
            self._draft = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self.fulfilled = False
        self._file: Description | None = None
        self._ended_in_round = np.zeros(MAX_ROUNDS, np.int64)
        self._state = np.zeros(0, np.uint8)
        self._block_bytes = self._decoded = 0
        self._link = {}

    def stop(self) -> None:
        self._draft.close()

    def receive_note(self, port: str, note: Note) -> None:
        """Take a rateless combiner's notes, which begin a file and give its SHA-256 at the end."""
        if note.kind == OFFER and not self.fulfilled:
            self._file = None
        elif note.kind == TRAILER and self._file and not self.fulfilled:
            self._file = self._file._replace(sha256=meta_value(note, keys.SHA256, str))
            self._finish(self._file)

    def receive(self, port: str, batch: Batch) -> None:
        if self.fulfilled or not len(batch):
            return
        file = Description.of(batch, batch.width)
        if file != self._file:
            self._file, self._block_bytes, self._decoded = file, batch.width // 8, 0
            self._state = np.zeros(file.blocks, np.uint8)
            self._ended_in_round[:] = 0
            self._link = {keys.SCHEME: file.scheme}
        self._state[batch.block] = np.maximum(self._state[batch.block], _FAILED)
        new = batch.take(batch.columns["ok"] & (self._state[batch.block] != _DECODED))
        data = np.packbits(new.data[:, : 8 * self._block_bytes], axis=1)
        with self._writing():
            for start, stop in _runs(new.block):
                self._draft.seek(int(new.block[start]) * self._block_bytes)
                self._draft.write(data[start:stop].tobytes())
            self._state[new.block] = _DECODED
            self._decoded += len(np.unique(new.block))
            self._ended_in_round += np.bincount(new.round, minlength=MAX_ROUNDS)
            if self._decoded == file.blocks and file.sha256:  # or else it comes in a trailer
                self._finish(file)

    def end_of_input(self) -> None:
        if self.fulfilled:
            return
        if self._file is None:
            raise RunError("no burst that names a file was found")
        missing, size = np.flatnonzero(self._state != _DECODED), self._block_bytes
        runs = _runs(missing)
        spans = [(missing[a] * size, (missing[b - 1] + 1) * size) for a, b in runs[:_LISTED_RANGES]]
        ranges = [f"{start:,}–{min(stop, self._file.size) - 1:,}" for start, stop in spans]
        more = f" and {len(runs) - len(ranges):,} more ranges" * (len(runs) > len(ranges))
        failed = np.count_nonzero(self._state == _FAILED)
        raise RunError(
            f"{len(missing):,} of the file's {self._file.blocks:,} blocks are missing: "
            f"{len(missing) - failed:,} were never heard, and {failed:,} were too noisy or lacked "
            f"rounds. These are the bytes {', '.join(ranges)}{more} of {self._file.size:,}. Record "
            "more repeats of the file, or send it with a lower --esn0"
        )

    def report(self) -> dict[str, Any]:
        if self._file is None:
            return {}
        return {
            "bytes": min(self._decoded * self._block_bytes, self._file.size),
            "sha256": self._file.sha256[:64],
            "complete": self.fulfilled,
            "ended_in_round": np.trim_zeros(self._ended_in_round, "b").tolist(),
            **self._link,
        }

    def _finish(self, file: Description) -> None:
        digest = hashlib.sha256()
        for chunk in self._chunks(file.size):
            digest.update(chunk)
        if digest.hexdigest() != file.sha256:
            raise RunError(
                "the file's SHA-256 is wrong, so a block must have passed its CRC in error: "
                "send the file again, with a longer CRC if there is one"
            )
        with closing((StreamOutput if is_stream(self.path) else FileOutput)(self.path)) as output:
            if output.size:  # left by a two-way transfer
                output.start_over()
            for chunk in self._chunks(file.size):
                output.write(chunk)
            output.commit()
        self.fulfilled = True
        self.emit(Note(COMPLETE), "status")

    def _chunks(self, size: int) -> Iterator[bytes]:
        self._draft.flush()
        for start in range(0, size, _COPIED_AT_ONCE):
            yield os.pread(self._draft.fileno(), min(_COPIED_AT_ONCE, size - start), start)


def _runs(numbers: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and the stop, as indices, of each run of consecutive numbers."""
    edges = [0, *(np.flatnonzero(np.diff(numbers) != 1) + 1).tolist(), len(numbers)]
    return list(pairwise(edges)) if len(numbers) else []
