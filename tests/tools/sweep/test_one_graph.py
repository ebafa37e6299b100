"""Points whose blocks keep state, declare nothing, or have reports with no merging rule."""

import json

import numpy as np
import pytest

from polarharq.blocks import BITS, LLRS, Block, code_of, merges, stateless
from polarharq.blocks.coding import SCDecoder
from polarharq.flowgraphs.air_link import AirLink
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.loading.changes import Changes
from polarharq.flowgraphs.runtime import run_inline
from polarharq.tools.sweep import simulate
from polarharq.tools.sweep.counting import one_graph
from polarharq.tools.sweep.running import engine
from support.sweeps import SMALL, counts

NOTE = "runs on one graph from start to end"
SAVED = []


def save(samples, batch):
    SAVED.extend(zip(batch.block.tolist(), batch.round.tolist(), strict=True))
    return samples


class OwnNoise(Block):
    """In chunks, it would draw the same noise again and again."""

    def start(self):
        self.random = np.random.default_rng(1)

    def process(self, batch):
        return batch.replace(batch.data + self.random.normal(0, 0.3, batch.data.shape))


class Sizes(Block):
    inputs, outputs = {"in": LLRS}, {"out": BITS}

    def start(self):
        self.sizes = []

    def process(self, batch):
        self.sizes += abs(batch.data).sum(axis=1, dtype=float).tolist()
        return batch.replace(SCDecoder(code_of(batch)).decode(batch.data))

    def report(self):
        sizes = self.sizes or [0]
        return {"frames": len(self.sizes), "mean": np.mean(sizes), "peak": int(max(sizes))}


class NoRules(Sizes, stateless=True):
    pass


class SomeRules(Sizes, stateless=True):
    @merges("frames", mean="mean")
    def report(self):
        return super().report()


class AllRules(SomeRules, stateless=True):
    @merges(peak="max")
    def report(self):
        return super().report()


def by_run(link, **changes):
    graph = Changes(**changes).apply(link.build())
    return link.summarise(graph, run_inline(graph))


@pytest.mark.parametrize("decoder", [Sizes, NoRules, SomeRules, AllRules])
def test_a_report_is_that_of_one_run(decoder, caplog):
    swap = {"decoder": decoder}
    (row,) = simulate(**SMALL, blocks=2000, swap=swap, workers=1)
    whole = by_run(HarqLink(**SMALL, blocks=2000), swap=swap)
    assert row["reports"]["decoder"] == pytest.approx(whole["reports"]["decoder"])
    assert (NOTE in caplog.text) == ("@merges" in caplog.text) == (decoder is not AllRules)
    assert ("stateless=True" in caplog.text) == (decoder is Sizes)
    assert ("@merges(peak=" in caplog.text) == (decoder is SomeRules)


def test_a_block_with_its_own_generator_gives_the_counts_of_a_run():
    insert = {"noise@channel": OwnNoise}
    rows = simulate("1,2", **SMALL, blocks=5000, insert=insert, workers=2)
    links = [HarqLink(**SMALL, esn0=esn0, blocks=5000) for esn0 in (1, 2)]
    no_timeout = {"sender.timeout": 1000}  # which would regroup the frames
    assert counts(rows) == counts([by_run(link, insert=insert, set=no_timeout) for link in links])


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (save, {"blocks": 3000, "workers": 2}),
        (save, {"errors": 300, "workers": 2}),
        (save, {"blocks": 100, "ebn0": 3}),
        (stateless(lambda samples, batch: save(samples, batch)), {"blocks": 300, "workers": 1}),
    ],
)
def test_a_block_that_saves_its_frames_gets_each_once(function, settings, monkeypatch):
    monkeypatch.setattr(engine, "_LONG_SWEEP_BITS", 0)
    SAVED.clear()
    (row,) = simulate(**SMALL, **settings, insert={"saver@modulator": function})
    assert len(SAVED) == len(set(SAVED)) == round(row["mean_transmissions"] * row["blocks"])


@pytest.mark.parametrize(
    "goal", [{"errors": 700}, {"throughput_within": 0.02}, {"errors": 10**6, "blocks": 777}]
)
def test_a_goal_ends_a_point_where_it_would_in_chunks(goal):
    rows = simulate(**SMALL, **goal, insert={"same@channel": lambda samples: samples})
    assert counts(rows) == counts(simulate(**SMALL, **goal, workers=1))


def test_the_air_link_gives_the_figures_of_its_run_on_any_workers(caplog):
    """Its headers hold a random number, so not even two runs agree exactly."""
    settings = {**SMALL, "blocks": 400}
    whole = by_run(AirLink(**settings, esn0=2), set={"sender.timeout": 1})
    for workers in (1, 2):
        row, _ = simulate("2,3", flowgraph="air_link", **settings, workers=workers)
        assert row["bursts_sent"] == pytest.approx(whole["bursts_sent"], abs=1)
        assert row["throughput"] == pytest.approx(whole["throughput"], rel=0.05)
    assert "whole points run in parallel" in caplog.text


def test_a_link_with_state_is_not_drained_for_a_goal():
    settings = {"flowgraph": "adaptive_link", "k": 128, "t": 2, "designs": [-1, 3], "esn0": -2}
    (row,) = simulate(**settings, errors=50)
    assert row["blocks"] - row["delivered"] >= 50
    assert counts([row]) == counts(simulate(**settings, blocks=row["blocks"]))


def test_progress_is_shown_and_an_interrupted_point_starts_again(tmp_path, monkeypatch):
    monkeypatch.setattr(one_graph, "_SECONDS_BETWEEN_REPORTS", 0)
    settings = {"esn0": "1,2", **SMALL, "blocks": 3000, "batch": 100}
    settings["insert"], shares = {"noise@channel": OwnNoise}, []

    def interrupt(doing, share):
        shares.extend([share] * (doing != "designing"))
        if doing != "designing" and share > 0.7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(**settings, output=tmp_path / "r.json", on_progress=interrupt)
    assert shares == sorted(shares)
    assert len(set(shares)) > 10
    (first,) = json.loads((tmp_path / "r.json").read_text())
    resumed = simulate(**settings, output=tmp_path / "r.json")
    assert resumed[0]["seconds"] == first["seconds"]
    assert counts(resumed) == counts(simulate(**settings))
