"""The receiving end of a file transfer."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..contract import BITS, NOTES, Batch, Block, Message, Note, keys, meta_count, meta_value, param
from ..support.errors import BadBatch, RunError, failing_as
from ..support.limits import MAX_ESN0_DB, MAX_ROUNDS
from .output_file import FileOutput, StreamOutput, check_writable, is_stream
from .transfer import AGAIN, COMPLETE, HOLDING, OFFER, STANDARD_STREAM, TAKEN, TRAILER, WAITING


class FileSink(Block, role="sink"):
    """Writes a file, which gets its name only when its size and SHA-256 are right."""

    inputs = {"in": BITS}
    outputs = {"status": NOTES}

    path: str = param(help="the file, or - for standard output")

    def check(self) -> None:
        check_writable(self.path)

    def start(self) -> None:
        with self._writing():
            self._output = (StreamOutput if is_stream(self.path) else FileOutput)(self.path)
        self.fulfilled = False
        self._ended_in_round = np.zeros(MAX_ROUNDS, np.int64)
        self._link: dict[str, Any] = {}
        self._expect(None)

    def _expect(self, stream: int | None) -> None:
        self._stream = stream
        self._offset: int | None = None
        self._next_block = 0
        self._last_block = b""
        self._trailer: tuple[int, str, Note] | None = None

    def stop(self) -> None:
        self._output.close()

    def receive(self, port: str, batch: Batch) -> None:
        if not len(batch):
            return
        if batch.width < 8 or batch.round.max() >= MAX_ROUNDS:
            raise BadBatch("its frames are not those of a file")
        if not self._in_stream(batch):
            return
        if self.fulfilled:
            self._reply(TAKEN, batch)
            return
        if (batch.block != np.arange(len(batch)) + self._next_block).any():
            self._expect(None)
            self._reply(AGAIN, batch)
            return
        if not np.all(batch.columns.get("ok", True)):
            raise RunError("a block was dropped: a file needs an ARQ sender with persist=true")
        self._next_block += len(batch)
        self._ended_in_round += np.bincount(batch.round, minlength=MAX_ROUNDS)
        self._link = _link_figures(batch)
        block_bytes = batch.width // 8
        data = np.packbits(batch.data[:, : 8 * block_bytes], axis=1).tobytes()
        # The last block waits, since only the trailer tells its padding from the file's end.
        with self._writing():
            self._output.write(self._last_block + data[:-block_bytes])
        self._last_block = data[-block_bytes:]
        self._finish_if_whole()

    def receive_note(self, port: str, note: Note) -> None:
        if note.kind == OFFER:
            stream = meta_count(note, keys.STREAM)
            if stream != self._stream:
                self._expect(stream)
            held = {keys.SIZE: self._output.size, keys.SHA256: self._output.digest.hexdigest()}
            self._reply(HOLDING, note, **held)
        elif note.kind == TRAILER:
            size, sha256 = meta_count(note, keys.SIZE), meta_value(note, keys.SHA256, str)
            if self._in_stream(note):
                self._trailer = (size, sha256, note)
                if not self._finish_if_whole():
                    self._reply(WAITING, note)

    def end_of_input(self) -> None:
        if not self.fulfilled:
            raise RunError("the stream ended before the file was complete")

    def report(self) -> dict[str, Any]:
        return {
            "bytes": self._output.size,
            "sha256": self._output.digest.hexdigest(),
            "complete": self.fulfilled,
            "ended_in_round": np.trim_zeros(self._ended_in_round, "b").tolist(),
            **self._link,
        }

    def _reply(self, kind: str, to: Message, **values: Any) -> None:
        self.emit(Note(kind, {keys.STREAM: to.meta[keys.STREAM], **values}), "status")

    def _in_stream(self, message: Message) -> bool:
        """Tell whether the message continues what is held. If not, ask its source to begin anew."""
        stream, offset = meta_count(message, keys.STREAM), meta_count(message, keys.OFFSET)
        if stream == self._stream and self._offset is None and offset in (0, self._output.size):
            if offset != self._output.size and not self.fulfilled:
                with self._writing():
                    self._output.start_over()
            self._offset = offset
        if (stream, offset) == (self._stream, self._offset):
            return True
        self._reply(AGAIN, message)
        return False

    def _finish_if_whole(self) -> bool:
        """Give the verdict if the trailer and every block have come. Returns whether they have."""
        if self._trailer is None:
            return False
        size, sha256, trailer = self._trailer
        missing = size - self._output.size
        if self.fulfilled:
            same = not missing and self._output.digest.hexdigest() == sha256
            self._reply(COMPLETE if same else TAKEN, trailer)
            return True
        if missing > len(self._last_block):
            return False
        tail, digest = self._last_block[: max(missing, 0)], self._output.digest.copy()
        digest.update(tail)
        with self._writing():
            # Checked before the tail is written, so that a wrong file comes out of a pipe short.
            if missing < 0 or digest.hexdigest() != sha256:
                self._output.discard()
                raise RunError(
                    "the file's SHA-256 is wrong, so a block must have passed its CRC in error: "
                    "send the file again, with a longer CRC if there is one"
                )
            self._output.write(tail)
            self._output.commit()
        self.fulfilled = True
        self._reply(COMPLETE, trailer)
        return True

    def _writing(self) -> AbstractContextManager[None]:
        name = "standard output" if self.path == STANDARD_STREAM else repr(self.path)
        return failing_as(f"cannot write {name}")


def _link_figures(batch: Batch) -> dict[str, Any]:
    """Return what the sender says of the link, for the summary, as far as it makes sense."""
    scheme, esn0_db, modulation = map(batch.meta.get, (keys.SCHEME, keys.ESN0_DB, keys.MODULATION))
    return {
        "scheme": scheme if isinstance(scheme, bytes) else None,
        "esn0_db": esn0_db if isinstance(esn0_db, float) and abs(esn0_db) <= MAX_ESN0_DB else None,
        "modulation": modulation[:40] if isinstance(modulation, str) else None,
    }
