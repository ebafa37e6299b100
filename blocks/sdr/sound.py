"""Samples as sound: on a carrier, through a loudspeaker and a microphone."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..contract import Batch, Block, param
from ..support.errors import RunError, failing_as
from .filters import Mixer
from .iq import IQ, SOUND_RATE
from .source import IqSource

_LATENCY = 0.2  # seconds: enough that a busy process leaves no hole in a burst
_QUEUED_SECONDS = 1.0
_CHECK_SECONDS = 0.02
_MOST_RECORDED_BYTES = 1 << 26


class Upconverter(Block, stateless=False):
    """Moves the signal up to a carrier, and keeps its real part at the same power."""

    inputs = {"in": IQ}
    outputs = {"out": IQ}

    carrier: float = param(0.1, "as a share of the sample rate", minimum=0, maximum=0.5)

    def start(self) -> None:
        self._mixer = Mixer(self.carrier, 2**0.5)

    def process(self, batch: Batch) -> Batch:
        return batch.replace(self._mixer(batch.data.ravel()).real.astype(np.complex64)[None])


class Downconverter(Upconverter, stateless=False):
    """Moves the real part down from a carrier. The detector's filter removes the mirror image."""

    def process(self, batch: Batch) -> Batch:
        return batch.replace(self._mixer(batch.data.real.ravel()).conj()[None])


class _SoundDevice(Block):
    """A block that uses one channel of a sound device.

    The device's thread shares only `_buffer`, which holds float32. One side appends, and the other
    deletes from the front, so no lock is needed.
    """

    device: str = param("", "part of the device's name, or its number [default: the system's]")

    def check(self) -> None:
        if find_spec("sounddevice") is None:
            raise ValueError("sound needs the sounddevice library: install polarharq[audio]")

    def stop(self) -> None:
        self._stream.close()

    def _open(self, kind: str, rate: float, exchange: Callable[..., None]) -> None:
        """Open the stream, but do not start it yet: the other blocks may first compile for long."""
        self._buffer = bytearray()
        device = int(self.device) if self.device.isdecimal() else self.device or None
        # PortAudio may be missing, so its own kind of error cannot be named.
        with failing_as(f"cannot open audio:{self.device}", RunError, Exception):
            import sounddevice

            self._stream = getattr(sounddevice, kind)(
                rate, 0, device, channels=1, dtype="float32", latency=_LATENCY, callback=exchange
            )

    def _require_running(self) -> None:
        with failing_as("cannot start the sound device", RunError, Exception):
            if self._stream.stopped:
                self._stream.start()
        if not self._stream.active:
            raise RunError("the sound device has stopped: was it unplugged?")

    def _take(self, size: int) -> bytearray:
        data = self._buffer[:size]
        del self._buffer[: len(data)]
        return data


class SoundSource(IqSource, _SoundDevice):
    """Records one channel of a sound device."""

    rate = SOUND_RATE
    sound = True

    def start(self) -> None:
        super().start()
        self._open("RawInputStream", self.own_rate or self.rate or SOUND_RATE, self._record)

    def read(self) -> np.ndarray:
        self._require_running()
        return np.frombuffer(self._take(len(self._buffer)), np.float32).astype(np.complex64)

    def tried(self) -> str:
        return f"from audio:{self.device}"

    def _record(self, data: Any, *_: Any) -> None:
        if len(self._buffer) < _MOST_RECORDED_BYTES:
            self._buffer.extend(data[:])


class SoundSink(_SoundDevice):
    """Plays the real part on one channel of a sound device, and silence between bursts."""

    inputs = {"in": IQ}
    outputs = {}

    rate: float = param(SOUND_RATE, "samples a second", minimum=1, maximum=1e7)

    def start(self) -> None:
        self._played = 0
        self._open("RawOutputStream", self.rate, self._play)
        self._buffer.extend(bytes(4 * int(self.rate * _LATENCY)))

    def wants(self, port: str) -> bool:
        return len(self._buffer) < 4 * self.rate * _QUEUED_SECONDS

    def busy(self) -> bool:
        return bool(self._buffer)

    def process(self, batch: Batch) -> None:
        self._buffer.extend(np.clip(batch.data.real, -1, 1).tobytes())

    def end_of_input(self) -> None:
        # The device's own buffer must be played too before it is closed.
        self._buffer.extend(bytes(4 * int(self.rate * (self._stream.latency + _LATENCY))))

    def step(self) -> float | None:
        self._require_running()
        return _CHECK_SECONDS if self.busy() else None

    def report(self) -> dict[str, Any]:
        return {"samples": self._played}

    def _play(self, out: Any, *_: Any) -> None:
        data = self._take(len(out))
        out[:] = data.ljust(len(out), b"\0")
        self._played += len(data) // 4
