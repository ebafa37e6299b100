"""The rule of the policy `adaptive`: each round's length follows from the quality of those before.

The scheme's bits are cut into equal pieces. From the reports, the sender estimates the mutual
information I that the receiver has on a bit of each piece. A fitted weighted sum of I and I(1 − I)
over the pieces is the block's *progress*, which is 1 where half of all decodings succeed.

A table gives the progress to add, for the rounds left, the last report and what is missing. The
sender takes pieces until it expects that much: first those at the start of the codeword that
faded, since no practical code decodes from its later bits alone, and then new ones.

The lengths follow Szczecinski, Khosravirad, Duhamel and Rahman, "Rate allocation and adaptation
for incremental redundancy truncated HARQ", arXiv 1207.0229. `adaptive.py` fits the options.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...contract import param
from ...support.limits import MAX_LENGTH
from .information import mutual_information
from .policy import History, Policy, Reception, Transmission

# The missing progress, from -1 to 1, in steps that are finest where decoding starts to work.
MISSING = np.sinh(np.linspace(-2.5, 2.5, 129)) / np.sinh(2.5)
TABLE_MISSING = MISSING[::4]  # the table's columns
TABLE_ROUNDS, TABLE_LEVELS = 15, 16  # the most rounds left, and reports, that it tells apart
MOST_COPIES = 4  # of one piece in one round
_COUNTS = np.unique(np.rint(1.25 ** np.arange(26)).astype(int))  # few widths make few batches
_CORE = 2  # the early bits, as a multiple of the first round
KNOTS = np.array([0, 0.25, 0.32, 0.45, 0.65, 1])  # of the weights, as shares of all pieces


def planned_progress(step: ArrayLike) -> np.ndarray:
    """Return the progress that an entry of the table stands for."""
    return 0.02 * 2 ** (np.asarray(step) / 12)


class AdaptiveRule(Policy):
    """The two halves of `adaptive`. Its design fits all the options but the first two."""

    faded: float = param(
        0.42, "resend early bits with less than this share of the mean quality", minimum=0
    )
    skip: bool = param(True, "skip a decoding that has too little information to succeed")
    piece: int = param(1, "bits in a piece", minimum=1, maximum=MAX_LENGTH)
    first: int = param(1, "pieces in the first round", minimum=1, maximum=MAX_LENGTH)
    most_bits: int = param(MAX_LENGTH, "most bits for a block", minimum=1, maximum=MAX_LENGTH)
    least_information: float = param(0.0, "bits of information that a decoding needs")
    worst: float = param(0.0, "the quality at which the reports begin", minimum=0, maximum=1)
    spread: float = param(1.0, "the range of quality that they cover", minimum=1e-3, maximum=1)
    mean: float = param(0.5, "the mean quality of a round", minimum=1e-4, maximum=1)
    weights: list[float] = param([], "the weights of I and then of I(1 − I), at each knot")
    table: list[int] = param([], "the progress to add; if empty, send the scheme's own rounds")

    def verdict(self, reception: Reception) -> ArrayLike:
        if not self.skip:
            return self.DECODE
        hopeless = mutual_information(reception.soft) < self.least_information
        return np.where(hopeless & (reception.round < self.scheme.rounds - 1), self.NACK, 0)

    def report(self, reception: Reception) -> ArrayLike:
        return self.quantised(reception.quality)

    def choose(self, history: History) -> Transmission:
        if not self.table:
            return super().choose(history)
        if history.round == 0:
            starts = self.piece * (np.arange(self.first) % self.pieces)
            return Transmission(self.piece, starts[None])
        known, piece = self.known(history), np.arange(self.pieces)
        progress = self.progress(known)
        is_new = piece * self.piece >= history.extent[:, None]
        is_faded = (known < self.faded * self.mean) & (piece < _CORE * self.first)
        order = np.where(is_new, 1, np.where(is_faded, known, 2 + known)).argsort(kind="stable")
        gains = np.maximum(self.progress(known + (1 - known) * self.mean) - progress, 1e-6)
        wanted = self._wanted(history, 1 - progress.sum(axis=1))
        counts = pieces_for(wanted, np.take_along_axis(gains, order, axis=1))
        counts = _COUNTS[np.searchsorted((_COUNTS[1:] + _COUNTS[:-1]) / 2, counts)]
        used = sum(sent.count.sum(axis=1) for sent in history.sent)
        counts = np.minimum(counts, (self.most_bits - used) // self.piece)
        taken = np.arange(max(counts.max(), 1))
        starts = self.piece * order[:, taken % self.pieces]
        return Transmission(self.piece * (taken < counts[:, None]), starts)

    @property
    def pieces(self) -> int:
        """The number of pieces in the scheme's last length."""
        return self.scheme.lengths[-1] // self.piece

    def quantised(self, quality: np.ndarray) -> np.ndarray:
        """Return the report for each quality."""
        level = (quality - self.worst) / self.spread * self.levels
        return level.astype(int).clip(0, self.levels - 1)

    def known(self, history: History) -> np.ndarray:
        """Estimate the receiver's information on a bit of each piece, (frames, pieces).

        A second copy fills the same share of what is unknown as the first. That is exact for
        erasures, and within 0.03 bit for Gaussian noise.
        """
        qualities = self.worst + self.spread * (history.reports + 0.5) / self.levels
        rows = self.pieces * np.arange(len(history))[:, None]
        unknown = np.zeros(len(history) * self.pieces)  # as a logarithm
        for sent, left in zip(history.sent, np.log1p(-qualities.clip(0, 0.999)).T, strict=True):
            cells, shares = rows + sent.start // self.piece, left[:, None] * (sent.count > 0)
            unknown += np.bincount(cells.ravel(), shares.ravel(), len(unknown))
        return -np.expm1(unknown).reshape(-1, self.pieces)

    def progress(self, known: np.ndarray) -> np.ndarray:
        """Return what each piece adds to the progress."""
        linear, curved = map(self.at_pieces, np.reshape(self.weights, (2, -1)))
        return known * (linear + curved * (1 - known))

    def at_pieces(self, weights: np.ndarray) -> np.ndarray:
        """Interpolate between weights at the knots."""
        return np.interp(np.arange(self.pieces) / self.pieces, KNOTS, weights) / self.pieces

    def _wanted(self, history: History, missing: np.ndarray) -> np.ndarray:
        levels = min(self.levels, TABLE_LEVELS)
        table: Any = np.reshape(self.table, (-1, levels * len(TABLE_MISSING)))
        steps = table[min(self.scheme.rounds - history.round, len(table)) - 1]
        column = np.interp(missing, TABLE_MISSING, np.arange(len(TABLE_MISSING)))
        row = history.report * levels // self.levels
        place = row * len(TABLE_MISSING) + column
        return planned_progress(np.interp(place, np.arange(len(steps)), steps))


def pieces_for(wanted: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return how many pieces give the wanted progress, taking `gains` in order and then again."""
    total = gains.cumsum(axis=1)
    copies, rest = np.divmod(wanted, total[:, -1])
    counts = copies * gains.shape[1] + (total - gains / 2 < rest[:, None]).sum(axis=1)
    return counts.clip(1, MOST_COPIES * gains.shape[1]).astype(int)
