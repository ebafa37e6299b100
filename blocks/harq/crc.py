"""Adding and checking the CRC, from which ACK and NACK come."""

from functools import cache
from typing import Literal

import numpy as np

from ..coding.crc import Crc
from ..contract.batch import Batch
from ..contract.block import Block
from ..contract.parameters import param
from ..contract.ports import BITS
from .scheme_meta import require_width, scheme_of

CrcBits = Literal[32, 24, 16, 0]


@cache
def crc_of_size(bits: int) -> Crc:
    return Crc(bits)


class CrcAppend(Block):
    """Appends a CRC to each block of payload."""

    inputs = {"in": BITS}
    outputs = {"out": BITS}

    bits: CrcBits = param(32, "length of the CRC")

    def start(self) -> None:
        crc_of_size(self.bits).append(np.zeros((1, 8), np.uint8))  # loads the kernel

    def process(self, batch: Batch) -> Batch:
        return batch.replace(crc_of_size(self.bits).append(batch.data))


class CrcCheck(Block):
    """Strips the scheme's CRC, and adds a column `ok` that says whether it held."""

    inputs = {"in": BITS}
    outputs = {"out": BITS}

    def start(self) -> None:
        crc_of_size(32).check(np.zeros((1, 40), np.uint8))  # loads the kernel

    def process(self, batch: Batch) -> Batch:
        scheme = scheme_of(batch)
        require_width(batch, scheme.k)
        columns = {**batch.columns, "ok": crc_of_size(scheme.crc).check(batch.data)}
        return batch.replace(batch.data[:, : scheme.payload_bits], columns=columns)
