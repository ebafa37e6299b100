"""The sending end of a file transfer."""

import hashlib
import os
import secrets
import select
import stat
from collections.abc import Sequence
from contextlib import AbstractContextManager
from io import FileIO
from typing import Any

import numpy as np

from ..contract import BITS, NOTES, Block, keys, param
from ..contract.batch import Batch, Note, meta_count, meta_value, most_blocks
from ..support.errors import RunError, failing_as
from ..support.limits import MAX_K
from ..support.system import require_posix
from .transfer import AGAIN, COMPLETE, HOLDING, OFFER, STANDARD_STREAM, TAKEN, TRAILER

_OFFERING, _COMPARING, _SENDING, _CLOSING, _DONE = range(5)
_COMPARED_AT_ONCE = 1 << 22
_REPEAT_AFTER = 0.05


class FileSource(Block, role="source"):
    """Sends a file, from where the sink's copy ends, until the sink confirms its SHA-256."""

    inputs = {"status": NOTES}
    outputs = {"out": BITS}

    path: str = param(help="the file, or - for standard input")
    bits: int = param(992, "payload bits in a block", minimum=8, maximum=MAX_K)
    batch: int = param(512, "blocks in a batch", minimum=1, maximum=2**16)
    patience: float = param(120.0, "seconds to wait for an answer from the sink", minimum=0.1)

    def check(self) -> None:
        require_posix("sending a file")
        with failing_as(f"cannot read {self.path!r}", ValueError):
            # Opening a named pipe would wait for its writer, and closing it would cut that off.
            if self.path != STANDARD_STREAM and not stat.S_ISFIFO(os.stat(self.path).st_mode):
                open(self.path, "rb").close()

    def start(self) -> None:
        with self._reading():
            self._file = FileIO(os.dup(0) if self.path == STANDARD_STREAM else self.path)
        status = self._first_status = os.fstat(self._file.fileno())
        self._rewindable = stat.S_ISREG(status.st_mode) and self._file.tell() == 0
        self._total = status.st_size if self._rewindable else None
        self.fulfilled, self._buffer = False, bytearray()
        self._begin_stream()

    def _begin_stream(self) -> None:
        self._stream = secrets.randbits(62)
        self._phase = _OFFERING
        self._digest = hashlib.sha256()
        self._size = self._resumed = self._next_block = self._unanswered = 0
        self._repeat_at = 0.0
        if self._rewindable:
            self._file.seek(0)
            self._buffer.clear()

    def stop(self) -> None:
        self._file.close()

    def busy(self) -> bool:
        return self._phase != _DONE

    def wake_on(self) -> Sequence[int]:
        return [self._file.fileno()] if self._phase == _SENDING else []

    def receive_note(self, port: str, note: Note) -> None:
        if note.meta.get(keys.STREAM) != self._stream or self._phase == _DONE:
            return
        self._unanswered = 0
        if note.kind == HOLDING and self._phase == _OFFERING:
            self._held = meta_count(note, keys.SIZE), meta_value(note, keys.SHA256, str)
            self._phase = _COMPARING if self._rewindable else _SENDING
        elif note.kind == COMPLETE and self._phase == _CLOSING:
            self._phase, self.fulfilled = _DONE, True
        elif note.kind == TAKEN:
            raise RunError("the receiver has already received another file")
        elif note.kind == AGAIN:
            if not self._rewindable and (self._size or self._buffer):
                raise RunError("the receiver lost its place, and a pipe cannot be read again")
            self._begin_stream()

    def step(self) -> float | None:
        if self._phase == _COMPARING:
            self._compare_some()
        if self._phase == _SENDING:
            self._send_some()
        if self._phase not in (_OFFERING, _CLOSING):
            return 0.0 if self._phase != _DONE and self._rewindable else None
        if self.clock() >= self._repeat_at:
            self._repeat_at = self.clock() + _REPEAT_AFTER
            self._repeat_note()
        return self._repeat_at - self.clock()

    def report(self) -> dict[str, Any]:
        return {
            "bytes": self._size,
            "total": self._total,
            "resumed_at": self._resumed,
            "sha256": self._digest.hexdigest(),
            "complete": self.fulfilled,
        }

    def _repeat_note(self) -> None:
        """Send the offer or the trailer once more."""
        # Counted, not timed, so that a pause of this process is not held against the receiver.
        self._unanswered += 1
        if self._unanswered * _REPEAT_AFTER > self.patience:
            what = "answer" if self._phase == _OFFERING else "confirm the file, which it may have,"
            raise RunError(
                f"the receiver did not {what} for {self.patience:g} s: it is stuck, or the data "
                "or the feedback does not get through"
            )
        if self._phase == _OFFERING:
            self.emit(Note(OFFER, {keys.STREAM: self._stream}))
        else:
            whole = {keys.SIZE: self._size, keys.SHA256: self._digest.hexdigest()}
            self.emit(Note(TRAILER, self._meta() | whole))

    def _meta(self) -> dict[str, Any]:
        return {keys.STREAM: self._stream, keys.OFFSET: self._resumed}

    def _compare_some(self) -> None:
        """Hash a further part of the file, to resume if the sink holds its very beginning."""
        held, held_sha256 = self._held
        with self._reading():
            chunk = self._file.read(min(held - self._size, _COMPARED_AT_ONCE))
        self._digest.update(chunk)
        self._size += len(chunk)
        if chunk and self._size < held:
            return
        if (self._size, self._digest.hexdigest()) != (held, held_sha256):
            self._digest, self._size = hashlib.sha256(), self._file.seek(0)
        self._resumed, self._phase = self._size, _SENDING

    def _send_some(self) -> None:
        block_bytes = self.bits // 8
        ended = self._fill(min(self.batch, most_blocks(self.bits)) * block_bytes)
        self._require_unchanged()
        count = len(self._buffer) if ended else len(self._buffer) // block_bytes * block_bytes
        if count:
            chunk = bytes(self._buffer[:count])
            del self._buffer[:count]
            self._digest.update(chunk)
            self._size += count
            rows = np.frombuffer(chunk + bytes(-count % block_bytes), np.uint8)
            bits = np.unpackbits(rows.reshape(-1, block_bytes), axis=1, count=self.bits)
            self.emit(Batch(bits, np.arange(len(bits)) + self._next_block, meta=self._meta()))
            self._next_block += len(bits)
        if ended:
            self._phase, self._repeat_at = _CLOSING, 0.0

    def _fill(self, wanted: int) -> bool:
        """Read what is ready, without waiting on a pipe. Returns whether the file has ended."""
        while len(self._buffer) < wanted and select.select([self._file], [], [], 0)[0]:
            with self._reading():
                chunk = self._file.read(wanted - len(self._buffer))
            if not chunk:
                return chunk is not None
            self._buffer += chunk
        return False

    def _require_unchanged(self) -> None:
        """Fail if the file has changed, since the digest would vouch for a mix of two versions."""
        first, now = self._first_status, os.fstat(self._file.fileno())
        same = (first.st_size, first.st_mtime_ns) == (now.st_size, now.st_mtime_ns)
        if stat.S_ISREG(first.st_mode) and not same:
            raise RunError(f"{self.path!r} changed while it was being sent")

    def _reading(self) -> AbstractContextManager[None]:
        return failing_as(f"cannot read {self.path!r}")
