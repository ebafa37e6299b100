"""The base class of the blocks that take samples in, which decides when to stop listening."""

import logging
from typing import Any

import numpy as np

from ..contract import ANY, NOTES, Batch, Block, Note, param
from ..endpoints.transfer import COMPLETE
from .front_end import FrontEnd, without_bad_samples
from .iq import END, IQ, TRIED, as_row, rate_param
from .survey import Survey
from .waiting import WaitTimer

log = logging.getLogger("polarharq")

_CHECK_SECONDS = 0.05


class IqSource(Block):
    """Emits samples until they end, the file is complete, or no burst has come for too long.

    They leave with no bad samples, tuned, and at the sender's rate. The report has their level,
    clipping and band as they came.

    Both inputs are feedback: `heard` takes what the header decoder finds, and `status` the notes of
    the file's sink. A subclass defines `read` and `tried`.
    """

    inputs = {"heard": ANY, "status": NOTES}
    outputs = {"out": IQ}
    untrusted = True

    rate: float | None = rate_param()
    own_rate: float | None = rate_param("samples a second as they come [default: rate]")
    tune: float = param(0.0, "Hz by which the signal lies too high")
    sound: bool = param(False, "the samples are sound, and not I and Q")
    patience: float = param(120.0, "seconds to wait for a burst", minimum=0.1)
    linger: float = param(2.0, "seconds of quiet that end a complete, live transfer", minimum=0)
    replies: bool = param(False, "this end replies, so it still decodes while it lingers")

    def read(self) -> np.ndarray | None:
        """Return the complex64 samples that are ready, without waiting, or None at their end."""
        raise NotImplementedError

    def tried(self) -> str:
        """Say where the samples came from and how they were read, for when nothing is found."""
        raise NotImplementedError

    @property
    def is_live(self) -> bool:
        """Whether the samples have no end of their own."""
        return True

    def front_end(self) -> FrontEnd:
        """Make what tunes and resamples this source's samples, or raise a ValueError."""
        own = self.own_rate or self.rate
        if self.tune and not own:
            raise ValueError("--tune is in Hz, so it needs the sample rate: give --rate")
        step = own / self.rate if own and self.rate else 1
        return FrontEnd(step, self.tune / (own or 1), self.sound, may_skip=not self.replies)

    def start(self) -> None:
        self._front_end = self.front_end()
        self._survey = Survey(self.own_rate or self.rate, self.sound)
        self._quiet = WaitTimer(self.clock)
        self._heard = self._complete = self._sender_done = self._ended = False

    def busy(self) -> bool:
        return not self._ended

    def receive(self, port: str, batch: Batch) -> None:
        self._quiet.restart()
        self._heard = True

    def receive_note(self, port: str, note: Note) -> None:
        if port == "status":
            self._complete |= note.kind == COMPLETE
        else:
            self._quiet.restart()
            self._heard, self._sender_done = True, note.kind == END

    def step(self) -> float | None:
        if self._ended:
            return None
        quiet = self._quiet.tick()
        done = self._complete and (self._sender_done or quiet >= self.linger or not self.is_live)
        given_up = self.is_live and quiet >= self.patience
        samples = None if done or given_up else self.read()
        if samples is None:
            if given_up and self._heard and not self._complete:
                log.warning("no burst has come for %g s", self.patience)
            self._end(f" in {self.patience:g} s" if given_up else "")
            return None
        if not len(samples):
            return _CHECK_SECONDS
        samples, bad = without_bad_samples(samples)
        self._survey.add(samples, bad)
        # A one-way sender goes on after the file is complete, and fails if nobody reads.
        if (self.replies or not self._complete) and len(samples := self._front_end(samples)):
            self.emit(as_row(samples, sample_rate=self.rate))
        return 0.0

    def report(self) -> dict[str, Any]:
        return self._survey.figures() | {"read_as": self.tried()}

    def _end(self, waited: str) -> None:
        """Stop reading, and tell the receiver what the samples were."""
        figures, (measured, cause) = self.report(), self._survey.describe(self.tune)
        text = f"{figures['samples']:,} samples{waited} {self.tried()}{measured}"
        self.emit(Note(TRIED, figures | {"text": text, "cause": cause, COMPLETE: self._complete}))
        self._ended = True
