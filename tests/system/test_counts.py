"""The running link against a plain loop, published values and itself."""

import numpy as np
import pytest

from polarharq.blocks.coding import Crc, RcpCode, SCDecoder, design_scheme
from polarharq.blocks.kernels.noise import add_noise, random_bits
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline
from support.programs import polarharq_json

COUNTS = ("blocks", "delivered", "dropped", "undetected", "symbols", "ended_in_round")
SMALL = {"k": 64, "crc": 16, "lengths": [96, 110, 140], "esn0": -0.5, "seed": 5, "blocks": 400}


def counts(summary):
    return {name: summary[name] for name in COUNTS}


def inline(changes=(), **values):
    link = HarqLink(**values)
    graph = link.build()
    for target, value in dict(changes).items():
        graph.set(target, value)
    return link.summarise(graph, run_inline(graph))


def plain_loop(k, crc, lengths, esn0, seed, blocks):
    """The paper's protocol, a block at a time, with no window, batch or combiner."""
    code = RcpCode.construct(lengths[-1], k, lengths[0], esn0)
    decoders = [
        SCDecoder(RcpCode.construct(n, k, lengths[0], esn0), precision="exact") for n in lengths
    ]
    variance = 1 / (2 * 10 ** (esn0 / 10))
    result = dict.fromkeys(COUNTS, 0) | {"blocks": blocks, "ended_in_round": [0] * len(lengths)}
    for block in range(blocks):
        word = Crc(crc).append(random_bits(seed, [block], k - crc))
        sent, heard = 1.0 - 2.0 * code.encode(word), np.zeros((1, 0))
        for number, length in enumerate(lengths):
            part = sent[:, heard.shape[1] : length]
            heard = np.hstack([heard, add_noise(part, variance**0.5, seed, block, 0, number)])
            decided = decoders[number].decode(2 * heard / variance)
            if Crc(crc).check(decided)[0]:
                result["ended_in_round"][number] += 1
                result["delivered" if (decided == word).all() else "undetected"] += 1
                break
        else:
            result["dropped"] += 1
        result["symbols"] += heard.shape[1]
    return result


def test_the_link_counts_as_a_plain_loop_does():
    expected = plain_loop(**SMALL)
    assert min(*expected["ended_in_round"], expected["dropped"]) > 0
    assert counts(inline(**SMALL, precision="exact")) == expected


@pytest.mark.parametrize(("window", "batch"), [(1, 1), (1, 64), (7, 3), (33, 100), (400, 1)])
def test_window_and_batch_size_do_not_change_the_counts(window, batch):
    assert counts(inline(**SMALL, window=window, batch=batch)) == counts(inline(**SMALL))


def test_late_feedback_and_eager_timeouts_do_not_change_the_counts():
    late = inline({"feedback.delay": 0.02, "sender.timeout": 0.001}, **SMALL)
    assert counts(late) == counts(inline(**SMALL))


def test_the_seed_changes_the_counts():
    assert counts(inline(**SMALL | {"seed": 6})) != counts(inline(**SMALL))


def test_without_a_crc_every_wrong_block_is_undetected():
    result = inline(k=64, crc=0, lengths=[96], esn0=-1, blocks=500)
    assert result["dropped"] == 0
    assert 0 < result["undetected"] == 500 - result["delivered"]
    assert result["bler"] == result["undetected"] / 500


def test_every_placement_meets_the_reference_with_the_same_counts():
    single, *others = (
        polarharq_json("run", "harq_link", "--esn0", 0, "--blocks", 20000, "--placement", placement)
        for placement in ("single", "split", "per-block")
    )
    assert single["throughput"] == pytest.approx(0.597, rel=0.01)
    assert single["throughput"] == pytest.approx(1024 * single["delivered"] / single["symbols"])
    assert single["goodput"] == pytest.approx(single["throughput"] * 992 / 1024)
    assert single["gap_db"] == pytest.approx(1.58, abs=0.05)
    assert [counts(other) for other in others] == [counts(single)] * 2
    assert [other["malformed"] for other in others] == [0, 0]


@pytest.mark.parametrize(
    ("k", "t", "q", "esn0", "simulated"),
    [
        (1024, 6, 4096, -3, 0.3628),
        (1024, 6, 4096, 3, 0.8399),
        (1024, 6, 4096, 6, 0.9833),
        (1024, 2, 4096, 0, 0.5658),
        (1024, 10, 4096, 0, 0.6018),
        (1024, 10, 4096, 3, 0.8463),
        (256, 4, 1024, 0, 0.5758),
    ],
)
def test_throughput_meets_the_independent_implementation(k, t, q, esn0, simulated):
    result = inline(k=k, t=t, q=q, esn0=esn0, blocks=10000)
    assert result["throughput"] == pytest.approx(simulated, rel=0.01)
    assert result["lengths"] == list(design_scheme(k, t, q, esn0).lengths)
