import numpy as np
import pytest

from polarharq.blocks import (
    AdaptiveEncoder,
    BadBatch,
    Batch,
    Block,
    Harness,
    Impairment,
    scheme_of,
)
from polarharq.blocks.coding.design.scheme_design import design_scheme
from polarharq.blocks.modem.demodulator import ESTIMATE
from polarharq.flowgraphs.adaptive_link import AdaptiveLink
from polarharq.flowgraphs.harq_link import HarqLink
from support.links import run

ROBUST = design_scheme(64, esn0_db=-3, lengths=[200, 256])
FAST = design_scheme(64, esn0_db=3, lengths=[80, 100])


def hear(encoder, estimate):
    encoder.send(Batch([[1]], columns={ESTIMATE: np.array([estimate])}), "feedback")


def schemes_for(encoder, blocks, attempt=0, round=0, run=1):
    encoder.send(Batch(np.zeros((len(blocks), 64), int), blocks, attempt, round, meta={"run": run}))
    used = {block: scheme_of(batch) for batch in encoder.batches() for block in batch.block}
    return [used[block] for block in blocks]


def test_a_block_keeps_its_scheme_until_a_new_attempt_or_run():
    encoder = Harness(AdaptiveEncoder(schemes=[FAST, ROBUST], memory=1))
    assert schemes_for(encoder, [0, 1]) == [ROBUST, ROBUST]
    hear(encoder, 2.8)
    assert schemes_for(encoder, [0, 2]) == [ROBUST, FAST]
    hear(encoder, -50.0)
    assert schemes_for(encoder, [2, 1], round=1) == [FAST, ROBUST]
    assert schemes_for(encoder, [2], attempt=1) == [ROBUST]
    hear(encoder, 50.0)
    assert schemes_for(encoder, [0], run=2) == [FAST]
    assert encoder.block.report()["attempts"] == [2, 3]


@pytest.mark.parametrize("estimate", [np.nan, np.inf, 1j, [1.0]])
def test_an_unusable_estimate_is_refused(estimate):
    with pytest.raises(BadBatch, match=ESTIMATE):
        hear(Harness(AdaptiveEncoder(schemes=[FAST])), estimate)


def test_schemes_must_be_interchangeable():
    with pytest.raises(ValueError, match="same number of rounds"):
        AdaptiveEncoder(schemes=[FAST, design_scheme(64, lengths=[100])]).check()
    with pytest.raises(ValueError, match="same K"):
        AdaptiveEncoder(schemes=[FAST, design_scheme(65, lengths=[100, 120])]).check()
    with pytest.raises(ValueError, match="takes designs"):
        AdaptiveLink(lengths=[2000]).build()


@pytest.mark.parametrize(("harq", "rounds"), [("rcp", 4), ("ir", 4), ("chase", 3)])
def test_a_design_that_needs_no_second_round_does_not_cost_the_others_theirs(harq, rounds):
    schemes = AdaptiveLink(k=128, t=4, q=800, harq=harq, designs=[30, 0]).schemes
    assert [scheme.rounds for scheme in schemes] == [rounds, rounds]
    assert max(scheme.lengths[-1] for scheme in schemes) <= 800


def test_a_slow_sweep_gets_nine_tenths_of_the_best_scheme_for_each_snr():
    seen = []

    class Watch(Block):
        def process(self, batch):
            seen.append((scheme_of(batch).design_esn0_db, batch.block))
            return batch

    sweep = {"trace": "-3,5", "trace_blocks": 10_000, "blocks": 20_000}
    adaptive = run(AdaptiveLink(**sweep), lambda g: g.insert("watch", Watch(), after="encoder"))
    # Each half decibel of the sweep gets the same number of blocks, and a scheme of its own.
    best = [run(HarqLink(esn0=esn0, blocks=1250)) for esn0 in np.arange(-2.75, 5, 0.5)]
    ideal = 1024 * sum(r["delivered"] for r in best) / sum(r["symbols"] for r in best)
    fixed = run(HarqLink(design_esn0=0, **sweep))
    print(
        f"adaptive {adaptive['throughput']:.4f}, best {ideal:.4f}, fixed {fixed['throughput']:.4f}"
    )
    assert fixed["throughput"] < 0.9 * ideal <= adaptive["throughput"] < adaptive["capacity"]
    assert adaptive["undetected"] == 0
    assert adaptive["predicted_throughput"] is None

    designs, overtaken, newest = {}, 0, (-1, None)
    for design, blocks in seen:
        assert {designs.setdefault(block, design) for block in blocks.tolist()} == {design}
        overtaken += blocks.max() < newest[0] and design != newest[1]
        newest = max(newest, (blocks.max(), design))
    assert overtaken > 0  # a later round of one scheme followed a new block of another


@pytest.mark.parametrize(
    "settings", [{"modulation": "qpsk", "esn0": 3}, {"harq": "ir"}, {"harq": "chase"}]
)
def test_adaptation_works_with_other_schemes_and_with_losses(settings):
    esn0 = settings.get("esn0", 0)
    shared = {"k": 128, "t": 3, "q": 1024, "trace": "-2,4", "trace_blocks": 1500, "blocks": 3000}
    link = AdaptiveLink(designs=[esn0 - 2, esn0 + 1], batch=32, **shared, **settings)

    def lose_some(graph):
        graph.insert("loss", Impairment(loss=0.02, duplicate=0.02), after="channel")

    summary = run(link, lose_some, feedback__loss=0.02, sender__persist=True)
    assert summary["delivered"] == 3000
    assert min(scheme["attempts"] for scheme in summary["schemes"]) > 1000
