"""Carrying frames through a bare sample stream whose delay is unknown and may slip.

First a probe is sent until some of it is recognised, which gives the offset. Then follow a
preamble and segments of frames, each closed by a marker. A segment is passed on only once its
marker has come back in the right place; otherwise all that is under way is dropped.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...contract.batch import Batch, Message
from ...modem.side_information import esn0_db_of, noise_variance, told_esn0_db
from .sounding import PREAMBLE_LENGTH, ChannelEstimate, find, known_samples, measure

_PROBE_KEPT = 1 << 20
_GAIN_JUMP = 0.5  # five times what noise does to a marker's gain


class _Segment(NamedTuple):
    start: int
    end: int
    messages: list[Message]
    marker: np.ndarray


class Aligner:
    """Sends frames through `write`, and finds them again in the samples given to `take`.

    A position is the count of the samples that were sent before it.
    """

    def __init__(self, write: Callable[[np.ndarray], None], is_complex: bool) -> None:
        self._write, self._is_complex = write, is_complex
        self._random = np.random.default_rng()  # unseeded, so that no earlier run's tail matches
        self._segments: deque[_Segment] = deque()
        self._probe = self._buffer = np.empty(0, np.float32)
        self._returned: int | None = None  # the position of the buffer's end, once it is known
        self._sent = 0
        self.estimate: ChannelEstimate | None = None
        self.preamble_symbols = self.flush_symbols = 0
        self.realignments = self.lost_frames = self.gain_jumps = 0

    @property
    def under_way(self) -> bool:
        """Whether anything that was sent is still awaited."""
        return bool(self._segments) or len(self._probe) > 0

    @property
    def held(self) -> int:
        """The number of samples inside the other program, or 0 while the offset is unknown."""
        return 0 if self._returned is None else self._sent - self._returned

    def align(self) -> None:
        """Begin the search for the offset, unless it is known or sought."""
        if self._returned is None and not len(self._probe):
            self.pad(PREAMBLE_LENGTH)

    def pad(self, length: int) -> None:
        """Send filler, which is more of the probe while the offset is sought."""
        samples = known_samples(self._random, length)
        self._send(samples)
        if self._returned is None:
            self._probe = np.concatenate([self._probe, samples])[-_PROBE_KEPT:]
            self.preamble_symbols += length
        else:
            self.flush_symbols += length

    def send(self, messages: list[Message]) -> None:
        """Send the batches among these as one segment. Needs an estimate."""
        assert self.estimate is not None
        self._send_segment(messages, self.estimate.marker_length)

    def take(self, samples: np.ndarray) -> list[Message]:
        """Return the messages that these samples complete, with gain and phase taken out."""
        self._buffer = np.concatenate([self._buffer, np.nan_to_num(samples, posinf=0, neginf=0)])
        if self._returned is None:
            self._search()
            return []
        self._returned += len(samples)
        done: list[Message] = []
        aligned = self._returned <= self._sent
        while aligned and self._segments and self._segments[0].end <= self._returned:
            aligned = self._receive_segment(done, self._returned - len(self._buffer))
        if not aligned:
            return done + self._lose_alignment()
        needed = self._returned - self._segments[0].start if self._segments else 0
        self._buffer = self._buffer[len(self._buffer) - max(needed, 0) :]
        return done

    def _send(self, samples: np.ndarray) -> None:
        self._write(samples)
        self._sent += len(samples)

    def _send_segment(self, messages: list[Message], marker_length: int) -> None:
        start, marker = self._sent, known_samples(self._random, marker_length)
        frames = [message.data.ravel() for message in messages if isinstance(message, Batch)]
        self._send(np.concatenate([*frames, marker]))
        self._segments.append(_Segment(start, self._sent, messages, marker))
        self.preamble_symbols += marker_length

    def _search(self) -> None:
        self._buffer = self._buffer[-PREAMBLE_LENGTH:]
        if len(self._buffer) < PREAMBLE_LENGTH or not len(self._probe):
            return
        start = find(self._buffer, self._probe)
        if start is not None:
            self._returned = self._sent - len(self._probe) + start + PREAMBLE_LENGTH
            self._probe = self._probe[:0]
            # The match may have been in part stale samples, so the channel is measured anew.
            self._send_segment([], PREAMBLE_LENGTH)

    def _receive_segment(self, done: list[Message], buffer_start: int) -> bool:
        """Add the oldest segment's messages to `done`. Returns whether its marker was in place."""
        start, end, messages, marker = self._segments[0]
        samples = self._buffer[start - buffer_start : end - buffer_start]
        measured = measure(samples[-len(marker) :], marker)
        if measured is None:
            return False
        self._segments.popleft()
        if self.estimate is None:
            self.estimate = ChannelEstimate(self._is_complex)
        elif abs(measured.gain / self.estimate.gain - 1) > _GAIN_JUMP:
            self.gain_jumps += 1
        self.estimate.add(measured)
        for message in messages:
            if isinstance(message, Batch):
                frames, samples = np.split(samples, [message.data.size])
                message = _as_received(message, frames, self.estimate)
            done.append(message)
        return True

    def _lose_alignment(self) -> list[Message]:
        """Drop the frames under way. Their notes go on, so that the ARQ finds out."""
        messages = [message for segment in self._segments for message in segment.messages]
        self.lost_frames += sum(len(message) for message in messages if isinstance(message, Batch))
        self.realignments += 1
        self._segments.clear()
        self._buffer = self._buffer[:0]
        self._returned = self.estimate = None
        return [message for message in messages if not isinstance(message, Batch)]


def _as_received(sent: Batch, samples: np.ndarray, estimate: ChannelEstimate) -> Batch:
    with np.errstate(over="ignore", invalid="ignore"):
        frames = samples.reshape(sent.data.shape) * np.complex64(1 / estimate.gain)
    if sent.data.dtype.kind != "c":
        frames = np.ascontiguousarray(frames.real)
    # The noise need not be Gaussian, so whatever model an earlier channel named no longer holds.
    meta = {key: value for key, value in sent.meta.items() if key not in ("channel", "esn0_db")}
    esn0_db = _with_earlier_noise(estimate.esn0_db, told_esn0_db(sent))
    if np.ndim(esn0_db):
        return sent.replace(frames, columns={**sent.columns, "esn0_db": esn0_db}, meta=meta)
    return sent.replace(frames, meta=meta | {"esn0_db": float(esn0_db)})


def _with_earlier_noise(esn0_db: float, earlier_db: np.ndarray | float | None) -> np.ndarray:
    earlier = 0.0 if earlier_db is None else noise_variance(earlier_db)
    return esn0_db_of(noise_variance(esn0_db) + earlier)
