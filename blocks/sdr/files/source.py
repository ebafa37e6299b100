"""The block that reads samples from a file or a pipe."""

import os
import select
from collections.abc import Sequence

import numpy as np

from ...contract.parameters import param
from ...endpoints.output_file import is_stream
from ..source import IqSource
from .capture import Capture
from .formats import FormatName


class IqFileSource(IqSource):
    """Reads a capture of any size: raw samples, WAV or SigMF. `-` is standard input."""

    path: str = param(help="the capture")
    format: FormatName | None = param(None, "what a sample is [default: as the name says]")

    def check(self) -> None:
        if not is_stream(self.path) or os.path.isdir(self.path):  # a pipe can be opened only once
            Capture(self.path, self.format).close()

    @property
    def is_live(self) -> bool:
        return not self._capture.file.seekable()

    def start(self) -> None:
        super().start()
        self._capture = Capture(self.path, self.format)

    def stop(self) -> None:
        self._capture.close()

    def wake_on(self) -> Sequence[int]:
        return [self._capture.file.fileno()] if self.busy() and self.is_live else []

    def read(self) -> np.ndarray | None:
        if self.is_live and not select.select([self._capture.file], [], [], 0)[0]:
            return np.zeros(0, np.complex64)
        if (block := self._capture.read()) is None:
            return None
        return (block.view(np.complex64) if block.shape[1] == 2 else block)[:, 0].astype(
            "F", copy=False
        )

    def tried(self) -> str:
        return f"of {self.path!r}, read as {self._capture.encoding}"
