"""Samples as sound: on a carrier, through a loudspeaker and a microphone."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..contract.batch import Batch
from ..contract.block import Block
from ..contract.parameters import param
from ..support.errors import RunError
from .filters import shifted
from .iq import IQ
from .source import IqSource

SOUND_RATE = 48_000.0
_LATENCY = 0.2  # seconds: enough that a busy process leaves no hole in a burst
_QUEUED_SECONDS = 1.0
_CHECK_SECONDS = 0.02
_MOST_RECORDED_BUFFERS = 4096


class Upconverter(Block, stateless=False):
    """Moves the signal up to a carrier, and keeps its real part at the same power."""

    inputs = {"in": IQ}
    outputs = {"out": IQ}

    carrier: float = param(0.1, "as a share of the sample rate", minimum=0, maximum=0.5)

    def start(self) -> None:
        self._samples = 0

    def process(self, batch: Batch) -> Batch:
        first, self._samples = self._samples, self._samples + batch.data.size
        return batch.replace(self._moved(batch.data.ravel(), first)[None])

    def _moved(self, samples: np.ndarray, first: int) -> np.ndarray:
        return shifted(samples, self.carrier, first, 2**0.5).real.astype(np.complex64)


class Downconverter(Upconverter, stateless=False):
    """Moves the real part down from a carrier. The detector's filter removes the mirror image."""

    def _moved(self, samples: np.ndarray, first: int) -> np.ndarray:
        return shifted(samples.real, -self.carrier, first, 2**0.5)


class SoundSource(IqSource):
    """Records one channel of a sound device."""

    device: str = param("", "part of the device's name, or its number [default: the system's]")
    rate = SOUND_RATE

    def check(self) -> None:
        _require_library()

    def start(self) -> None:
        super().start()
        self._recorded: deque[np.ndarray] = deque(maxlen=_MOST_RECORDED_BUFFERS)
        self._stream = _open("InputStream", self.device, self.rate or SOUND_RATE, self._record)

    def stop(self) -> None:
        self._stream.close()

    def read(self) -> np.ndarray:
        _require_running(self._stream)
        parts = [self._recorded.popleft() for _ in range(len(self._recorded))]
        return np.concatenate([np.zeros(0, np.complex64), *parts])

    def tried(self) -> str:
        return f"from audio:{self.device} at {self.rate:g} Hz"

    def _record(self, samples: np.ndarray, *_: Any) -> None:
        self._recorded.append(samples[:, 0].copy())


class SoundSink(Block):
    """Plays the real part on one channel of a sound device, and silence between bursts."""

    inputs = {"in": IQ}
    outputs = {}

    device: str = param("", "part of the device's name, or its number [default: the system's]")
    rate: float = param(SOUND_RATE, "samples a second", minimum=1, maximum=1e7)

    def check(self) -> None:
        _require_library()

    def start(self) -> None:
        self._queue: deque[np.ndarray] = deque()
        self._put = self._played = 0
        self._stream = _open("OutputStream", self.device, self.rate, self._play)
        self._add(np.zeros(int(self.rate * _LATENCY), np.float32))

    def stop(self) -> None:
        self._stream.close()

    def wants(self, port: str) -> bool:
        return self._put - self._played < self.rate * _QUEUED_SECONDS

    def busy(self) -> bool:
        return self._played < self._put

    def process(self, batch: Batch) -> None:
        self._add(np.clip(batch.data.real.ravel(), -1, 1))

    def end_of_input(self) -> None:
        # The device's own buffer must be played too before it is closed.
        self._add(np.zeros(int(self.rate * (self._stream.latency + _LATENCY)), np.float32))

    def step(self) -> float | None:
        _require_running(self._stream)
        return _CHECK_SECONDS if self.busy() else None

    def report(self) -> dict[str, Any]:
        return {"samples": self._played}

    def _add(self, samples: np.ndarray) -> None:
        self._queue.append(samples)
        self._put += len(samples)

    def _play(self, out: np.ndarray, *_: Any) -> None:
        """Runs in the device's thread, which alone takes from the queue's front."""
        rest = out[:, 0]
        while len(rest) and self._queue:
            samples = self._queue.popleft()
            count = min(len(samples), len(rest))
            rest[:count], rest = samples[:count], rest[count:]
            if count < len(samples):
                self._queue.appendleft(samples[count:])
            self._played += count
        rest[:] = 0


def _require_library() -> None:
    if find_spec("sounddevice") is None:
        raise ValueError("sound needs the sounddevice library: install polarharq[audio]")


def _open(kind: str, device: str, rate: float, callback: Any) -> Any:
    """The stream, not yet started: the other blocks may first compile for long."""
    with _named_failure(f"cannot open audio:{device}"):
        import sounddevice

        chosen = int(device) if device.isdecimal() else device or None
        return getattr(sounddevice, kind)(
            rate, device=chosen, channels=1, dtype="float32", latency=_LATENCY, callback=callback
        )


def _require_running(stream: Any) -> None:
    with _named_failure("cannot start the sound device"):
        if stream.stopped:
            stream.start()
    if not stream.active:
        raise RunError("the sound device has stopped: was it unplugged?")


@contextmanager
def _named_failure(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # PortAudio may be missing, so its own error cannot be named here
        raise RunError(f"{what}: {error}") from None
