"""Gray QPSK: two BPSK bits in each symbol of energy 1."""

import numpy as np

from ..contract.batch import Batch
from ..contract.block import Block
from ..contract.ports import BITS, SAMPLES
from ..kernels.samples import bpsk
from .demodulator import Demodulator


class QpskModulator(Block):
    """Sends even bits on the real axis and odd bits on the imaginary one, bit 0 as +1/√2.

    A frame of odd length ends with a bit 0, which the meta's `padding` announces.
    """

    inputs = {"in": BITS}
    outputs = {"out": SAMPLES}

    def start(self) -> None:
        bpsk(np.zeros((1, 1), np.uint8))  # loads the kernel

    def process(self, batch: Batch) -> Batch:
        padding = batch.width % 2
        halves = bpsk(np.pad(batch.data, ((0, 0), (0, 1))) if padding else batch.data)
        halves *= np.float32(0.5**0.5)
        meta = {**batch.meta, "modulation": "qpsk", "padding": padding}
        return batch.replace(halves.view(np.complex64), meta=meta)

    def report(self) -> dict[str, str]:
        return {"modulation": "qpsk"}


class QpskDemodulator(Demodulator):
    """A demodulator for QPSK alone."""

    only = "qpsk"
