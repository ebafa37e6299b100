"""Polar codes as values: which leaf carries which bit, what is punctured and what is repeated."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ...support.limits import MAX_K, MAX_LENGTH, checked_esn0_db, checked_int
from ..code import Code, Decoder, Decoding, completed
from .gaussian_approximation import channel_mean, leaf_log_means, mother_length
from .leaves import Leaves
from .repetition import repeats_for, union_bound


class PolarCode(Leaves, Code):
    """A punctured polar code. Its mother code has `n0` bits, a power of two. A frame of `n` bits is
    the last `m` of those, and then the repeats. A leaf is an index into u, where x = u·F^⊗n.

    Bit j of the `k` sits at leaf `bit_leaves[j]`; `info_set` lists the same leaves ascending.
    `repeats` are leaves whose bits are sent again as they are, in that order. Each row (leaf,
    source) of `copies` is a further leaf that carries the bit of an earlier information leaf, so
    that a decoder treats it as frozen to its own decision. Every other leaf is frozen to 0.
    """

    family = "polar"
    harq_kinds = ("rcp", "chase", "ir")
    decoder_settings = ("list_size", "precision")

    def __init_subclass__(cls) -> None:
        """Register nothing: a subclass is only another way to construct a polar code."""

    def __init__(
        self, m: int, bit_leaves: ArrayLike, repeats: ArrayLike = (), copies: ArrayLike = ()
    ) -> None:
        m = checked_int("m", m, 1, MAX_LENGTH)
        n0 = mother_length(m)
        bit_leaves = index_array("the information set", bit_leaves, n0)
        repeats = index_array("repeats", repeats, n0)
        copies = index_array("copies", copies, n0, pairs=True)
        k = checked_int("k, the size of the information set,", bit_leaves.size, 1, min(m, MAX_K))
        n = checked_int("n, which is m plus the repeats,", m + repeats.size, m, MAX_LENGTH)
        info_set = np.sort(bit_leaves)
        copies = copies[np.argsort(copies[:, 0])]
        for array in bit_leaves, info_set, repeats, copies:
            array.flags.writeable = False
        vars(self).update(bit_leaves=bit_leaves, info_set=info_set, repeats=repeats, copies=copies)
        vars(self).update(n=n, k=k, m=m, n0=n0)
        _check_leaves(self)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """Encode uint8 (frames, k) → (frames, n)."""
        return self.encoder.encode(bits)

    def decoder(self, decoding: Decoding) -> Decoder:
        """Return an `SCDecoder` for a list size of 1, and otherwise an `SCLDecoder`."""
        from .sc.decoder import SCDecoder  # numba is slow to import, and a design may need none

        precision = str(completed(decoding).precision)
        if decoding.list_size == 1:
            decoder = SCDecoder(self, precision)
            if not (decoding.fading and precision == "int8"):
                return decoder
            # Unclipped, a strong round would set a scale at which the weak rounds round to 0.
            return SimpleNamespace(decode=lambda llr: decoder.decode(np.clip(llr, -10, 10)))
        from ..crc import Crc
        from .scl.decoder import SCLDecoder  # not needed for the start-up of an SC link

        crc = decoding.crc or Crc(0)
        return SCLDecoder(self, decoding.list_size, crc, decoding.adaptive, precision)

    def decoder_name(self, decoding: Decoding) -> str:
        arithmetic = "" if decoding.precision in (None, "float32") else f", {decoding.precision}"
        return "SC" if decoding.list_size == 1 else f"list of {decoding.list_size}{arithmetic}"

    @cached_property
    def encoder(self) -> Any:
        """The compiled encoder, which `encode` calls."""
        from .encoder import PolarTransform  # numba is slow to import, and a design needs none

        return PolarTransform(self)

    def bler_bound(self, esn0_db: float) -> float:
        """Return the union bound on SC decoding under the Gaussian approximation, at most 1."""
        return self.bler_bounds(esn0_db, [self.n])[0]

    def bler_bounds(self, esn0_db: float, lengths: Sequence[int]) -> list[float]:
        """Return `bler_bound` for each number of a frame's bits that have arrived, from m to n."""
        esn0_db = checked_esn0_db(esn0_db)
        means = np.exp(leaf_log_means(self.m, esn0_db)[self.info_set])
        counts = [checked_int("a length", length, self.m, self.n) - self.m for length in lengths]
        turns = (np.bincount(self.repeats[:n], minlength=self.n0)[self.info_set] for n in counts)
        return [union_bound(means + channel_mean(esn0_db) * each) for each in turns]

    @cached_property
    def _identity(self) -> tuple[int, bytes, bytes, bytes]:
        return self.m, self.bit_leaves.tobytes(), self.repeats.tobytes(), self.copies.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PolarCode) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.m, self.bit_leaves, self.repeats, self.copies)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a code cannot be changed; make a new one with another {name}")

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, k={self.k}, m={self.m})"


