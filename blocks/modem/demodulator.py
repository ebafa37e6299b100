"""The demodulator, for whichever modulation the sender names."""

from typing import Any, ClassVar

import numpy as np

from ..contract.batch import Batch, meta_count
from ..contract.block import Block
from ..contract.parameters import param
from ..contract.ports import LLRS, SAMPLES
from ..kernels.arrays import contiguous
from ..support.errors import BadBatch
from ..support.limits import MAX_ESN0_DB
from .channel_log import ChannelLog
from .estimation import NoiseEstimator
from .kernels import scaled
from .modulation import BITS_PER_SYMBOL, modulation_of
from .side_information import esn0_db_of, noise_variance, told_esn0_db, told_gain

WANTS_ESTIMATE = "wants_estimate"  # in the meta: the sender asks for the column below
ESTIMATE = "estimated_db"  # the Es/N0 of a frame's code bits, gain included


class Demodulator(Block):
    """Turns samples into LLRs, for the modulation that the sender names.

    The noise level is the column `esn0_db`, or the meta's, or else is estimated. A column `gain`
    says what each frame was multiplied by.
    """

    inputs = {"in": SAMPLES}
    outputs = {"out": LLRS}
    only: ClassVar[str | None] = None

    esn0_db: float | None = param(
        None,
        "Es/N0 in dB to assume, whatever the channel says",
        minimum=-MAX_ESN0_DB,
        maximum=MAX_ESN0_DB,
        live=True,
    )
    estimate: bool = param(False, "estimate the noise, whatever the channel says", live=True)

    def check(self) -> None:
        if self.estimate and self.esn0_db is not None:
            raise ValueError("either estimate the noise or give esn0_db, not both")

    def start(self) -> None:
        self._log = ChannelLog()
        self._adaptive = False
        self._estimator: NoiseEstimator | None = None
        self._estimated_symbols, self._estimated_db = 0, 0.0
        scaled(np.zeros((1, 1), np.float32), 1.0)  # loads the kernel

    def process(self, batch: Batch) -> Batch:
        modulation = modulation_of(batch, self.only or "bpsk")
        bits = BITS_PER_SYMBOL[modulation]
        if self.only and bits != BITS_PER_SYMBOL[self.only]:
            raise BadBatch(f"it is {modulation}, but this demodulator is for {self.only}")
        told, gain = told_esn0_db(batch), told_gain(batch)
        values = _one_value_a_bit(batch, bits, gain)
        amplitude = bits**-0.5 * (1.0 if gain is None else np.abs(gain))
        self._log.add(batch, modulation, told, gain)

        esn0_db = told if self.esn0_db is None else self.esn0_db
        columns = {k: v for k, v in batch.columns.items() if k not in ("esn0_db", "gain")}
        self._adaptive = WANTS_ESTIMATE in batch.meta
        if esn0_db is None or self.estimate:
            esn0_db = estimate = self._estimate(batch, values, amplitude)
        elif self._adaptive:
            estimate = self._estimate(batch, values, amplitude)
        if self._adaptive:
            columns[ESTIMATE] = estimate + 20 * np.log10(np.maximum(amplitude, 1e-5))
        llrs = scaled(values, 2 * amplitude / noise_variance(esn0_db))
        return batch.replace(llrs, columns=columns)

    def report(self) -> dict[str, Any]:
        report = {"seen": self._log.report(), "adaptive": self._adaptive}
        if self._estimated_symbols:
            report["estimated_esn0_db"] = self._estimated_db / self._estimated_symbols
        return report

    def _estimate(self, batch: Batch, values: np.ndarray, amplitude: Any) -> np.ndarray:
        self._estimator = self._estimator or NoiseEstimator()
        esn0_db = esn0_db_of(self._estimator.variance(batch, values, amplitude))
        self._estimated_symbols += batch.data.size
        self._estimated_db += batch.width * float(esn0_db.sum())
        return esn0_db


def _one_value_a_bit(batch: Batch, bits: int, gain: np.ndarray | None) -> np.ndarray:
    """Real values that are positive for bit 0: the gain's phase is undone, but not its size."""
    samples = batch.data
    is_complex = samples.dtype.kind == "c"
    if gain is not None:
        turn = np.exp(-1j * np.angle(gain)) if is_complex else np.sign(gain)
        with np.errstate(all="ignore"):
            samples = samples * turn.astype(np.complex64 if is_complex else np.float32)[:, None]
    if bits == 1:
        return samples.real
    if not is_complex:
        raise BadBatch("QPSK needs complex samples, but these are real")
    padding = meta_count(batch, "padding", most=1) if "padding" in batch.meta else 0
    return contiguous(samples, np.complex64).view(np.float32)[:, : 2 * batch.width - padding]
