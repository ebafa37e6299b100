"""Blocks for a receiver with a chain for each waveform, of which one hears bursts at a time."""

from ..contract import ANY, Batch, Block, Note
from ..sdr.iq import IQ, SAMPLE_RATE

_QUIET_SECONDS, _QUIET_SAMPLES = 10.0, 1 << 22  # either is longer than a single-carrier burst


class Merge(Block, stateless=True):
    """Passes on whatever comes on either input."""

    inputs = {"in": ANY, "other": ANY}

    def process(self, batch: Batch) -> Batch:
        return batch

    def receive_note(self, port: str, note: Note) -> None:
        self.emit(note)


class Gate(Block, stateless=False):
    """Drops the samples while another chain finds bursts, which saves the search for its own.

    Any message on `other` shuts it, until there has been none for a while.
    """

    inputs = {"in": IQ, "other": ANY}
    outputs = {"out": IQ}

    def start(self) -> None:
        self._quiet = _QUIET_SAMPLES  # samples since the other chain's last message

    def receive_note(self, port: str, note: Note) -> None:
        super().receive_note(port, note)
        if port == "other":
            self._quiet = 0

    def receive(self, port: str, batch: Batch) -> None:
        rate = batch.meta.get(SAMPLE_RATE, _QUIET_SAMPLES)
        if port == "in" and self._quiet >= min(_QUIET_SECONDS * rate, _QUIET_SAMPLES):
            self.emit(batch)
        self._quiet = self._quiet + batch.data.size if port == "in" else 0
