"""Opening a file of samples that any recorder may have written, to read it from start to end."""

import os
import select
import shlex
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from io import FileIO
from typing import Any

import numpy as np

from ...endpoints.transfer import STANDARD_STREAM
from ...support.errors import RunError, failing_as
from . import sigmf, wav
from .formats import NAME_A_FORMAT, Format, raw_format, read_pieces, whole_samples

_READ_ERRORS = (OSError, ValueError, *sigmf.ARCHIVE_ERRORS)
_VALUES_AT_ONCE = 1 << 19
_MOST_KEPT_VALUES = 1 << 24


class Capture:
    """An open file of samples, which is never held in memory.

    `channels` counts the numbers in a sample, and `encoding` names their type. `rate` is None
    unless the file states it. `sound` says whether each channel is sound or each pair is I and Q,
    and is None for a format that may hold either. A file that cannot be opened is a ValueError.
    """

    channels: int
    rate: float | None = None
    sound: bool | None = None
    is_pipe = lost_start = False

    def __init__(self, path: str, format_name: str | None = None) -> None:
        self._failure = f"cannot read {path!r}"
        self._kept: deque[np.ndarray] = deque()
        with failing_as(self._failure, ValueError, _READ_ERRORS), ExitStack() as opened:
            self._blocks = self._open(path, format_name, opened)
            self.close = opened.pop_all().close

    def read(self) -> np.ndarray | None:
        """Return the samples that are ready as float32 (samples, channels), or None at the end."""
        return self._kept.popleft() if self._kept else self._read(0.0)

    def look_ahead(self, patience: float) -> Iterator[np.ndarray]:
        """Yield samples, of which `read` gives the latest again. A pipe has `patience` seconds."""
        deadline = time.monotonic() + (patience if self.is_pipe else float("inf"))
        while time.monotonic() < deadline and (block := self._read(0.1)) is not None:
            self._kept.append(block)
            while sum(kept.size for kept in self._kept) > _MOST_KEPT_VALUES:
                self._kept.popleft()
                self.lost_start = True
            yield block

    def _read(self, wait: float) -> np.ndarray | None:
        """Join the blocks that are ready, since a file may be cut into very small ones."""
        blocks, count = [np.zeros((0, self.channels), np.float32)], 0
        while count < _VALUES_AT_ONCE:
            if self.is_pipe and not select.select([self.file], [], [], 0 if count else wait)[0]:
                return np.concatenate(blocks)
            with failing_as(self._failure, RunError, _READ_ERRORS):
                if (block := next(self._blocks, None)) is None:
                    break
            blocks.append(block)
            count += block.size
        return None if not count else blocks[1] if len(blocks) == 2 else np.concatenate(blocks)

    def _open(self, path: str, format_name: str | None, opened: ExitStack) -> Iterator[np.ndarray]:
        is_stem = not os.path.exists(path) and os.path.exists(path + sigmf.META)
        is_sigmf = is_stem or sigmf.split_name(path)[1]
        if format_name and (is_sigmf or path.lower().endswith(".wav")):
            raise ValueError("it states its own format: leave --iq-format out")
        if is_sigmf:
            metadata, self.file = sigmf.open_recording(path, opened)
            self.rate, self.sound = metadata.fields.rate, metadata.fields.datatype[0] == "r"
            return self._decoded(metadata.format, metadata.sample_bytes(self.file))
        self.file = opened.enter_context(FileIO(os.dup(0) if path == STANDARD_STREAM else path))
        self.is_pipe = not os.path.isfile(self.file.fileno())
        if format := raw_format(path, format_name):
            self.sound = False
            return self._decoded(format, read_pieces(self.file))
        if described := wav.read(self.file):
            format, self.rate, pieces = described
            return self._decoded(format, pieces)
        if self.is_pipe:
            raise ValueError(_advice("a plain WAV stream", "through `ffmpeg -i - -f wav -`"))
        return self._open_sound_file(path, opened)

    def _open_sound_file(self, path: str, opened: ExitStack) -> Iterator[np.ndarray]:
        import soundfile

        self.file.seek(0)
        try:
            sound = opened.enter_context(soundfile.SoundFile(self.file.fileno(), closefd=False))
        except soundfile.SoundFileError:
            command = shlex.join(["ffmpeg", "-i", path, os.path.splitext(path)[0] + "-plain.wav"])
            raise ValueError(_advice("a WAV, FLAC, Ogg or MP3 file", f"with `{command}`")) from None
        # Otherwise it seeks after each read, which makes a gap in MP3 and fails in unsized FLAC.
        sound.seekable = lambda: False
        self.rate, self.channels, self.encoding = sound.samplerate, sound.channels, sound.format
        return _sound_blocks(sound)

    def _decoded(self, format: Format, pieces: Iterator[bytes]) -> Iterator[np.ndarray]:
        self.channels, self.encoding = format.channels, format.dtype.name
        return map(format.decode, whole_samples(pieces, format.size))


def _sound_blocks(sound: Any) -> Iterator[np.ndarray]:
    with suppress(RuntimeError):  # a recorder that was killed leaves its last frame unfinished
        while len(block := sound.read(8192, "float32", always_2d=True)):
            yield block


def _advice(expected: str, how: str) -> str:
    return f"it is not {expected}. Convert other sound {how}; for raw samples, {NAME_A_FORMAT}"
