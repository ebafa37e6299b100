"""The block that reads samples from a file or a pipe."""

from collections.abc import Sequence

import numpy as np

from ...contract import param
from ...endpoints.output_file import is_stream
from ..source import IqSource
from .capture import Capture
from .formats import FormatName


class IqFileSource(IqSource):
    """Reads a capture of any size: raw samples, a sound file or SigMF. `-` is standard input."""

    path: str = param(help="the capture")
    format: FormatName | None = param(None, "what a sample is [default: as the name says]")
    channel: int = param(0, "the channel of the sound, or that of I, from 0", minimum=0)

    _capture: Capture | None = None

    def resume(self, capture: Capture) -> None:
        """Take over an open capture. A file is read anew, but a pipe can only be continued."""
        self._capture = capture if is_stream(self.path) else capture.close()

    def check(self) -> None:
        if not is_stream(self.path):  # a pipe can be opened only once
            Capture(self.path, self.format).close()

    @property
    def is_live(self) -> bool:
        return self._open.is_pipe

    def start(self) -> None:
        super().start()
        self._open: Capture = self._capture or Capture(self.path, self.format)
        self._capture = None

    def stop(self) -> None:
        self._open.close()

    def wake_on(self) -> Sequence[int]:
        return [self._open.file.fileno()] if self.busy() and self.is_live else []

    def read(self) -> np.ndarray | None:
        block = self._open.read()
        return None if block is None else self.samples_in(block)

    def samples_in(self, block: np.ndarray) -> np.ndarray:
        """Take this source's channels out of float32 (samples, channels), as complex64."""
        if self.sound or block.shape[1] == 1:
            return block[:, self.channel].astype(np.complex64)
        return np.ascontiguousarray(block[:, self.channel : self.channel + 2]).view("F").ravel()

    def tried(self) -> str:
        channels, kind = self._open.channels, "sound" if self.sound else "I and Q"
        if channels > (1 if self.sound else 2):
            kind += f" from channel {self.channel + 1} of {channels}"
        part = "from the end of" if self._open.lost_start else "of"
        return f"{part} {self.path!r}, read as {kind} in {self._open.encoding}"
