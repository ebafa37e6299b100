"""The parity-check matrix for a message size (TS 38.212, 5.2.2 and 5.3.2)."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

CORE_ROWS = 4  # each later row adds one parity column, which no other row checks
PUNCTURED_COLUMNS = 2
LARGEST_K = {1: 8448, 2: 3840}
_MESSAGE_COLUMNS = {1: 22, 2: 10}
# Table 5.3.2-1: the set of each lifting size.
_SET_OF_SIZE = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}

Edge = tuple[int, int]


@dataclass(frozen=True)
class TannerGraph:
    """A lifted base graph. An edge (column, shift) puts bit (i + shift) mod z of that column into
    check i of its row. The bits from k to the end of the message columns are filler zeros."""

    k: int
    z: int
    message_columns: int
    rows: tuple[tuple[Edge, ...], ...]

    @property
    def columns(self) -> int:
        return self.message_columns + len(self.rows)

    @property
    def sent_message_bits(self) -> int:
        return max(self.k - PUNCTURED_COLUMNS * self.z, 0)

    @property
    def n(self) -> int:
        """The number of bits that can be sent: not the first two columns or filler (5.4.2.1)."""
        return self.sent_message_bits + len(self.rows) * self.z


def lifted(k: int, base_graph: int) -> TannerGraph:
    """Return the base graph with the smallest lifting size that holds `k` bits."""
    z = min(size for size in _SET_OF_SIZE if size * _columns_to_fill(k, base_graph) >= k)
    rows = tuple(
        tuple((column, shifts[_SET_OF_SIZE[z]] % z) for column, *shifts in row)
        for row in _tables()[str(base_graph)]
    )
    return TannerGraph(k, z, _MESSAGE_COLUMNS[base_graph], rows)


def flattened(rows: list[list[Edge]]) -> tuple[np.ndarray, np.ndarray]:
    """Return where each row starts among the edges, and the edges, as arrays for a kernel."""
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return starts, np.array([edge for row in rows for edge in row], np.int32)


def _columns_to_fill(k: int, base_graph: int) -> int:
    """Return K_b of 5.2.2."""
    if base_graph == 1:
        return 22
    return 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6


@functools.cache
def _tables() -> dict:
    return json.loads(Path(__file__).with_name("base_graphs.json").read_bytes())
