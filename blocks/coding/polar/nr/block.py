"""One polar code block of 5G NR: encoding (TS 38.212, 5.3.1) and rate matching (5.4.1)."""

import functools
import json
import math
from pathlib import Path

import numpy as np

from ..code import PolarCode
from ..scl.tree import ListTree, build_list_tree

_PARITY_BITS = 3
_REGISTER = 5  # cells of the cyclic register that makes the parity-check bits
_SURE = 1e30  # an LLR that several others can be added to


class CodeBlock:
    """One code block, which turns `k` bits, their CRC included, into `e`.

    The uplink has mother codes of up to 1024 bits and interleaves what it sends. The downlink has
    them up to 512 bits and interleaves the k bits. `sent` is the code bit at each of the e places.
    """

    def __init__(self, k: int, e: int, uplink: bool, parity_checks: bool = False) -> None:
        self.n = n = _mother_length(k, e, 1024 if uplink else 512)
        # 5.4.1.2: the circular buffer is read round and round, or loses its start or its end.
        buffer = _subblock_order(n)
        punctured, shortened = e < n and 16 * k <= 7 * e, e < n and 16 * k > 7 * e
        sent = buffer[n - e :] if punctured else np.resize(buffer, e)
        self.sent = sent[_triangle_order(e)] if uplink else sent
        self._unsent = np.setdiff1d(buffer, sent)
        self._unsent_llr = _SURE if shortened else 0.0

        weakened = _frozen_by_puncturing(n, e) if punctured else 0
        frozen = np.union1d(self._unsent, np.arange(weakened))
        sequence = _table("sequence")
        usable = sequence[(sequence < n) & ~np.isin(sequence, frozen)]
        chosen = usable[-(k + _PARITY_BITS * parity_checks) :]
        parity = _parity_leaves(chosen, e - k + 3 > 192) if parity_checks else chosen[:0]
        leaves = np.setdiff1d(chosen, parity)
        bit_leaves = leaves if uplink else leaves[np.argsort(_input_order(k))]

        # 5.3.1.2: a parity-check bit is the XOR of the earlier bits in its cell of the register.
        distance = parity - bit_leaves[:, None]
        self._parity_sums = ((distance > 0) & (distance % _REGISTER == 0)).astype(np.uint8)
        self._bit_leaves, self._parity_leaves = bit_leaves, parity
        self._mother = PolarCode(n, np.concatenate([bit_leaves, parity]))

    def encode(self, bits: np.ndarray) -> np.ndarray:
        """Encode and rate match: uint8 (frames, k) → (frames, e)."""
        if self._parity_leaves.size:
            bits = np.hstack([bits, bits @ self._parity_sums & 1])
        return self._mother.encode(bits).take(self.sent, axis=1)

    def mother_llrs(self, llr: np.ndarray) -> np.ndarray:
        """Undo the rate matching: float32 (frames, e) → (frames, n)."""
        llr = np.nan_to_num(llr.clip(-_SURE, _SURE), copy=False)
        mother = np.zeros((len(llr), self.n), np.float32)
        mother[:, self._unsent] = self._unsent_llr
        for columns in self._laps:
            mother[:, self.sent[columns]] += llr[:, columns]
        return mother

    @functools.cached_property
    def _laps(self) -> list[np.ndarray]:
        """The sent bits in groups that hold no code bit twice."""
        order = np.argsort(self.sent, kind="stable")
        laps = -(-order.size // self.n)
        return [order[lap::laps] for lap in range(laps)]

    def list_tree(self) -> ListTree:
        """Build the list decoder's tree, in which each path has its own parity-check bits."""
        bits = self._bit_leaves[self._parity_sums.any(axis=1)]
        linked = np.append(bits, self._parity_leaves[self._parity_sums.any(axis=0)])
        slots = np.full(self.n, -1)
        slots[linked] = linked % _REGISTER
        return build_list_tree(PolarCode(self.n, self._bit_leaves), slots)


@functools.cache
def _table(name: str) -> np.ndarray:
    return np.array(json.loads(Path(__file__).with_name("tables.json").read_bytes())[name])


def _mother_length(k: int, e: int, longest: int) -> int:
    """Choose the power of two above or just below e, for a rate of about 1/8 or more (5.3.1)."""
    above = 1 << (e - 1).bit_length()
    fitting = above // 2 if 16 * e <= 9 * above and 16 * k < 9 * e else above
    return max(min(fitting, 1 << (8 * k - 1).bit_length(), longest), 32)


def _input_order(k: int) -> np.ndarray:
    """Return the input interleaver, which moves some CRC bits forward (5.3.1.1)."""
    pattern = _table("input_interleaver")
    return pattern[pattern >= pattern.size - k] - (pattern.size - k)


def _parity_leaves(chosen: np.ndarray, one_by_weight: bool) -> np.ndarray:
    """Choose the least reliable leaves, and perhaps the best of the lightest rows (5.3.1.2)."""
    if not one_by_weight:
        return chosen[:_PARITY_BITS]
    lightest = min(chosen[_PARITY_BITS:][::-1].tolist(), key=int.bit_count)
    return np.append(chosen[: _PARITY_BITS - 1], lightest)


def _subblock_order(n: int) -> np.ndarray:
    """Return the code bit at each place of the circular buffer (5.4.1.1)."""
    return np.arange(n).reshape(32, -1)[_table("subblock_interleaver")].ravel()


def _frozen_by_puncturing(n: int, e: int) -> int:
    """Count the first leaves that are frozen when the code is punctured (5.4.1.1)."""
    return math.ceil(3 * n / 4 - e / 2 if 4 * e >= 3 * n else 9 * n / 16 - e / 4)


def _triangle_order(e: int) -> np.ndarray:
    """Return the channel interleaver: into a triangle by rows, and out by columns (5.4.1.3)."""
    side = math.ceil((math.sqrt(8 * e + 1) - 1) / 2)
    columns = np.concatenate([np.arange(side - row) for row in range(side)])
    return np.argsort(columns[:e], kind="stable")
