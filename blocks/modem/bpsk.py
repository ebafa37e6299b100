"""BPSK: bit 0 is sent as +1."""

import numpy as np

from ..contract.batch import Batch
from ..contract.block import Block
from ..contract.parameters import param
from ..contract.ports import BITS, SAMPLES
from ..kernels.samples import bpsk
from .demodulator import Demodulator


class BpskModulator(Block):
    """Sends bit 0 as +1 and bit 1 as -1."""

    inputs = {"in": BITS}
    outputs = {"out": SAMPLES}

    complex: bool = param(False, "emit complex64 instead of float32")

    def start(self) -> None:
        bpsk(np.zeros((1, 1), np.uint8))  # loads the kernel

    def process(self, batch: Batch) -> Batch:
        if not self.complex:  # what samples are unless their meta says otherwise
            return batch.replace(bpsk(batch.data))
        meta = {**batch.meta, "modulation": "complex-bpsk"}
        return batch.replace(bpsk(batch.data).astype(np.complex64), meta=meta)

    def report(self) -> dict[str, str]:
        return {"modulation": "complex-bpsk" if self.complex else "bpsk"}


class BpskDemodulator(Demodulator):
    """A demodulator for BPSK alone, real or complex."""

    only = "bpsk"
