"""The modulators."""

from typing import Any

import numpy as np

from ..contract import BITS, SAMPLES, Batch, Block, keys, merges, param
from ..support.errors import BadBatch
from ..support.limits import brief
from .modulation import Modulation, find_modulation
from .side_information import POWER, SYMBOLS_BEFORE, told_interleaver

_DESCRIBING = frozenset({keys.MODULATION, keys.CONSTELLATION, keys.PADDING})

Spec = str | type[Modulation] | Modulation


class ModulatorBase(Block, role="modulator"):
    """The base of the built-in modulators. A subclass says in `modulations` what it can send."""

    inputs = {"in": BITS}
    outputs = {"out": SAMPLES}

    def modulations(self) -> list[Modulation]:
        """Return the modulations on offer. The first is used unless a batch asks for another."""
        raise NotImplementedError

    def check(self) -> None:
        modulations = set(self.modulations())
        if len({modulation.name for modulation in modulations}) < len(modulations):
            raise ValueError("two of its modulations have the same name")

    def start(self) -> None:
        modulations = self.modulations()
        self._usual = modulations[0]
        self._by_name = {modulation.name: modulation for modulation in modulations}
        for modulation in modulations:
            modulation.transmit(np.zeros((1, 1), np.uint8), "none", 0, 0)  # loads the kernels

    def process(self, batch: Batch) -> Batch:
        meta, modulation = batch.meta, self._usual
        if keys.WANTS_MODULATION in meta:
            name = meta[keys.WANTS_MODULATION]
            if not isinstance(name, str) or name not in self._by_name:
                raise BadBatch(f"it wants {brief(name)}, not one of {', '.join(self._by_name)}")
            modulation = self._by_name[name]
        samples = modulation.transmit(batch.data, told_interleaver(batch), batch.block, batch.round)
        told = modulation.meta(batch.width)
        if told or not _DESCRIBING.isdisjoint(meta):
            meta = {key: value for key, value in meta.items() if key not in _DESCRIBING} | told
        columns = dict(batch.columns)
        if keys.ROUND_BITS in columns:
            columns[keys.ROUND_SYMBOLS] = -(
                -columns.pop(keys.ROUND_BITS) // modulation.bits_per_symbol
            )
            columns[SYMBOLS_BEFORE] = columns[keys.ROUND_SYMBOLS].sum(axis=1) - samples.shape[1]
        if POWER in columns:
            columns[keys.ENERGY] = power = columns.pop(POWER)
            columns["gain"] = amplitude = np.sqrt(power).astype(np.float32)
            samples = samples * amplitude[:, None]
        return batch.replace(samples, columns=columns, meta=meta)

    @merges(modulation="same", constellation="same")
    def report(self) -> dict[str, Any]:
        return (getattr(self, "_usual", None) or self.modulations()[0]).describe()


class Modulator(ModulatorBase, stateless=True):
    """Maps bits (frames, width) to symbols (frames, symbols) of any modulation.

    Unless the modulation is binary, the bits are first interleaved and scrambled.
    """

    modulation: Spec = param("bpsk", "a modulation's name, or file.py:Name")
    others: list[Spec] = param([], "further modulations, which an adaptive encoder may ask for")

    def modulations(self) -> list[Modulation]:
        return [find_modulation(spec) for spec in (self.modulation, *self.others)]


class BpskModulator(ModulatorBase, stateless=True):
    """Sends bit 0 as +1 and bit 1 as -1."""

    complex: bool = param(False, "emit complex64 instead of float32")

    def modulations(self) -> list[Modulation]:
        return [find_modulation("complex-bpsk" if self.complex else "bpsk")]


class QpskModulator(ModulatorBase, stateless=True):
    """Sends even bits on the real axis and odd bits on the imaginary one, bit 0 as +1/√2.

    A frame of odd length ends with a bit 0, which the meta's `padding` announces.
    """

    def modulations(self) -> list[Modulation]:
        return [find_modulation("qpsk")]
