"""The steps by which the combiner and the CRC check run a policy's receiving half.

What the policy sees travels in columns, from before the combiner until after the check.
"""

from collections.abc import Iterator

import numpy as np

from ...coding.code import Code, Decoder, decoded
from ...coding.scheme import Scheme
from ...contract import Batch, keys
from ...modem.side_information import POWER
from ...support.errors import BadBatch, RunError
from ..soft_store import SoftStore
from . import calling
from .information import mutual_information
from .policy import Policy, Reception, policy_of
from .positions import positions_of

_GAINS, _QUALITY, _SOFT = "policy_gains", "policy_quality", "policy_soft"
RAGGED = frozenset({_GAINS, keys.RANGES})  # the columns whose shape differs from batch to batch


def measured(batch: Batch, scheme: Scheme) -> Batch:
    """Check a round's frames, and add their gains and quality as columns."""
    policy_of(scheme)  # says so if this end lacks it
    columns = dict(batch.columns)
    if POWER in columns:
        raise RunError(f"the policy sets a power, but the modulator ignored the column {POWER!r}")
    extent = columns.get(keys.EXTENT, np.zeros(()))
    is_whole = extent.ndim == 1 and extent.dtype.kind == "i"
    if not is_whole or not ((extent > 0) & (extent <= scheme.lengths[-1])).all():
        raise BadBatch(f"its column {keys.EXTENT!r} must hold a length of its scheme")
    gains = np.abs(columns.pop("gain", np.ones(len(batch))))
    columns[_GAINS] = gains.reshape(len(batch), -1).astype(np.float32)
    columns[_QUALITY] = mutual_information(batch.data) / max(batch.width, 1)
    return batch.replace(columns=columns)


def concatenated(parts: list[Batch]) -> Batch:
    """Join the identity and columns of stored frames, which need no data or ranges any more."""
    identity = np.concatenate([part.identity for part in parts], axis=1)
    names = [name for name in parts[0].columns if name not in RAGGED]
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in names}
    if _GAINS in parts[0].columns:
        gains, first = [part.columns[_GAINS] for part in parts], 0
        shape = identity.shape[1], max(each.shape[1] for each in gains)
        columns[_GAINS] = np.full(shape, np.nan, np.float32)
        for each in gains:
            columns[_GAINS][first : first + len(each), : each.shape[1]] = each
            first += len(each)
    return Batch.of(np.zeros((identity.shape[1], 0)), identity, columns, parts[-1].meta)


def soft_buffers(stored: Batch, scheme: Scheme, store: SoftStore) -> Iterator[Batch]:
    """Yield the soft buffers of stored frames, a batch for each code, with the early verdicts."""
    policy, positions = policy_of(scheme), positions_of(scheme)
    for length, rows in positions.by_view(stored.columns[keys.EXTENT]):
        frames = stored.take(rows)
        soft = store.read(frames.block, *positions.decoded_after(length)[0])
        own = {**frames.columns, _SOFT: soft}
        frames = frames.replace(columns=own)
        verdicts = calling.verdicts(policy, _reception(frames))
        own |= {keys.EARLY_NACK: verdicts == Policy.NACK, keys.EARLY_ACK: verdicts == Policy.ACK}
        yield Batch.of(soft, frames.identity, own, {**frames.meta, keys.DECODED_LENGTH: length})


def decoded_unless_skipped(code: Code, decoder: Decoder, frames: Batch) -> np.ndarray:
    """Decode the frames. One with an early NACK becomes all zeros, which fail the CRC."""
    skipped = frames.columns.get(keys.EARLY_NACK)
    if skipped is None or not skipped.any():
        return decoded(code, decoder, frames.data)
    bits, rows = np.zeros((len(frames), code.k), np.uint8), np.flatnonzero(skipped == 0)
    if len(rows):
        bits[rows] = decoded(code, decoder, frames.data[rows])
    return bits


def with_reports(batch: Batch, scheme: Scheme) -> Batch:
    """Add the policy's report on each checked frame, and drop the columns that only it needed."""
    needed = (_SOFT, _GAINS, _QUALITY, keys.EXTENT, keys.EARLY_NACK)
    if not batch.columns.keys() >= set(needed):
        raise RunError("a policy needs the built-in combiner, and a decoder that keeps the columns")
    columns = {name: column for name, column in batch.columns.items() if name not in needed}
    columns["ok"] = passed = batch.columns["ok"] & ~batch.columns[keys.EARLY_NACK]
    columns[keys.REPORT] = calling.reports(policy_of(scheme), _reception(batch, passed))
    return batch.replace(columns=columns)


def _reception(batch: Batch, passed: np.ndarray | None = None) -> Reception:
    columns = batch.columns
    return Reception(batch.round, columns[_SOFT], columns[_GAINS], columns[_QUALITY], passed)
