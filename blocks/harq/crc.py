"""Adding and checking the CRC, from which ACK and NACK come."""

from functools import lru_cache

import numpy as np

from ..coding.crc import Crc
from ..contract import BITS, Batch, Block, param
from .policies.receiving import with_reports
from .scheme_meta import require_width, scheme_of

_crc = lru_cache(maxsize=16)(Crc)


class CrcAppend(Block, role="crc", stateless=True):
    """Appends a CRC to each payload block: (frames, payload bits) → (frames, K)."""

    inputs = {"in": BITS}
    outputs = {"out": BITS}

    bits: int = param(32, "length of the CRC: 32, 24, 16 or 0, or any with a polynomial")
    polynomial: int | None = param(None, "the CRC's polynomial, less its leading term")

    @property
    def _crc(self) -> Crc:
        return _crc(self.bits, self.polynomial)

    def check(self) -> None:
        _crc(self.bits, self.polynomial)

    def start(self) -> None:
        self._crc.append(np.zeros((1, 8), np.uint8))  # loads the kernel

    def process(self, batch: Batch) -> Batch:
        return batch.replace(self._crc.append(batch.data))


class CrcCheck(Block, role="check", stateless=True):
    """Strips the CRC from (frames, K) bits, and adds a column `ok` that says whether it held."""

    inputs = {"in": BITS}
    outputs = {"out": BITS}

    def start(self) -> None:
        Crc(32).check(np.zeros((1, 40), np.uint8))  # loads the kernel

    def process(self, batch: Batch) -> Batch:
        scheme = scheme_of(batch)
        require_width(batch, scheme.k)
        columns = {**batch.columns, "ok": scheme.check.check(batch.data)}
        checked = batch.replace(batch.data[:, : scheme.payload_bits], columns=columns)
        return checked if scheme.policy is None else with_reports(checked, scheme)
