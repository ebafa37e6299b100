"""The block that writes samples to a file or a pipe."""

import os
import shutil
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...contract import Batch, Block, param
from ...endpoints.output_file import STANDARD_OUTPUT, check_writable, is_stream
from ...support.errors import failing_as
from ..iq import IQ, SOUND_RATE, as_row, rate_param
from . import sigmf, wav
from .formats import NAME_A_FORMAT, Format, FormatName, raw_format

# Players and radios often swallow a file's first and last samples.
_EDGE_SILENCE = as_row(np.zeros(4096, np.complex64))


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
        self._stem, self._ending = sigmf.split_name(os.path.basename(self.path))
        self._is_wav = self.path.lower().endswith(".wav") or (self.sound and is_stream(self.path))
        if self.sound and not self._is_wav:
            raise ValueError("sound goes into a .wav file, or as WAV into a pipe")
        usual = "cs16" if self._is_wav else "cf32" if self._ending else None
        if not (format := raw_format(self.path, self.format or usual)):
            raise ValueError(f"{self.path!r} ends in no format, .wav or .sigmf: {NAME_A_FORMAT}")
        self._format: Format = format._replace(channels=1 if self.sound else 2)
        self._header(None)
        check_writable(self.path)

    def start(self) -> None:
        self.check()
        self._samples, self._opened, self._target = 0, ExitStack(), Path(self.path).resolve()
        self._is_draft = not is_stream(self.path)
        with self._writing():
            self._file = self._open()
            self._file.write(self._header(None))
        self.process(_EDGE_SILENCE)

    def stop(self) -> None:
        with self._opened, suppress(OSError):  # a write has failed before, and that was reported
            self._file.close()

    def process(self, batch: Batch) -> None:
        with self._writing():
            self._file.write(self._format.encode(batch.data))
        self._samples += batch.data.size

    def end_of_input(self) -> None:
        self.process(_EDGE_SILENCE)
        with self._writing():
            if self._is_draft and self._is_wav:
                self._file.seek(0)
                self._file.write(self._header(self._samples * self._format.size))
            self._file.close()
            if self._is_draft:
                self._publish()

    def report(self) -> dict[str, Any]:
        return {"samples": self._samples, "written": self._samples * self._format.size}

    def _header(self, size: int | None) -> bytes:
        rate = round(self.rate or SOUND_RATE)
        return wav.header(self._format, rate, size) if self._is_wav else b""

    def _open(self) -> Any:
        """Open the pipe, or begin the files in a hidden folder."""
        if not self._is_draft:
            return open(os.dup(1) if self.writes_stdout else self.path, "wb")
        hidden = TemporaryDirectory(".polarharq-part", ".", self._target.parent)
        self._draft = Path(self._opened.enter_context(hidden), self._stem)
        if not self._ending:
            return open(self._draft, "wb")
        self._draft.mkdir()
        stem = str(self._draft / self._stem)
        return sigmf.SigmfWriter(stem, self._format, {"core:sample_rate": self.rate})

    def _publish(self) -> None:
        """Give the finished files their real names."""
        if kind := sigmf.ARCHIVES.get(self._ending):
            archive = shutil.make_archive(str(self._draft), kind, self._draft.parent, self._stem)
            os.replace(archive, self._target)
        elif self._ending:
            for part in sorted(self._draft.iterdir()):
                part.replace(self._target.with_name(part.name))
        else:
            self._draft.replace(self._target)

    def _writing(self) -> AbstractContextManager[None]:
        return failing_as(f"cannot write {self.path!r}")
