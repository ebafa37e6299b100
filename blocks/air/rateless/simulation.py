"""A two-way rateless transfer in simulated time.

Time is a note that goes round the link, from the sender through both channels and back. Each such
tick lets a channel emit so many samples, and the sender emits the next once it has returned. So
whatever an end does on hearing some samples is done before the next ones are made.
"""

import io
import math
from typing import IO, Any

import numpy as np

from ...contract import SAMPLES, Batch, Block, Note, param
from ...sdr.filters import resample, sinc_bank
from ...sdr.iq import IQ, as_row
from ...support.limits import MAX_ESN0_DB
from ..waveform import HEADER_BYTES, TICK, RatelessWaveform
from .sender import RatelessSender

_MOST_TAPS = 1 << 20
_TICK_SAMPLES = 2048


class SimulatedSender(RatelessSender, stateless=False):
    """Sends random bytes, and keeps the simulated time."""

    outputs = {"out": SAMPLES}

    path = ""
    size: int = param(200_000, "bytes to send", minimum=0, maximum=2**29)
    seed: int = param(0, "seed of the bytes", minimum=0, maximum=2**64 - 1)

    def check(self) -> None:
        """Check nothing, since there is no file."""

    def start(self) -> None:
        super().start()
        self._samples, self._is_ticking = 0, False
        vars(self)["clock"] = lambda: self._samples / self.waveform.rate

    def receive_note(self, port: str, note: Note) -> None:
        if note.kind == TICK:
            self._samples, self._is_ticking = self._samples + note.meta["samples"], False

    def step(self) -> None:
        if not self._is_ticking:
            super().step()
            turn = round((self._turn_ends - self.clock()) * self.waveform.rate)
            self.emit(Note(TICK, {"samples": max(turn, _TICK_SAMPLES)}))
            self._is_ticking = True

    def report(self) -> dict[str, Any]:
        return super().report() | {"air_seconds": self.clock()}

    def _rewindable(self) -> IO[bytes]:
        return io.BytesIO(np.random.default_rng(self.seed).bytes(self.size))


class SharedBand(Block, stateless=False):
    """Adds the peer's turns, this end's `own` turns and noise, in simulated time.

    A tick on `in` emits so many samples, and is passed on. Whatever came since the last tick starts
    then. Both ends' signals meet the impulse response. Override `propagate` for another channel.
    """

    inputs = {"in": IQ, "own": IQ}
    outputs = {"out": IQ}

    waveform: RatelessWaveform = param(help="the waveform")
    esn0_db: float = param(
        15.0, "energy received for a payload symbol, over N0", minimum=-100, maximum=MAX_ESN0_DB
    )
    response: str | None = param(None, "a WAV file with an impulse response")
    clock_ppm: float = param(0.0, "how fast the receiver's clock is", minimum=-1e4, maximum=1e4)
    own_db: float = param(30.0, "this end's own signal over its peer's", minimum=-200, maximum=60)
    fade: tuple[float, float] = param((0, 0), "the start and seconds of a gap in the peer's signal")
    seed: int = param(0, "seed of the noise", minimum=0, maximum=2**64 - 1)

    def check(self) -> None:
        self._read_response()

    def start(self) -> None:
        self._random, self._taps = np.random.default_rng(self.seed), self._read_response()
        self._turns: dict[str, list[np.ndarray]] = {"in": [], "own": []}
        self._ahead, self._now = np.zeros(0, np.complex64), 0
        symbols = np.exp(2j * np.pi * self._random.random(self.waveform.capacity))
        burst = self.waveform.modulate(bytes(HEADER_BYTES), symbols.astype(np.complex64))
        self._taps *= np.linalg.norm(burst) / np.linalg.norm(self._echoed(burst))
        self._symbol_energy = float(np.linalg.norm(burst)) ** 2 / len(symbols)

    def propagate(self, samples: np.ndarray) -> np.ndarray:
        """Return one turn of the peer as it arrives, without noise and with the same energy."""
        stretch = 1 + 1e-6 * self.clock_ppm
        samples = self._echoed(samples)
        return resample(samples, sinc_bank(), 0, 1 / stretch, int(len(samples) * stretch))

    def receive(self, port: str, batch: Batch) -> None:
        self._turns[port].append(batch.data.ravel())

    def receive_note(self, port: str, note: Note) -> None:
        if (port, note.kind) != ("in", TICK):
            return
        if peer := self._turns["in"]:
            samples = self.propagate(np.concatenate(peer))
            first, length = (round(seconds * self.waveform.rate) for seconds in self.fade)
            samples[max(first - self._now, 0) : max(first + length - self._now, 0)] = 0
            self._add(samples)
        if own := self._turns["own"]:
            self._add(self._echoed(np.concatenate(own)) * 10 ** (self.own_db / 20))
        self._turns, count = {"in": [], "own": []}, note.meta["samples"]
        noise = self._random.standard_normal(2 * count, np.float32).view(np.complex64)
        self._add(noise * math.sqrt(self._symbol_energy / 2 * 10 ** (self.esn0_db / -10)))
        heard, self._ahead, self._now = self._ahead[:count], self._ahead[count:], self._now + count
        self.emit(
            as_row(
                heard.real.astype(np.complex64) if self.waveform.is_sound else heard,
                sample_rate=self.waveform.rate,
            )
        )
        self.emit(note)

    def report(self) -> dict[str, Any]:
        return {"esn0_db": self.esn0_db}

    def _add(self, samples: np.ndarray) -> None:
        if (lacking := len(samples) - len(self._ahead)) > 0:
            self._ahead = np.pad(self._ahead, (0, lacking))
        self._ahead[: len(samples)] += samples

    def _echoed(self, samples: np.ndarray) -> np.ndarray:
        from scipy.signal import oaconvolve  # slow to import

        return oaconvolve(samples, self._taps).astype(np.complex64)

    def _read_response(self) -> np.ndarray:
        """Return the first channel of the response's file, at the waveform's rate."""
        if self.response is None:
            return np.ones(1, np.float32)
        import soundfile
        from scipy.signal import resample_poly

        try:
            taps, rate = soundfile.read(self.response, _MOST_TAPS, dtype="float32", always_2d=True)
        except soundfile.SoundFileError as error:
            raise ValueError(f"cannot read the impulse response: {error}") from None
        if not 0 < np.abs(taps[:, 0]).sum() < np.inf:
            raise ValueError(
                f"{self.response!r} holds only silence, or values that are not numbers"
            )
        return resample_poly(taps[:, 0], round(self.waveform.rate), rate)
