"""What the sources of samples share: when to stop listening."""

import logging

import numpy as np

from ..contract.batch import Batch, Note
from ..contract.block import Block
from ..contract.parameters import param
from ..contract.ports import ANY, NOTES
from ..endpoints.transfer import COMPLETE
from .iq import END, IQ, TRIED, as_row, rate_param

log = logging.getLogger("polarharq")

_CHECK_SECONDS = 0.05
_LONGEST_STEP = 0.5  # a longer pause is this process's, not the sender's


class IqSource(Block):
    """Emits samples until they end, the file is complete, or no burst has come for too long.

    Both inputs are feedback: `heard` takes what the header decoder finds, and `status` the notes of
    the file's sink. A subclass defines `read` and `tried`.
    """

    inputs = {"heard": ANY, "status": NOTES}
    outputs = {"out": IQ}
    untrusted = True

    rate: float | None = rate_param()
    patience: float = param(120.0, "seconds to wait for a burst", minimum=0.1)
    linger: float = param(
        2.0, "seconds of quiet after a complete file that end live samples", minimum=0
    )
    replies: bool = param(False, "this end replies, so it still decodes while it lingers")

    def read(self) -> np.ndarray | None:
        """The complex64 samples that are ready, without waiting, or None at their end."""
        raise NotImplementedError

    def tried(self) -> str:
        """Where the samples came from and how they were read, for when nothing is found."""
        raise NotImplementedError

    @property
    def is_live(self) -> bool:
        """Whether the samples have no end of their own."""
        return True

    def start(self) -> None:
        self._samples = 0
        self._quiet, self._last_step = 0.0, self.clock()
        self._heard = self._complete = self._farewell = self._ended = False

    def busy(self) -> bool:
        return not self._ended

    def receive(self, port: str, batch: Batch) -> None:
        self._quiet, self._heard = 0.0, True

    def receive_note(self, port: str, note: Note) -> None:
        if port == "status":
            self._complete |= note.kind == COMPLETE
        else:
            self._quiet, self._heard, self._farewell = 0.0, True, note.kind == END

    def step(self) -> float | None:
        if self._ended:
            return None
        now = self.clock()
        self._quiet += min(now - self._last_step, _LONGEST_STEP)
        self._last_step = now
        if self._complete and (self._farewell or self._quiet >= self.linger or not self.is_live):
            self._ended = True
            return None
        given_up = self.is_live and self._quiet >= self.patience
        samples = None if given_up else self.read()
        if samples is None:
            if given_up and self._heard and not self._complete:
                log.warning("no burst has come for %g s", self.patience)
            waited = f" in {self.patience:g} s" if given_up else ""
            self.emit(Note(TRIED, {"text": f"{self._samples:,} samples{waited} {self.tried()}"}))
            self._ended = True
            return None
        if not len(samples):
            return _CHECK_SECONDS
        self._samples += len(samples)
        # A one-way sender goes on after the file is complete, and fails if nobody reads.
        if self.replies or not self._complete:
            self.emit(as_row(samples, sample_rate=self.rate))
        return 0.0
