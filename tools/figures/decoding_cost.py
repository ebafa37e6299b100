"""What each family's decoders reach in the link, against the CPU time that they take."""

import math
import time
from typing import Any

import numpy as np

from ...blocks import Batch, SchemeDecoderBlock
from ...blocks.coding.capacity import capacity, gap_db
from ...blocks.coding.design.lengths import UNTIMED
from ...flowgraphs.harq_link import HarqLink
from ...flowgraphs.runtime import run_inline
from ..sweep.results.rows import Row

RANDOM_CODE = "Random code"
_BATCH = 384
_CRC_BITS, _ROUNDS = 32, 6
_MARGIN_BITS = 20  # a wrong word passes the random code's test with a chance of at most 2^-20
_RANDOM_BLOCKS = 4000


class _TimedDecoder(SchemeDecoderBlock):
    """The usual decoder, which also sums its CPU time."""

    cpu_seconds = 0.0

    def process(self, batch: Batch) -> Batch | None:
        began = time.thread_time()
        decoded = super().process(batch)
        self.cpu_seconds += time.thread_time() - began
        return decoded


def cost_row(curve: str, name: str, settings: dict[str, Any]) -> Row:
    """Measure a decoder's goodput and CPU time, in a link with a scheme that is designed for it."""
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
    row = {"curve": RANDOM_CODE, "lengths": list(lengths), "esn0_db": esn0_db, "goodput": goodput}
    return row | {"blocks": _RANDOM_BLOCKS, "goodput_gap_db": gap_db(esn0_db, goodput)}
