"""Finding known samples in what a channel returns, and measuring the channel by them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...modem.side_information import esn0_db_of

PREAMBLE_LENGTH = 4096

# A match is scored as length × squared normalised correlation. Unrelated samples score about 1,
# and the right ones length × SNR / (1 + SNR).
_FOUND_SCORE = 50.0  # among a million offsets, chance passes this once in a million searches
_CONFIRMED_SCORE = 25.0
_MARKER_SCORE = 128.0  # what markers are sized for: six deviations clear of a false alarm
_AVERAGED_SAMPLES = 2 * PREAMBLE_LENGTH
_CHANGE_DEVIATIONS = 5.0


class Measurement(NamedTuple):
    """The gain, and the noise's power in a sample, as `length` known samples show them."""

    gain: complex
    noise: float
    length: int


def known_samples(random: np.random.Generator, length: int) -> np.ndarray:
    return 1 - 2 * random.integers(2, size=length).astype(np.float32)


def find(received: np.ndarray, sent: np.ndarray) -> int | None:
    """Return where in `sent` the shorter `received` starts, if it is a noisy copy of some part."""
    size = 1 << len(sent).bit_length()
    received = received.astype(np.complex128)
    spectrum = np.fft.fft(sent.astype(np.float64), size) * np.fft.fft(received, size).conj()
    match = np.abs(np.fft.ifft(spectrum)[: len(sent) - len(received) + 1]) ** 2
    best = int(match.argmax())
    return best if match[best] > _FOUND_SCORE * _energy(received) else None


def measure(received: np.ndarray, sent: np.ndarray) -> Measurement | None:
    """Measure gain and noise, or return None unless `received` is a noisy copy of `sent`."""
    received, length = received.astype(np.complex128), len(sent)
    gain = complex((received * sent).mean())
    if abs(gain * length) ** 2 <= _CONFIRMED_SCORE * _energy(received):
        return None
    return Measurement(gain, _energy(received - gain * sent) / (length - 1), length)


class ChannelEstimate:
    """The average of the latest measurements, begun afresh when the channel has clearly changed."""

    def __init__(self, is_complex: bool) -> None:
        self._dimensions = 2 if is_complex else 1
        self._recent: deque[Measurement] = deque()
        self.gain, self._noise = 1 + 0j, 0.0

    def add(self, new: Measurement) -> None:
        if self._differs(new):
            self._recent.clear()
        self._recent.append(new)
        while sum(old.length for old in self._recent) > _AVERAGED_SAMPLES:
            self._recent.popleft()
        gains, noises, lengths = zip(*self._recent, strict=True)
        self.gain = complex(np.average(gains, weights=lengths))
        self._noise = float(np.average(noises, weights=lengths))

    @property
    def esn0_db(self) -> float:
        return float(esn0_db_of(self._relative_noise / self._dimensions))

    @property
    def marker_length(self) -> int:
        """The number of samples that is enough to confirm the alignment in this noise."""
        return min(round(_MARKER_SCORE * (1 + self._relative_noise)), PREAMBLE_LENGTH)

    @property
    def _relative_noise(self) -> float:
        return self._noise / abs(self.gain) ** 2

    def _differs(self, new: Measurement) -> bool:
        limit = _CHANGE_DEVIATIONS**2 / new.length
        gain_moved = abs(new.gain - self.gain) ** 2 > limit * self._noise
        noise_moved = (new.noise - self._noise) ** 2 > limit * 2 / self._dimensions * self._noise**2
        return gain_moved or noise_moved


def _energy(samples: np.ndarray) -> float:
    return float((samples.real**2 + samples.imag**2).sum())
