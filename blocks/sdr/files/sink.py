"""The block that writes samples to a file or a pipe."""

import os
import shutil
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...contract.batch import Batch
from ...contract.block import Block
from ...contract.parameters import param
from ...endpoints.output_file import STANDARD_OUTPUT, check_writable, is_stream
from ...support.errors import failing_as
from ..iq import IQ, SOUND_RATE, rate_param
from . import sigmf, wav
from .formats import NAME_A_FORMAT, Format, FormatName, raw_format

# Players and radios often swallow a file's first and last samples.
_EDGE_SILENCE = np.zeros(4096, np.complex64)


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
        """Whether the samples take standard output, so that nothing else may be printed there."""
        return self.path in STANDARD_OUTPUT

    def check(self) -> None:
        self._is_wav = self.path.lower().endswith(".wav")
        self._stem, self._sigmf_ending = sigmf.split_name(os.path.basename(self.path))
        if self.sound and not self._is_wav:
            raise ValueError("sound goes into a .wav file")
        usual = "cs16" if self._is_wav else "cf32" if self._sigmf_ending else None
        if not (format := raw_format(self.path, self.format or usual)):
            raise ValueError(
                f"the name {self.path!r} does not say what a sample is: {NAME_A_FORMAT}, "
                "or end the name in one of these, .wav or .sigmf"
            )
        self._format: Format = format._replace(channels=1 if self.sound else 2)
        self._header()
        check_writable(self.path)

    def start(self) -> None:
        self.check()
        self._bytes, self._opened = 0, ExitStack()
        self._drafts: Path | None = None
        self._file: Any
        with self._writing():
            if is_stream(self.path):
                self._file = open(os.dup(1) if self.writes_stdout else self.path, "wb")  # noqa: SIM115
            else:
                drafts = TemporaryDirectory(
                    ".polarharq-part", ".", Path(self.path).resolve().parent
                )
                self._drafts = Path(self._opened.enter_context(drafts))
                self._file = self._open_draft(self._drafts)
            self._file.write(self._header())
        self._write(_EDGE_SILENCE)

    def stop(self) -> None:
        with self._opened, suppress(OSError):  # a write has failed before, and that was reported
            self._file.close()

    def process(self, batch: Batch) -> None:
        self._write(batch.data.ravel())

    def end_of_input(self) -> None:
        self._write(_EDGE_SILENCE)
        with self._writing():
            if self._drafts and self._is_wav:
                self._file.seek(0)
                self._file.write(self._header(self._bytes))
            self._file.close()
            if self._drafts:
                self._publish(self._drafts, Path(self.path).resolve())

    def report(self) -> dict[str, Any]:
        return {"samples": self._bytes // self._format.size, "written": self._bytes}

    def _header(self, size: int | None = None) -> bytes:
        return (
            wav.header(self._format, round(self.rate or SOUND_RATE), size) if self._is_wav else b""
        )

    def _open_draft(self, drafts: Path) -> Any:
        if not self._sigmf_ending:
            return open(drafts / "samples", "wb")
        (drafts / self._stem).mkdir()  # an archive holds a folder with the recording's name
        stem = str(drafts / self._stem / self._stem)
        return sigmf.SigmfWriter(stem, self._format, {"core:sample_rate": self.rate})

    def _write(self, samples: np.ndarray) -> None:
        with self._writing():
            self._file.write(self._format.encode(samples))
        self._bytes += len(samples) * self._format.size

    def _publish(self, drafts: Path, path: Path) -> None:
        """Give the finished files their real names."""
        if kind := sigmf.ARCHIVES.get(self._sigmf_ending):
            os.replace(shutil.make_archive(str(drafts / "all"), kind, drafts, self._stem), path)
        elif self._sigmf_ending:
            for part in sorted((drafts / self._stem).iterdir()):
                part.replace(path.with_name(part.name))
        else:
            (drafts / "samples").replace(path)

    def _writing(self) -> AbstractContextManager[None]:
        return failing_as(f"cannot write {self.path!r}")
