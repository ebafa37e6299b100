"""The encoder block."""

import numpy as np

from ..coding.scheme import Scheme
from ..contract import BITS, Batch, Block, keys, param
from .scheme_meta import require_width

INFO = "info"  # the column with the information bits, which a round may repeat


def encode_batch(batch: Batch, scheme: Scheme) -> Batch:
    """Return the mother codewords, with the information bits beside them for the repeater."""
    require_width(batch, scheme.k)
    meta = {**batch.meta, keys.SCHEME: scheme.to_wire()}
    if (interleaver := scheme.kind.interleaver) != "random":
        meta[keys.INTERLEAVER] = interleaver
    return batch.replace(
        scheme.mother(batch.data), columns={**batch.columns, INFO: batch.data}, meta=meta
    )


class Encoder(Block, role="encoder", stateless=True):
    """Encodes bits (frames, K) into whole codewords, from which each round is then taken.

    It names the scheme in the meta, for the blocks after it. `PolarEncoder` is the same class.
    """

    inputs = {"in": BITS}
    outputs = {"out": BITS}

    scheme: Scheme = param(help="the HARQ scheme")

    def start(self) -> None:
        self.scheme.mother(np.zeros((1, self.scheme.k), np.uint8))  # loads the kernel

    def process(self, batch: Batch) -> Batch:
        return encode_batch(batch, self.scheme)


PolarEncoder = Encoder
