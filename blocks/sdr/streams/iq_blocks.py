"""Samples to and from GNU Radio's ZeroMQ blocks, or any program that speaks as they do."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...contract.batch import Batch, Note
from ...contract.parameters import param
from ...contract.ports import NOTES
from ...endpoints.transfer import COMPLETE
from ...support.errors import RunError
from ..iq import IQ, rate_param
from ..source import IqSource
from .stream import RETRY_SECONDS, StreamBlock

log = logging.getLogger("polarharq")

_TAIL_SAMPLES = 8192  # push a burst's end out of the filters of the other program
_FILL_SECONDS = 0.05
_SILENT_SECONDS = 3.0
_LAST_SECONDS = 1.0
_PATIENCE_USED = 0.9  # the ARQ has the same patience, but this block knows the cause


class IqStreamSource(IqSource, StreamBlock):
    """Takes complex64 samples from a ZMQ PUSH Sink, which binds."""

    address: str = param(help="where the samples come from")
    patience = 120.0

    def check(self) -> None:
        self._check_address(self.address, bind=False)

    def start(self) -> None:
        IqSource.start(self)
        StreamBlock.start(self)

    def _open_streams(self) -> None:
        self._reader = self._open_reader(self.address, bind=False)

    def wake_on(self) -> Sequence[Any]:
        return [self._reader.socket]

    def read(self) -> np.ndarray:
        return self._reader.read().astype(np.complex64, copy=False)

    def tried(self) -> str:
        hint = "" if self._reader.count else " (does a ZMQ PUSH Sink bind there?)"
        return f"from {self.address}{hint}"


class IqStreamSink(StreamBlock):
    """Gives complex64 samples to a ZMQ PULL Source, which connects. A slow one holds it back.

    With a `rate`, silence fills the time between bursts, since a radio must never run dry.
    """

    inputs = {"in": IQ}
    outputs = {}

    address: str = param(help="where the samples go; bound here")
    rate: float | None = rate_param()
    patience = 120.0

    def check(self) -> None:
        self._check_address(self.address, bind=True)

    def _open_streams(self) -> None:
        self._writer = self._open_writer(self.address, bind=True)
        self._filled_until = 0.0
        self._needs_tail = self._input_ended = self._said_waiting = False

    def wants(self, port: str) -> bool:
        return not self._writer.queued

    def busy(self) -> bool:
        return self._needs_tail or not self._writer.drained

    def receive(self, port: str, batch: Batch) -> None:
        self._put(batch.data)
        self._needs_tail = True

    def end_of_input(self) -> None:
        self._input_ended = True

    def step(self) -> float | None:
        if not self._writer.queued:
            self._fill()
        if self._writer.send():
            self._restart_waiting()
        self._count_waiting(not self._writer.drained)
        if self._waited >= _SILENT_SECONDS and not (self._writer.sent or self._said_waiting):
            log.warning("waiting for a ZMQ PULL Source to take samples at %s", self.address)
            self._said_waiting = True
        if not self.busy():
            return _FILL_SECONDS / 4 if self.rate and not self._input_ended else None
        self._require_reader()
        return RETRY_SECONDS

    def report(self) -> dict[str, Any]:
        return {"samples": self._writer.sent}

    def _put(self, samples: np.ndarray) -> None:
        self._writer.put(samples)
        if self.rate:
            self._filled_until = max(self._filled_until, self.clock()) + samples.size / self.rate

    def _fill(self) -> None:
        if self.rate and not self._input_ended:
            if self._filled_until < self.clock() + _FILL_SECONDS:
                self._put(np.zeros(min(int(self.rate * _FILL_SECONDS) + 1, 1 << 22), np.complex64))
        elif self._needs_tail:
            self._put(np.zeros(_TAIL_SAMPLES, np.complex64))
        self._needs_tail = False

    def _require_reader(self) -> None:
        if self._waited >= _PATIENCE_USED * self.patience:
            raise RunError(
                f"nothing took samples at {self.address} for {self._waited:.3g} s: is a ZMQ PULL "
                "Source running, and does it connect there, not bind?"
            )


class IqLinkSink(IqStreamSink):
    """The same at an end of a two-way transfer. Once `status` says that the file is complete, the
    other end may leave, so what it does not take is dropped.
    """

    inputs = {"in": IQ, "status": NOTES}

    _complete = _deserted = False

    def wants(self, port: str) -> bool:
        return port == "status" or self._deserted or super().wants(port)

    def busy(self) -> bool:
        return not self._deserted and super().busy()

    def receive(self, port: str, batch: Batch) -> None:
        if not self._deserted:
            super().receive(port, batch)

    def receive_note(self, port: str, note: Note) -> None:
        self._complete |= port == "status" and note.kind == COMPLETE

    def _require_reader(self) -> None:
        if self._complete:
            self._deserted = self._waited >= _LAST_SECONDS
        else:
            super()._require_reader()
