"""`polarharq bench`, with as little work as it will do."""

import json

import pytest

from polarharq.blocks import RunError
from polarharq.tools.bench import kernels, suite
from polarharq.tools.bench.context import BenchContext, require
from polarharq.tools.cli.bench import command
from support.programs import polarharq, polarharq_json

# These only add processes or a longer wait to what the others run.
LEFT_OUT = {"placements", "transfer-memory", *suite.SLOW}


@pytest.mark.parametrize("name", [name for name in suite.BENCHMARKS if name not in LEFT_OUT])
def test_a_benchmark_gives_figures_without_peers(tmp_path, name):
    outcome = suite.run_benchmark(name, BenchContext(tmp_path, quick=True))
    assert outcome["rows"], outcome["error"]
    for row in outcome["rows"]:
        assert row["value"] > 0 or name == "idle"
        against = row["against"] or {"label": ""}
        if not against["label"].startswith("liquid"):  # which may be installed
            is_absent = against["label"].startswith(("AFF3CT", "GNU Radio")) or not row["against"]
            assert (row["ratio"] is None) == is_absent


def test_json_holds_figures_baseline_and_versions():
    document = polarharq_json("bench", "--quick", "--only", "noise, encoder")
    encoder, noise = document["benchmarks"]
    assert (encoder["name"], noise["name"]) == ("encoder", "noise")
    row = noise["rows"][1]
    assert row["against"]["label"] == "numpy normal"
    assert row["ratio"] == pytest.approx(row["value"] / row["against"]["value"])
    assert {"numpy", "numba", "pyzmq"} <= document["machine"]["versions"].keys()


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--aff3ct", "no/such"], "'no/such' does not exist"), (["--only", "nois"], "noise")],
)
def test_bad_input_is_refused_before_anything_runs(flags, message):
    done = polarharq("bench", *flags, status=2)
    assert message in done.stderr
    assert "benchmark 1" not in done.stderr
    assert not done.stdout


def test_a_wrong_output_fails_the_run_and_keeps_the_other_figures(monkeypatch, capsys):
    monkeypatch.setattr(kernels, "encoder", lambda _: require(False, "bad bits"))
    with pytest.raises(RunError, match="encoder: wrong output: bad bits"):
        command.main(["--quick", "--json", "--only", "encoder,noise"], standalone_mode=False)
    encoder, noise = json.loads(capsys.readouterr().out)["benchmarks"]
    assert (encoder["rows"], encoder["error"]) == ([], "wrong output: bad bits")
    assert noise["rows"][0]["value"] > 0
