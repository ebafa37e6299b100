"""What the symbols are that enter a channel, whatever made them."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..contract.batch import Batch
from ..contract.keys import ENERGY, MODULATION
from .modulation import Modulation, find_modulation, modulation_in
from .side_information import as_grid

_BATCHES = 4  # that are looked at, and more while they hold fewer than _SYMBOLS
_SYMBOLS = 1 << 14
_COMPARED = 256  # samples of a batch, against the points


class SymbolProbe:
    """Measures the first few batches. Those that follow are taken to be like them."""

    def __init__(self) -> None:
        self._bpsk = find_modulation("bpsk")
        self._batches, self._symbols, self._energy = 0, 0, 0.0
        self._as_named = True

    def look(
        self, batch: Batch, gain: np.ndarray | None, meta: dict[str, Any], is_clean: bool
    ) -> Modulation | None:
        """The batch's modulation, or None if it is not known.

        Samples that are not the points that their meta names get their mean `energy` in `meta`,
        for the channels and the demodulator that follow. Noisy samples are not measured.
        """
        named = None if MODULATION in meta else self._bpsk
        if named is None:
            with suppress(ValueError):
                named = modulation_in(meta)
        if is_clean and (self._batches < _BATCHES or self._symbols < _SYMBOLS) and batch.data.size:
            self._measure(batch.data, gain, named)
        if not self._as_named and self._symbols:
            meta[ENERGY] = min(self._energy / self._symbols, 1e30)
        return named

    def _measure(self, data: np.ndarray, gain: np.ndarray | None, named: Modulation | None) -> None:
        with np.errstate(all="ignore"):
            samples = data[: 1 + 4 * _SYMBOLS // data.shape[1]].astype(np.complex128)
            samples = samples if gain is None else samples / as_grid(gain)[: len(samples)]
        samples = samples[np.isfinite(samples)]
        self._batches += 1
        self._symbols += samples.size
        self._energy += float(np.sum(np.abs(samples) ** 2))
        some = samples[:: 1 + samples.size // _COMPARED]
        self._as_named &= named is not None and named.holds(some)
