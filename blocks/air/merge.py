"""Joining the chains of several waveforms, of which at most one hears anything at a time."""

from ..contract.batch import Batch, Note
from ..contract.block import Block
from ..contract.ports import ANY


class Merge(Block, stateless=True):
    """Passes on whatever comes on either input."""

    inputs = {"in": ANY, "other": ANY}

    def process(self, batch: Batch) -> Batch:
        return batch

    def receive_note(self, port: str, note: Note) -> None:
        self.emit(note)
