"""The types of ports."""

from dataclasses import dataclass

import numpy as np

from ..support.errors import BadBatch
from .batch import Batch


@dataclass(frozen=True)
class PortType:
    """The kind of data on a port. Ports connect if their types have one name, or one is `ANY`.

    - `BITS`: uint8 (frames, width), one bit in each byte.
    - `SAMPLES`: float32 or complex64 (frames, symbols).
    - `LLRS`: float32 or int8 (frames, width), ln P(0)/P(1).
    - `ACKS`: uint8 (frames, 1), where 1 is ACK.
    - `IQ`: complex64 (1, samples), which continue those of the batch before.
    - `NOTES`: notes only, and no batches.
    - `ANY`: anything.
    """

    name: str
    dtypes: tuple[type, ...] = ()

    def conform(self, batch: Batch) -> Batch:
        """Return the batch in one of this type's dtypes: numpy's default widths are narrowed."""
        dtype = batch.data.dtype
        if not self.dtypes or dtype.type in self.dtypes:
            return batch
        for wanted in self.dtypes:
            whole_to_bits = wanted is np.uint8 and dtype.kind == "i"
            if whole_to_bits or np.can_cast(dtype, wanted, "same_kind"):
                with np.errstate(all="ignore"):  # too large a float becomes infinite
                    return batch.replace(batch.data.astype(wanted))
        names = " or ".join(wanted.__name__ for wanted in self.dtypes)
        raise BadBatch(f"{self.name} must be {names}, not {dtype}")


def types_match(first: str, second: str) -> bool:
    """Say whether ports whose types have these names may be connected."""
    return first == second or ANY.name in (first, second)


BITS = PortType("bits", (np.uint8,))
SAMPLES = PortType("samples", (np.float32, np.complex64))
LLRS = PortType("llrs", (np.float32, np.int8))
ACKS = PortType("acks", (np.uint8,))
NOTES = PortType("notes")
ANY = PortType("any")
