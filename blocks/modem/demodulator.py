"""The demodulator, for whichever modulation the sender names."""

from typing import Any, ClassVar

import numpy as np

from ..contract import LLRS, SAMPLES, Batch, Block, merges, meta_count, param
from ..contract.keys import ESN0_DB, FEEDBACK_BITS, MODULATION, PADDING, WANTS_ESTIMATE
from ..support.errors import BadBatch
from ..support.limits import MAX_ESN0_DB, brief
from . import side_information as side
from .channel_log import ChannelLog, merged
from .demapping import Demapper
from .estimation import NoiseEstimator
from .kernels import scaled
from .modulation import BUILT_IN, Modulation, find_modulation, modulation_in

# The columns that a sender asks for with WANTS_ESTIMATE. Both include the gain.
ESTIMATE = "estimated_db"  # the Es/N0 of a frame's code bits; for binary modulations only
SYMBOL_ESTIMATE = "estimated_esn0_db"  # that of its symbols
_ESTIMATED = "estimated_symbols"


class Demodulator(Block, role="demodulator", stateless=True):
    """Turns samples (frames, symbols) into LLRs (frames, bits), for the sender's modulation.

    The noise level is the column `esn0_db`, or the meta's, or else is estimated. A column `gain`
    says what the symbols were multiplied by. Each column holds one value a frame, or one a symbol.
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
    demapper: Demapper = param("exact", "sum over all points, or take the nearest", live=True)

    def check(self) -> None:
        if self.estimate and self.esn0_db is not None:
            raise ValueError("either estimate the noise or give esn0_db, not both")

    def start(self) -> None:
        self._log = ChannelLog()
        self._assumed = find_modulation(self.only or "bpsk")
        self._adaptive = False
        self._estimator: NoiseEstimator | None = None
        self._estimated_symbols, self._estimated_db = 0, 0.0
        scaled(np.zeros((1, 1), np.float32), 1.0)  # loads the kernel

    def process(self, batch: Batch) -> Batch:
        modulation = self._modulation(batch)
        bits, meta = modulation.bits_per_symbol, batch.meta
        told, gain = side.told_esn0_db(batch), side.told_gain(batch)
        interleaver, padding = side.told_interleaver(batch), 0
        if bits > 1 and PADDING in meta:
            padding = meta_count(batch, PADDING, most=bits - 1)
        if batch.data.dtype.kind != "c" and modulation.is_complex:
            raise BadBatch(f"its modulation {modulation.title} needs complex samples, not real")
        self._log.add(batch, modulation, told, gain)

        esn0_db = told if self.esn0_db is None else self.esn0_db
        columns = {k: v for k, v in batch.columns.items() if k not in (ESN0_DB, "gain")}
        if gain is not None and FEEDBACK_BITS in meta:  # for the policy
            columns["gain"] = gain
        self._adaptive = WANTS_ESTIMATE in meta
        if esn0_db is None or self.estimate or self._adaptive:
            estimate = self._estimate(batch, modulation, gain, padding)
            esn0_db = estimate if esn0_db is None or self.estimate else esn0_db
        if self._adaptive:
            size = 1.0 if gain is None else side.rms(gain)
            columns[SYMBOL_ESTIMATE] = estimate + 20 * np.log10(np.maximum(size, 1e-5))
            if modulation.is_binary:
                columns[ESTIMATE] = estimate + 20 * np.log10(np.maximum(bits**-0.5 * size, 1e-5))
        llrs = modulation.demodulate(batch.data, side.noise_variance(esn0_db), gain, self.demapper)
        width = max(llrs.shape[1] - padding, 0)
        llrs = modulation.restore(llrs, width, interleaver, batch.block, batch.round)
        return batch.replace(llrs, columns=columns)

    @merges(_ESTIMATED, seen=merged, adaptive="any", estimated_esn0_db=f"mean:{_ESTIMATED}")
    def report(self) -> dict[str, Any]:
        report = {"seen": self._log.report(), "adaptive": self._adaptive}
        if self._estimated_symbols:
            report["estimated_esn0_db"] = self._estimated_db / self._estimated_symbols
            report[_ESTIMATED] = self._estimated_symbols
        return report

    def _modulation(self, batch: Batch) -> Modulation:
        """Return the modulation that the batch names, or refuse the batch."""
        if MODULATION not in batch.meta:
            return self._assumed
        try:
            named = modulation_in(batch.meta)
        except ValueError as error:
            raise BadBatch(str(error)) from None
        if named is None:
            name, known = brief(batch.meta[MODULATION]), ", ".join(BUILT_IN)
            raise BadBatch(f"its modulation {name} comes without points and is not one of {known}")
        if self.only and not np.array_equal(named.symbols, self._assumed.symbols):
            raise BadBatch(f"it is {named.name}, but this demodulator is for {self.only}")
        return named

    def _estimate(
        self, batch: Batch, modulation: Modulation, gain: np.ndarray | None, padding: int
    ) -> np.ndarray:
        """Estimate each frame's Es/N0 in dB from its samples."""
        self._estimator = self._estimator or NoiseEstimator()
        measured = modulation.measure_noise(batch.data, gain, padding)
        esn0_db = side.esn0_db_of(self._estimator.variance(batch, *measured))
        self._estimated_symbols += batch.data.size
        self._estimated_db += batch.width * float(esn0_db.sum())
        return esn0_db


class BpskDemodulator(Demodulator):
    """A demodulator for BPSK alone, real or complex."""

    only = "bpsk"


class QpskDemodulator(Demodulator):
    """A demodulator for QPSK alone."""

    only = "qpsk"
