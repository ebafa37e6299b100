"""The scheme travels in the meta of each batch, so the blocks after the encoder need no set-up."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..coding.family import OtherCode
from ..coding.scheme import Scheme
from ..contract import Batch, keys, meta_count, meta_value
from ..modem.modulation import Modulation
from ..support.errors import BadBatch, RunError
from .policies.positions import positions_of


def scheme_of(batch: Batch) -> Scheme:
    """Return the `Scheme` that the frames were encoded with. Use it after the encoder."""
    encoded = meta_value(batch, keys.SCHEME, bytes)
    try:
        return Scheme.from_wire(encoded)
    except OtherCode as error:  # dropping the batch would only leave the sender waiting
        raise RunError(str(error)) from None
    except ValueError as error:
        raise BadBatch(f"its scheme is unusable: {error}") from None


def code_of(batch: Batch) -> Any:
    """Return the `Code` of the LLRs (frames, code.n) in this batch. Use it after the combiner."""
    scheme = scheme_of(batch)
    if scheme.policy is None:
        code = scheme.code(_checked_round(scheme, int(batch.round.max(initial=0))))
    else:
        length = meta_count(batch, keys.DECODED_LENGTH, 1, scheme.lengths[-1])
        code = positions_of(scheme).decoded_after(length)[1]
    if len(batch):
        require_width(batch, code.n)
    return code


def design_esn0_db(scheme: Scheme, modulation: Modulation) -> float:
    """Return the Es/N0 of a symbol that the scheme was designed for."""
    designed = scheme.design_esn0_db
    return designed if scheme.modulation else modulation.per_symbol_db(designed)


def symbols_by_round(scheme: Scheme, modulation: Modulation) -> list[int]:
    """Return the length of each round in symbols. Every round is padded to whole symbols."""
    return [-(-scheme.width(round) // modulation.bits_per_symbol) for round in range(scheme.rounds)]


def by_round(batch: Batch, scheme: Scheme) -> Iterator[tuple[int, Batch]]:
    """Yield each round's number and its frames."""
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
