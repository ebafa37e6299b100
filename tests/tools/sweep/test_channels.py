"""Channel models in a sweep: by name or file, with their options, on workers and in checkpoints."""

import json

import pytest
from scipy import stats

from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.tools.sweep import simulate
from polarharq.tools.sweep.running import ledger, workers
from support.sweeps import SMALL, counts

LINK = {**SMALL, "harq": "ir", "esn0": 4, "blocks": 300}
SHADOW = """
from polarharq.blocks import ChannelModel

class Shadow(ChannelModel):
    sigma_db: float = 4.0

    def gains(self, frames):
        return 10 ** (self.sigma_db * frames.normal(per="block").real / 20)
"""


@pytest.mark.parametrize("given", ["doppler=1, k-db=3", {"doppler": 1, "k_db": 3}])
def test_one_option_is_swept_and_the_others_stay(given):
    settings = {**LINK, "channel": "rayleigh", "round_trip": 500}
    rows = simulate(**settings, channel_options=given, sweep="channel-options.doppler=10,2000")
    for row, doppler in zip(rows, (10, 2000), strict=True):
        link = HarqLink(**settings, channel_options={"doppler": doppler, "k_db": 3})
        assert counts([row]) == counts([link.run()])
        assert row["swept"] == {"channel_options.doppler": doppler}
    assert rows[0]["dropped"] > rows[1]["dropped"]


def test_a_users_model_runs_on_workers_and_is_pinned_by_a_checkpoint(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(workers, "_SLOW_SECONDS", 0)  # use workers at once
    (tmp_path / "shadow.py").write_text(SHADOW)
    grid = {**LINK, "sweep": "channel=rayleigh,shadow.py:Shadow", "checkpoint": "c"}
    simulate(**grid | {"blocks": 100}, workers=1)
    rows = simulate(**grid, workers=2)
    links = [HarqLink(**LINK, channel=name) for name in ("rayleigh", "shadow.py:Shadow")]
    assert counts(rows) == counts([link.run() for link in links])
    assert json.loads(json.dumps(rows))[1]["settings"]["channel"] == "shadow.py:Shadow"
    assert "one process" not in caplog.text
    assert "one graph" not in caplog.text
    with pytest.raises(ValueError, match="channel_options was None"):
        simulate(**grid | {"sweep": "channel=rayleigh"}, channel_options="k_db=3")
    (tmp_path / "shadow.py").write_text(SHADOW.replace("/ 20", "/ 10"))
    with pytest.raises(ValueError, match=r"a file has changed: shadow.py"):
        simulate(**grid)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("channel=rayleigh,tdl-aa", "did you mean 'tdl-a'"),
        ("channel-options.dopler=5,10", "did you mean 'doppler'"),
        ("channel-options.doppler=5,-1", "doppler=-1"),
        ("chanel-options.doppler=5", "did you mean 'channel_options'"),
        ("doppler=5,10", r"channel-options\.doppler"),
    ],
)
def test_a_wrong_name_or_option_is_refused_before_any_block_is_sent(sweep, message, monkeypatch):
    monkeypatch.setattr(ledger, "count_chunk", pytest.fail)
    with pytest.raises(ValueError, match=message):
        simulate(**LINK, channel="rayleigh", sweep=sweep)


def test_the_share_that_misses_a_deadline_has_its_interval():
    (row,) = simulate(0, **SMALL, blocks=500, deadline=200, processes=1)
    late = 500 - row["delivered_in_round"][0]
    exact = stats.binomtest(late, 500).proportion_ci()
    ends = [row[f"missed_deadline{end}"] for end in ("_low", "", "_high")]
    assert ends == pytest.approx([exact.low, late / 500, exact.high])


RISING = """
from polarharq.blocks import Policy, Transmission

class Rising(Policy):
    more: int = 0

    def choose(self, history):
        return Transmission(self.scheme.width(history.round) - self.more * (history.report > 7))
"""


def test_a_users_policy_and_its_options_are_swept_and_pinned(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rising.py").write_text(RISING)
    link = {**LINK, "channel": "rayleigh", "policy": "rising.py"}
    grid = {**link, "sweep": "policy-options.more=0,20", "checkpoint": "c", "workers": 1}
    rows = simulate(**grid)
    links = [HarqLink(**link, policy_options=f"more={more}") for more in (0, 20)]
    assert counts(rows) == counts([each.run() for each in links])
    assert rows[0]["symbols"] != rows[1]["symbols"]
    assert all(row["throughput_low"] < row["throughput"] < row["throughput_high"] for row in rows)
    assert "one graph" not in caplog.text
    (tmp_path / "rising.py").write_text(RISING.replace("> 7", "> 9"))
    with pytest.raises(ValueError, match=r"has changed: rising.py"):
        simulate(**grid)
