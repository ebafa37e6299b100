"""The comparison of every family's decoders by goodput gap and CPU time."""

import pytest

from polarharq.tools.figures import decoding_cost
from polarharq.tools.figures.paper_data import SETTINGS
from polarharq.tools.figures.paper_figures import ALL_FIGURES
from polarharq.tools.sweep import simulate


@pytest.mark.parametrize(("esn0_db", "independent"), [(-3.0, 0.22), (0.0, 0.28), (3.0, 0.48)])
def test_the_random_code_agrees_with_an_independent_implementation(esn0_db, independent):
    row = decoding_cost.random_code_row(1024, esn0_db, seed=0)
    assert row["goodput_gap_db"] == pytest.approx(independent, abs=0.04)
    assert len(row["lengths"]) == 6


def test_each_decoder_is_timed_in_the_link_that_simulate_runs(tmp_path):
    link = {"k": 128, "esn0": 0.0, "lengths": [200, 400], "blocks": 300, "seed": 1}
    decoders = [each for each in SETTINGS["decoders"] if each[2].get("list_size", 1) <= 8]
    rows = [decoding_cost.cost_row(curve, name, link | more) for curve, name, more in decoders]
    assert len({row["curve"] for row in rows}) == 5
    assert all(row["cpu_microseconds_per_block"] > 0 for row in rows)
    timed = next(row for row in rows if (row["curve"], row["decoder"]) == ("NR LDPC", "8 it."))
    (simulated,) = simulate(code="nr-ldpc", iterations=8, workers=1, **link)
    assert timed["goodput"] == simulated["goodput"]
    draw = ALL_FIGURES["e"][2]
    draw(tmp_path / "cost.svg", [*rows, decoding_cost.random_code_row(128, 0.0, seed=0)])
    assert "LTE turbo" in (tmp_path / "cost.svg").read_text()
