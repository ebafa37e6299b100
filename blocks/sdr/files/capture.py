"""Opening a file of samples that any recorder may have written, to read it from start to end."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...endpoints.transfer import STANDARD_STREAM
from ...support.errors import RunError, failing_as
from . import sigmf, wav
from .formats import NAME_A_FORMAT, Format, raw_format, read_pieces, whole_samples

_READ_ERRORS = (OSError, ValueError, *sigmf.ARCHIVE_ERRORS)


class Capture:
    """An open file of samples, which is never held in memory.

    `channels` counts the numbers in a sample, `encoding` names their type, and `rate` is None
    unless the file states it. A file that cannot be opened is a ValueError that names it.
    """

    def __init__(self, path: str, format_name: str | None = None) -> None:
        self._failure = f"cannot read {path!r}"
        self.rate: float | None = None
        with failing_as(self._failure, ValueError, _READ_ERRORS), ExitStack() as opened:
            self._blocks = self._open(path, format_name, opened)
            self.close = opened.pop_all().close

    def read(self) -> np.ndarray | None:
        """Return the next samples as float32 (samples, channels), or None at the end."""
        with failing_as(self._failure, RunError, _READ_ERRORS):
            return next(self._blocks, None)

    def _open(self, path: str, format_name: str | None, opened: ExitStack) -> Iterator[np.ndarray]:
        is_sigmf = sigmf.split_name(path)[1] or (
            not os.path.exists(path) and os.path.exists(path + sigmf.META)
        )
        if format_name and (is_sigmf or path.lower().endswith(".wav")):
            raise ValueError("it states its own format: leave --iq-format out")
        if is_sigmf:
            metadata, self.file = sigmf.open_recording(path, opened)
            self.rate = metadata.fields.rate
            self.file.seek(metadata.captures[0].header_bytes if metadata.captures else 0)
            return self._decoded(metadata.format, read_pieces(self.file))
        name = os.dup(0) if path == STANDARD_STREAM else path
        self.file = opened.enter_context(open(name, "rb", 0))  # noqa: SIM115
        if format := raw_format(path, format_name):
            return self._decoded(format, read_pieces(self.file))
        if described := wav.read(self.file):
            format, self.rate, pieces = described
            return self._decoded(format, pieces)
        sound = opened.enter_context(_open_sound(self.file))
        self.rate, self.channels, self.encoding = sound.samplerate, sound.channels, sound.subtype
        return sound.blocks(1 << 18, dtype="float32", always_2d=True)

    def _decoded(self, format: Format, pieces: Iterator[bytes]) -> Iterator[np.ndarray]:
        self.channels, self.encoding = format.channels, format.dtype.name
        return map(format.decode, whole_samples(pieces, format.size))


def _open_sound(file: Any) -> Any:
    import soundfile

    file.seek(0)
    try:
        return soundfile.SoundFile(file.fileno(), closefd=False)
    except soundfile.SoundFileError:
        raise ValueError(f"it is not a WAV file: for raw samples, {NAME_A_FORMAT}") from None
