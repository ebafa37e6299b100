"""Carrying frames through a bare sample stream whose delay is unknown and may slip.

First a probe of random ±1 samples is sent until some of it is recognised, which gives the offset.
Then follow a preamble and segments of frames, each closed by a marker. The known samples also
measure gain and noise. A segment is passed on only once its marker has come back in the right
place; otherwise all that is under way is dropped.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...contract import Batch, Message
from ...modem.side_information import esn0_db_of, noise_variance, told_esn0_db

_PREAMBLE, _PROBE_KEPT = 4096, 1 << 20
# A match is scored as length × squared normalised correlation. Unrelated samples score about 1,
# and the right ones length × SNR / (1 + SNR).
_FOUND_SCORE = 50.0  # among a million offsets, chance passes this once in a million searches
_CONFIRMED_SCORE = 25.0
_MARKER_SCORE = 128.0  # what markers are sized for: six deviations clear of a false alarm
_CHANGE_DEVIATIONS = 5.0
_GAIN_JUMP = 0.5  # five times what noise does to a marker's gain


class Estimate(NamedTuple):
    """The gain, and the noise's power in a sample, as `length` known samples show them."""

    gain: complex
    noise: float
    length: int
    dimensions: int

    @property
    def esn0_db(self) -> float:
        return float(esn0_db_of(self.noise / abs(self.gain) ** 2 / self.dimensions))

    def updated(self, new: "Estimate") -> "Estimate":
        """Return the running average with a new estimate, or that alone after a clear change."""
        limit, gain, noise = _CHANGE_DEVIATIONS**2 / new.length, self.gain, self.noise
        gain_moved = abs(new.gain - gain) ** 2 > limit * noise
        if gain_moved or (new.noise - noise) ** 2 > limit * 2 / self.dimensions * noise**2:
            return new
        length = min(self.length + new.length, 2 * _PREAMBLE)
        gain += (new.gain - gain) * new.length / length
        noise += (new.noise - noise) * new.length / length
        return Estimate(gain, noise, length, self.dimensions)


