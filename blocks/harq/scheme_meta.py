"""The scheme travels in the meta of each batch, so the blocks after the encoder need no set-up."""

from collections.abc import Iterator

import numpy as np

from ..coding.polar.code import PolarCode
from ..coding.scheme import Scheme
from ..contract.batch import Batch, meta_value
from ..support.errors import BadBatch


def scheme_of(batch: Batch) -> Scheme:
    """The scheme that the batch's frames were encoded with."""
    encoded = meta_value(batch, "scheme", bytes)
    try:
        return Scheme.from_wire(encoded)
    except ValueError as error:
        raise BadBatch(f"its scheme is unusable: {error}") from None


def code_of(batch: Batch) -> PolarCode:
    """The code whose LLRs the combiner put in this batch."""
    scheme = scheme_of(batch)
    code = scheme.code(_checked_round(scheme, int(batch.round.max(initial=0))))
    if len(batch):
        require_width(batch, code.n)
    return code


def by_round(batch: Batch, scheme: Scheme) -> Iterator[tuple[int, Batch]]:
    """The batch's frames, one round at a time."""
    if not len(batch):
        return
    first = int(batch.round[0])
    if len(batch) == 1 or not np.count_nonzero(batch.round != first):
        yield _checked_round(scheme, first), batch
        return
    for number in np.unique(batch.round).tolist():
        yield _checked_round(scheme, number), batch.take(batch.round == number)


def require_width(batch: Batch, width: int) -> None:
    if batch.width != width:
        raise BadBatch(f"its frames have {batch.width} items, but the scheme needs {width}")


def _checked_round(scheme: Scheme, number: int) -> int:
    if not 0 <= number < scheme.rounds:
        raise BadBatch(f"it is of round {number}, but the scheme has 0 to {scheme.rounds - 1}")
    return number