class RcpCode(PolarCode):
    """The paper's (n, k, m) rate-compatible polar code: m polar bits, then n - m repeats.

    >>> code = RcpCode.construct(n=12, k=4, m=6, esn0_db=0.0)
    >>> code.n0, code.info_set.tolist(), code.repeats.tolist()
    (8, [3, 5, 6, 7], [3, 5, 3, 6, 5, 3])
    >>> code.encode(np.array([[1, 0, 1, 1]], np.uint8)).tolist()
    [[1, 0, 0, 1, 0, 1, 1, 0, 1, 1, 0, 1]]
    """

    @classmethod
    def construct(cls, n: int, k: int, m: int, esn0_db: float) -> "RcpCode":
        """Build the code on the k most reliable leaves at `esn0_db`, with Algorithm 1's repeats."""
        m = checked_int("m", m, 1, MAX_LENGTH)
        k = checked_int("k (at most m)", k, 1, min(m, MAX_K))
        order = ranked_leaves(m, checked_esn0_db(esn0_db))
        return cls.from_info_set(order[:k], m, n=n, esn0_db=esn0_db)

    @classmethod
    def from_info_set(
        cls,
        info_set: ArrayLike,
        m: int,
        repeats: ArrayLike | None = None,
        *,
        n: int | None = None,
        esn0_db: float | None = None,
    ) -> "RcpCode":
        """Build the code on the given leaves, in any order, of the mother code of `m`.

        Give the `repeats`, or `n` and `esn0_db` for Algorithm 1 to choose them, or neither for
        a code of m bits.
        """
        leaves = PolarCode(m, info_set).info_set
        if n is not None:
            count = checked_int("n (at least m)", n, m, MAX_LENGTH) - m
            if repeats is None and count:
                if esn0_db is None:
                    raise ValueError("n is above m: give the repeats, or esn0_db to choose them")
                esn0_db = checked_esn0_db(esn0_db)
                repeats = leaves[repeats_for(leaf_log_means(m, esn0_db)[leaves], esn0_db, count)]
        code = cls(m, leaves, () if repeats is None else repeats)
        if n is not None and code.n != n:
            raise ValueError(f"n = {n} and m = {m} need {n - m} repeats, not {code.repeats.size}")
        return code


def ranked_leaves(m: int, esn0_db: float) -> np.ndarray:
    """Rank the leaves of the mother code of `m`: most reliable first, punctured ones last."""
    return np.argsort(leaf_log_means(m, esn0_db), kind="stable")[::-1]


def index_array(name: str, values: ArrayLike, size: int | None, pairs: bool = False) -> np.ndarray:
    """Check a list of indices below `size`, or of pairs of them. Return a new int64 array."""
    row, shape = ((2,), "pairs of whole numbers") if pairs else ((), "whole numbers")
    array = np.array(None)
    with suppress(ValueError):  # its rows differ in length
        array = np.asarray(values)
    if array.shape in ((0,), (0, *row)):
        return np.empty((0, *row), np.int64)
    has_truths = isinstance(values, list) and bool in map(type, np.array(values, object).flat)
    if array.dtype.kind not in "iu" or array.ndim == 0 or array.shape[1:] != row or has_truths:
        raise ValueError(f"{name} must be a list of {shape}" + ", not true or false" * has_truths)
    if size is not None:
        _refuse(array[(array < 0) | (array >= size)], f"of {name} is outside 0 to {size - 1}")
    return np.array(array, np.int64, order="C")


def _check_leaves(code: PolarCode) -> None:
    info_set, repeats, punctured = code.info_set, code.repeats, code.n0 - code.m
    _refuse(info_set[1:][np.diff(info_set) == 0], "is in the information set twice")
    _refuse(info_set[info_set < punctured], f"carries nothing: {punctured} leaves are punctured")
    informative = np.isin(np.arange(code.n0), info_set)
    _refuse(repeats[~informative[repeats]], "is repeated but is not in the information set")
    leaves, sources = code.copies.T
    _refuse(sources[~informative[sources]], "is copied but is not in the information set")
    _refuse(leaves[informative[leaves]], "is both a copy and in the information set")
    _refuse(leaves[leaves < sources], "is a copy of a later leaf")
    _refuse(np.flatnonzero(np.bincount(leaves) > 1), "is listed as a copy twice")


def _refuse(offenders: np.ndarray, cause: str) -> None:
    if offenders.size:
        raise ValueError(f"index {offenders[0]} {cause}")
