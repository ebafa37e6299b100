"""What each family's decoders reach in the link, against the CPU time that they take."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...blocks.coding.capacity import capacity, gap_db
from ...blocks.coding.design.lengths import UNTIMED
from ...blocks.contract.batch import Batch
from ...blocks.harq.decoders import SchemeDecoderBlock
from ...flowgraphs.harq_link import HarqLink
from ...flowgraphs.runtime import run_inline
from ..sweep.results.rows import Row
from ..sweep.running.workers import map_unordered

RANDOM_CODE = "Random code"
_BATCH = 384
_CRC_BITS, _ROUNDS = 32, 6
_MARGIN_BITS = 20  # a wrong word passes the random code's test with a chance of at most 2^-20
_RANDOM_BLOCKS = 4000


class _TimedDecoder(SchemeDecoderBlock):
    cpu_seconds = 0.0

    def process(self, batch: Batch) -> Batch | None:
        began = time.thread_time()
        decoded = super().process(batch)
        self.cpu_seconds += time.thread_time() - began
        return decoded


def _decoders(longest_list: int) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Yield each decoder's curve, its name on that curve, and the link's settings."""
    lists = [size for size in (1, 8, 32, 256, 1024) if size <= longest_list]
    for curve, settings, sizes in (
        ("Polar, RCP", {}, lists),
        ("Polar, IR", {"harq": "ir"}, lists[:2]),
        ("NR polar, Chase", {"code": "nr-polar"}, lists[1:2]),
    ):
        for size in sizes:
            yield curve, "SC" if size == 1 else f"L = {size}", settings | {"list_size": size}
    for curve, code, counts in (
        ("NR LDPC", "nr-ldpc", (8, 50)),
        ("LTE turbo", "lte-turbo", (4, 12)),
    ):
        for count in counts:
            yield curve, f"{count} it.", {"code": code, "iterations": count}
        yield curve, "exact", {"code": code, "precision": "exact"}


def cost_rows(
    links: Sequence[dict[str, Any]],
    longest_list: int,
    workers: int,
    progress: Callable[[float], None],
) -> list[Row]:
    """Measure a row for each decoder in each link, with a scheme designed for that decoder."""
    calls = [
        partial(_cost_row, curve, name, link | settings)
        for link in links
        for curve, name, settings in _decoders(longest_list)
    ]
    rows: dict[int, Row] = {}
    for place, row in map_unordered(calls, workers, may_fork=True, slow=True):
        rows[place] = row
        progress(len(rows) / len(calls))
    return [rows[place] for place in sorted(rows)]


def _cost_row(curve: str, name: str, settings: dict[str, Any]) -> Row:
    link = HarqLink(batch=_BATCH, **settings)
    # The first, short run loads the kernels that only a failed frame calls for.
    for blocks in (max(link.blocks // 20, 1), link.blocks):
        graph = link.build()
        graph.set("source.blocks", blocks)
        decoder = _TimedDecoder(**graph.blocks["decoder"].settings())
        decoder.expect_scheme(link.make_scheme())
        graph.swap("decoder", decoder)
        result = link.summarise(graph, run_inline(graph))
    return (
        {"curve": curve, "decoder": name, "lengths": list(link.make_scheme().lengths)}
        | {key: result[key] for key in ("esn0_db", "blocks", "goodput", "goodput_gap_db")}
        | {"cpu_microseconds_per_block": 1e6 * decoder.cpu_seconds / link.blocks}
    )


def random_code_row(k: int, esn0_db: float, seed: int) -> Row:
    """Return the row of a random code, with the best lengths for as many rounds as the others.

    It is acknowledged once the information density passes the payload by a margin.
    """
    payload, mean = k - _CRC_BITS, 4 * 10 ** (esn0_db / 10)
    longest = math.ceil(1.5 * (payload + _MARGIN_BITS) / capacity(esn0_db))
    llrs = np.random.default_rng(seed).normal(mean, (2 * mean) ** 0.5, (_RANDOM_BLOCKS, longest))
    density = np.cumsum(1 - np.logaddexp(0, -llrs) / math.log(2), axis=1)
    blers = (density < payload + _MARGIN_BITS).mean(axis=0)
    grid = range(payload, longest + 1, 2)
    lengths, goodput = UNTIMED.best_lengths(payload, _ROUNDS, grid, blers[np.array(grid) - 1])
    return (
        {"curve": RANDOM_CODE, "lengths": list(lengths), "esn0_db": esn0_db}
        | {"blocks": _RANDOM_BLOCKS, "goodput": goodput}
        | {"goodput_gap_db": gap_db(esn0_db, goodput)}
    )
