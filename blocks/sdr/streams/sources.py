"""The blocks that take samples from GNU Radio, or from any program that speaks as it does."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...contract import SAMPLES, Batch, param
from ...support.errors import RunError
from ...support.limits import MAX_ESN0_DB
from ..source import IqSource
from .sockets import INWARD_ADDRESS, StreamBlock

log = logging.getLogger("polarharq")

_CHECK_SECONDS = 0.1


class _StreamSource(StreamBlock):
    """A block that reads one stream."""

    address: str = param(INWARD_ADDRESS, "where the samples come from")
    bind: bool = param(False, "listen at the address, instead of calling it")

    def check(self) -> None:
        self._check_address(self.address, self.bind)

    def _open_streams(self) -> None:
        self._reader = self._open_reader(self.address, self.bind)

    def wake_on(self) -> Sequence[Any]:
        return [self._reader.socket]


class GnuRadioSource(_StreamSource):
    """Takes samples from GNU Radio's ZMQ PUSH Sink or PUB Sink, and numbers them as frames.

    Such a stream has no end of its own: it ends after `frames`, or else once it falls idle.
    """

    inputs = {}
    outputs = {"out": SAMPLES}

    width: int | None = param(None, "samples a frame [default: any]", minimum=1, maximum=2**24)
    frames: int | None = param(None, "end after this many frames", minimum=1)
    idle: float = param(2.0, "seconds of silence that end a stream with no `frames`", minimum=0.01)
    esn0_db: float | None = param(
        None, "Es/N0 in dB to tell a demodulator", minimum=-MAX_ESN0_DB, maximum=MAX_ESN0_DB
    )

    def check(self) -> None:
        super().check()
        if self.frames is not None and self.width is None:
            raise ValueError("a number of frames needs their width")

    def start(self) -> None:
        super().start()
        self._rest, self._framed, self._ended = np.empty(0, self.item_type), 0, False

    def busy(self) -> bool:
        return not self._ended

    def step(self) -> float | None:
        if self._ended:
            return None
        if len(samples := self._reader.read()):
            self._wait.restart()
            self._emit_frames(np.concatenate([self._rest, samples]))
            return 0.0
        waited = self._wait.tick()
        if self._reader.count and self.frames is None:
            self._ended = waited >= self.idle
            if self._ended and len(self._rest):
                log.warning("the last %d samples did not fill a frame", len(self._rest))
        elif waited >= self.patience:
            after = f", after {self._framed} of {self.frames} frames" if self._reader.count else ""
            raise RunError(
                f"no samples came from {self.address} for {self.patience:g} s{after}: is a ZMQ "
                f"{self.pattern.upper()} Sink running there, and does just one end bind?"
            )
        return min(_CHECK_SECONDS, self.idle)

    def report(self) -> dict[str, Any]:
        counts = {"samples": self._reader.count, "lost": self._reader.lost}
        return counts | {"frames": self._framed, "left_over": len(self._rest)}

    def _emit_frames(self, samples: np.ndarray) -> None:
        width = self.width or len(samples)
        count = min(len(samples) // width, (self.frames or 1 << 62) - self._framed)
        self._rest = samples[count * width :]
        if count:
            frames = samples[: count * width].reshape(count, width)
            meta = {} if self.esn0_db is None else {"esn0_db": self.esn0_db}
            self.emit(Batch(frames, np.arange(count) + self._framed, meta=meta))
        self._framed += count
        self._ended = self._framed == self.frames


class IqStreamSource(IqSource, _StreamSource):
    """Takes complex64 samples from a ZMQ PUSH Sink, which binds."""

    patience = 120.0

    def start(self) -> None:
        IqSource.start(self)
        StreamBlock.start(self)

    def read(self) -> np.ndarray:
        return self._reader.read().astype(np.complex64, copy=False)

    def tried(self) -> str:
        hint = "" if self._reader.count else " (does a ZMQ PUSH Sink bind there?)"
        return f"from {self.address}{hint}"
