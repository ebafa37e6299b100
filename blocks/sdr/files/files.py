"""Samples from and to a file or a pipe."""

import json
import os
import select
import stat
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...contract.batch import Batch
from ...contract.block import Block
from ...contract.parameters import param
from ...endpoints.output_file import is_stream
from ...endpoints.transfer import STANDARD_STREAM
from ...support.errors import RunError
from ..iq import IQ, rate_param
from ..source import IqSource
from . import wav
from .captures import ARCHIVE, DATA, META, Capture, is_described
from .formats import Format, FormatName, raw_format

_READ_AT_ONCE = 1 << 18
_EDGE_SAMPLES = 4096  # of silence: players and radios often swallow a file's first and last
_WAV_RATE = 48_000.0


class IqFileSource(IqSource):
    """Reads a capture of any size: raw samples, WAV or SigMF. `-` is standard input."""

    path: str = param(help="the capture")
    format: FormatName | None = param(None, "what a sample is [default: as the name says]")

    def check(self) -> None:
        if self.path == STANDARD_STREAM or (is_stream(self.path) and not os.path.isdir(self.path)):
            raw_format(self.path, self.format)  # opening a pipe would wait for its writer
        else:
            Capture(self.path, self.format).close()

    @property
    def is_live(self) -> bool:
        return self._is_pipe

    def start(self) -> None:
        super().start()
        with _as_run_error():
            self._capture = Capture(self.path, self.format)
        plain = not is_described(self.path)
        self._is_pipe = plain and not stat.S_ISREG(os.fstat(self._capture.file.fileno()).st_mode)

    def stop(self) -> None:
        self._capture.close()

    def wake_on(self) -> Sequence[int]:
        return [self._capture.file.fileno()] if self._is_pipe and self.busy() else []

    def read(self) -> np.ndarray | None:
        if self._is_pipe and not select.select([self._capture.file], [], [], 0)[0]:
            return np.zeros(0, np.complex64)
        with _as_run_error():
            return self._capture.read(_READ_AT_ONCE)

    def tried(self) -> str:
        return f"of {self.path!r}, read as {self._capture.format.title}"


class IqFileSink(Block):
    """Writes raw samples, WAV or SigMF, as the name says. It gets that name once it is whole."""

    inputs = {"in": IQ}
    outputs = {}

    path: str = param(help="the file, or - for standard output")
    format: FormatName | None = param(None, "what a sample is [default: as the name says]")
    rate: float | None = rate_param("samples a second, for WAV and SigMF")
    sound: bool = param(False, "write a WAV file of one channel: the real part")

    @property
    def writes_stdout(self) -> bool:
        return self.path in (STANDARD_STREAM, "/dev/stdout")

    def check(self) -> None:
        self._header(self._chosen_format(), None)
        if self.path != STANDARD_STREAM and not is_stream(self.path):
            if not os.access(folder := Path(self.path).resolve().parent, os.W_OK | os.X_OK):
                raise ValueError(
                    f"cannot write {self.path!r}: no folder {str(folder)!r} to write in"
                )
        elif os.path.isdir(self.path):
            raise ValueError(f"cannot write {self.path!r}: it names a folder, not a file")

    def start(self) -> None:
        self._format, self._bytes = self._chosen_format(), 0
        self._drafts: tempfile.TemporaryDirectory[str] | None = None
        with self._writing():
            if is_stream(self.path):
                target: int | str | Path = os.dup(1) if self.writes_stdout else self.path
            else:
                folder = Path(self.path).resolve().parent
                self._drafts = tempfile.TemporaryDirectory(".polarharq-part", ".", folder)
                target = Path(self._drafts.name, "samples")
            self._file = open(target, "wb")  # noqa: SIM115
            self._file.write(self._header(self._format, None))
        self._write(np.zeros(_EDGE_SAMPLES, np.complex64))

    def stop(self) -> None:
        try:
            self._file.close()
        except OSError:
            pass  # a write has failed before, and that was reported
        finally:
            if self._drafts:
                self._drafts.cleanup()

    def process(self, batch: Batch) -> None:
        self._write(batch.data.ravel())

    def end_of_input(self) -> None:
        self._write(np.zeros(_EDGE_SAMPLES, np.complex64))
        with self._writing():
            if self._drafts:
                self._file.seek(0)
                self._file.write(self._header(self._format, self._bytes))
            self._file.close()
            if self._drafts:
                self._publish(Path(self._drafts.name))

    def report(self) -> dict[str, Any]:
        return {"samples": self._bytes // self._format.size, "written": self._bytes}

    def _ends_in(self, *endings: str) -> bool:
        return self.path.lower().endswith(endings)

    def _chosen_format(self) -> Format:
        if self._ends_in(".wav"):
            return Format.named(self.format or "cs16")._replace(channels=1 if self.sound else 2)
        if self.sound:
            raise ValueError("sound on a carrier goes into a .wav file")
        if self._ends_in(META, DATA, ARCHIVE):
            return Format.named(self.format or "cf32")
        return raw_format(self.path, self.format)

    def _header(self, format: Format, size: int | None) -> bytes:
        return wav.header(format, self.rate or _WAV_RATE, size) if self._ends_in(".wav") else b""

    def _write(self, samples: np.ndarray) -> None:
        with self._writing():
            self._bytes += self._file.write(self._format.encode(samples))

    def _publish(self, drafts: Path) -> None:
        path, samples, metadata = Path(self.path).resolve(), drafts / "samples", drafts / "metadata"
        if not self._ends_in(META, DATA, ARCHIVE):
            samples.replace(path)
            return
        fields = {"core:datatype": self._format.sigmf_name, "core:version": "1.2.0"}
        rate = {"core:sample_rate": self.rate} if self.rate else {}
        described = {"global": fields | rate, "captures": [{"core:sample_start": 0}]}
        metadata.write_text(json.dumps(described | {"annotations": []}, indent=2))
        if not self._ends_in(ARCHIVE):
            samples.replace(path.with_suffix(DATA))
            metadata.replace(path.with_suffix(META))
            return
        with tarfile.open(drafts / "archive", "w", format=tarfile.PAX_FORMAT) as archive:
            archive.add(samples, f"{path.stem}/{path.stem}{DATA}")
            archive.add(metadata, f"{path.stem}/{path.stem}{META}")
        (drafts / "archive").replace(path)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"cannot write {self.path!r}: {error.strerror}") from None


@contextmanager
def _as_run_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise RunError(str(error)) from None