class Aligner:
    """Sends frames through `write`, and finds them again in the samples given to `take`.

    A position is the count of the samples that were sent before it. `counts` is for the report.
    """

    def __init__(self, write: Callable[[np.ndarray], None]) -> None:
        self._write, self._sent = write, 0
        self._random = np.random.default_rng()  # unseeded, so that no earlier run's tail matches
        # Each segment under way, as its first position, its end, its messages and its marker.
        self._segments: deque[tuple[int, int, list[Message], np.ndarray]] = deque()
        self._probe = self._buffer = np.empty(0, np.float32)
        self._returned: int | None = None  # the position of the buffer's end, once it is known
        self.estimate: Estimate | None = None
        names = "preamble_symbols", "flush_symbols", "realignments", "lost_frames", "gain_jumps"
        self.counts = dict.fromkeys(names, 0)

    @property
    def under_way(self) -> bool:
        """Whether anything that was sent is still awaited."""
        return bool(self._segments) or len(self._probe) > 0

    @property
    def held(self) -> int:
        """The number of samples inside the other program, or 0 while the offset is unknown."""
        return 0 if self._returned is None else self._sent - self._returned

    def pad(self, length: int = _PREAMBLE) -> None:
        """Send filler, which is more of the probe while the offset is sought."""
        searching = self._returned is None
        samples = self._send_known(length, "preamble_symbols" if searching else "flush_symbols")
        if searching:
            self._probe = np.concatenate([self._probe, samples])[-_PROBE_KEPT:]

    def send(self, messages: list[Message]) -> None:
        """Send the batches among these as one segment, with a marker that outlasts the noise."""
        start, length = self._sent, _PREAMBLE
        if known := self.estimate:
            length = min(round(_MARKER_SCORE * (1 + known.noise / abs(known.gain) ** 2)), length)
        frames = [message.data.ravel() for message in messages if isinstance(message, Batch)]
        marker = self._send_known(length, "preamble_symbols", *frames)
        self._segments.append((start, self._sent, messages, marker))

    def take(self, samples: np.ndarray) -> list[Message]:
        """Return the messages that these samples complete, with gain and phase taken out."""
        self._buffer = np.concatenate([self._buffer, np.nan_to_num(samples, posinf=0, neginf=0)])
        if self._returned is None:
            self._search()
            return []
        self._returned += len(samples)
        done: list[Message] = []
        aligned = self._returned <= self._sent
        while aligned and self._segments and self._segments[0][1] <= self._returned:
            aligned = self._receive_segment(done, self._returned - len(self._buffer))
        if not aligned:
            return done + self._lose_alignment()
        needed = self._returned - self._segments[0][0] if self._segments else 0
        self._buffer = self._buffer[len(self._buffer) - max(needed, 0) :]
        return done

    def _send_known(self, length: int, counter: str, *before: np.ndarray) -> np.ndarray:
        """Send random ±1 samples after any others, and return them."""
        known = 1 - 2 * self._random.integers(2, size=length).astype(np.float32)
        self._write(samples := np.concatenate([*before, known]))
        self._sent += len(samples)
        self.counts[counter] += length
        return known

    def _search(self) -> None:
        """Look for the latest samples in the probe."""
        self._buffer = self._buffer[-_PREAMBLE:]
        if len(self._buffer) < _PREAMBLE or not len(self._probe):
            return
        latest, probe = self._buffer.astype(complex), self._probe.astype(float)
        spectrum = np.fft.fft(probe) * np.fft.fft(latest, len(probe)).conj()
        matches = np.abs(np.fft.ifft(spectrum)[: len(probe) - _PREAMBLE + 1]) ** 2
        if matches.max() > _FOUND_SCORE * np.vdot(latest, latest).real:
            self._returned = self._sent - len(self._probe) + int(matches.argmax()) + _PREAMBLE
            self._probe = self._probe[:0]
            self.send([])  # the match may be in part stale samples, so the channel is measured anew

    def _receive_segment(self, done: list[Message], buffer_start: int) -> bool:
        """Add the oldest segment's messages to `done`. Returns whether its marker was in place."""
        start, end, messages, marker = self._segments[0]
        samples, length = self._buffer[start - buffer_start : end - buffer_start], len(marker)
        heard = samples[-length:].astype(complex)
        gain = complex((heard * marker).mean())
        if abs(gain * length) ** 2 <= _CONFIRMED_SCORE * np.vdot(heard, heard).real:
            return False
        self._segments.popleft()
        noise = float(np.var(heard * marker, ddof=1))
        new = Estimate(gain, noise, length, 2 if np.iscomplexobj(samples) else 1)
        self.counts["gain_jumps"] += abs(gain / (self.estimate or new).gain - 1) > _GAIN_JUMP
        self.estimate = self.estimate.updated(new) if self.estimate else new
        for message in messages:
            if isinstance(message, Batch):
                frames, samples = np.split(samples, [message.data.size])
                message = _as_received(message, frames, self.estimate)
            done.append(message)
        return True

    def _lose_alignment(self) -> list[Message]:
        """Drop the frames under way. Their notes go on, so that the ARQ finds out."""
        messages = [message for segment in self._segments for message in segment[2]]
        self.counts["lost_frames"] += sum(len(m) for m in messages if isinstance(m, Batch))
        self.counts["realignments"] += 1
        self._segments.clear()
        self._buffer = self._buffer[:0]
        self._returned = self.estimate = None
        return [message for message in messages if not isinstance(message, Batch)]


def _as_received(sent: Batch, samples: np.ndarray, estimate: Estimate) -> Batch:
    """Return the batch with these samples, and with this channel's noise added to any earlier."""
    with np.errstate(over="ignore", invalid="ignore"):
        frames = samples.reshape(sent.data.shape) * np.complex64(1 / estimate.gain)
    if sent.data.dtype.kind != "c":
        frames = np.ascontiguousarray(frames.real)
    # The noise need not be Gaussian, so whatever model an earlier channel named no longer holds.
    meta = {key: value for key, value in sent.meta.items() if key not in ("channel", "esn0_db")}
    earlier = 0.0 if (told := told_esn0_db(sent)) is None else noise_variance(told)
    esn0_db = esn0_db_of(noise_variance(estimate.esn0_db) + earlier)
    if np.ndim(esn0_db):
        return sent.replace(frames, columns={**sent.columns, "esn0_db": esn0_db}, meta=meta)
    return sent.replace(frames, meta=meta | {"esn0_db": float(esn0_db)})
