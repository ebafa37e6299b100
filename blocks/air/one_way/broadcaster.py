"""The sending end of a one-way transfer."""

import hashlib
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import IO, Any, ClassVar

import numpy as np

from ...contract import BITS, Batch, Block, keys, param
from ...endpoints.file_source import FileSource
from ...endpoints.transfer import STANDARD_STREAM
from ...support.errors import RunError
from ...support.limits import MAX_K, MAX_ROUNDS
from .description import MOST_BLOCKS, blocks_for


class FileReader(Block, role="source"):
    """Hashes a file, then emits the batches that a subclass makes of it in `_all_batches`."""

    inputs: ClassVar[Mapping[str, Any]] = {}

    path: str = param(help="the file, or - for standard input")

    def check(self) -> None:
        FileSource(path=self.path).check()

    def start(self) -> None:
        self._opened = ExitStack()
        try:
            self._file = self._rewindable()
            self._sha256 = hashlib.file_digest(self._file, "sha256").hexdigest()  # type: ignore[call-overload]
            self._size = self._file.seek(0, os.SEEK_END)
        except OSError as error:
            self.stop()
            raise RunError(f"cannot read {self.path!r}: {error.strerror}") from None
        self._batches: Iterator[Batch] | None = self._all_batches()
        self._bytes = 0

    def stop(self) -> None:
        self._opened.close()

    def busy(self) -> bool:
        return self._batches is not None

    def step(self) -> float | None:
        try:
            batch = next(self._batches, None) if self._batches else None
        except OSError as error:
            raise RunError(f"cannot read {self.path!r}: {error.strerror}") from None
        if batch is None:
            self._batches = None
            return None
        self.emit(batch)
        return 0.0

    def report(self) -> dict[str, Any]:
        return {"bytes": self._bytes, "total": self._size, "sha256": self._sha256}

    def _rewindable(self) -> IO[bytes]:
        """Open the file. A pipe is copied first, since its size and digest are needed at once."""
        standard = self.path == STANDARD_STREAM
        name = 0 if standard else self.path
        file = self._opened.enter_context(open(name, "rb", closefd=not standard))  # noqa: SIM115
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode) and file.tell() == 0:
            return file
        copy = self._opened.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        return copy

    def _all_batches(self) -> Iterator[Batch]:
        raise NotImplementedError


class FileBroadcaster(FileReader):
    """Emits each batch of a file's blocks once for every round, with its size and SHA-256."""

    outputs = {"out": BITS}

    bits: int = param(992, "payload bits in a block", minimum=8, maximum=MAX_K)
    batch: int = param(256, "blocks in a batch", minimum=1, maximum=2**16)
    rounds: int = param(1, "rounds to send", minimum=1, maximum=MAX_ROUNDS)
    repeats: int = param(1, "times to send the whole file", minimum=1)

    def _all_batches(self) -> Iterator[Batch]:
        blocks, block_bytes = blocks_for(self._size, self.bits), self.bits // 8
        if blocks > MOST_BLOCKS:
            raise RunError(f"one way, a file has at most {MOST_BLOCKS:,} blocks: split it")
        meta = {keys.SIZE: self._size, keys.SHA256: self._sha256}
        for _ in range(self.repeats):
            self._file.seek(0)
            digest = hashlib.sha256()
            for first in range(0, blocks, self.batch):
                numbers = np.arange(first, min(first + self.batch, blocks))
                digest.update(chunk := self._file.read(len(numbers) * block_bytes))
                rows = np.frombuffer(chunk.ljust(len(numbers) * block_bytes, b"\0"), np.uint8)
                bits = np.unpackbits(rows.reshape(-1, block_bytes), axis=1, count=self.bits)
                self._bytes = max(self._bytes, self._file.tell())
                for round in range(self.rounds):
                    yield Batch(bits, numbers, round=round, meta=meta)
            if digest.hexdigest() != self._sha256:
                raise RunError(f"{self.path!r} changed while it was being sent")
