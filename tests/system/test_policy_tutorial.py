"""The manual's policies run, and their figures are those of a plain loop."""

import pytest

from polarharq.blocks.coding import design_scheme
from polarharq.tools.sweep import simulate
from support.manual import follow
from support.policies import plain_loop

BLOCKS = 16_000  # the tolerances are about four standard errors


def test_the_tutorial_s_policies_give_the_figures_of_a_plain_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert all(follow("policies.md", tmp_path))
    for name in ("rising", "early", "more", "signs"):
        assert len((tmp_path / f"{name}.py").read_text().splitlines()) <= 15
    scheme = design_scheme(256, crc=16, harq="ir", lengths=[400, 600, 900, 1400])
    link = {"scheme": scheme, "channel": "rayleigh", "esn0": 0, "blocks": BLOCKS, "workers": 1}
    for policy, plain in (
        (
            {"policy": "rising.py", "policy_options": "step_db=2"},
            {"power": lambda r: 10 ** (r / 5)},
        ),
        ({"policy": "early.py"}, {"early": 1.45 * 256}),
    ):
        (row,), expected = simulate(**link, **policy), plain_loop(scheme, 0, BLOCKS, **plain)
        assert row["throughput"] == pytest.approx(expected["throughput"], rel=0.03)
        assert row["mean_transmissions"] == pytest.approx(expected["transmissions"], rel=0.025)
        assert row["bler"] == pytest.approx(expected["bler"], abs=0.015)
        assert row["esn0_db"] == pytest.approx(expected["esn0_db"], abs=0.1)
