"""The puncturer and repeater block."""

from ..contract import BITS, Batch, Block
from ..support.errors import BadBatch
from .encoder import INFO
from .policies.positions import checked_ranges, positions_of
from .scheme_meta import by_round, require_width, scheme_of


class PuncturerRepeater(Block, role="puncturer", stateless=True):
    """Picks the bits that each frame's round sends: code bits, or repeats of information bits."""

    inputs = {"in": BITS}
    outputs = {"out": BITS}

    def receive(self, port: str, batch: Batch) -> None:
        scheme = scheme_of(batch)
        require_width(batch, scheme.kind.mother_length)
        if INFO not in batch.columns or batch.columns[INFO].shape[1:] != (scheme.k,):
            raise BadBatch(f"the encoder's column 'info' of {scheme.k} bits is missing")
        for number, frames in by_round(batch, scheme):
            columns = dict(frames.columns)
            if scheme.policy is None:
                sent = scheme.select(frames.data, columns.pop(INFO), number)
            else:
                ranges = checked_ranges(frames)
                sent = positions_of(scheme).select(frames.data, columns.pop(INFO), ranges)
            self.emit(frames.replace(sent, columns=columns))
