"""Seeded counts are those of the release, and the files that it stored open whole."""

import csv
import json
import shutil
import tomllib

import numpy as np
import pytest

from polarharq.blocks.coding import load_scheme
from released import cases
from released.cases import STORED
from support.in_process import command, command_json

ROWS = json.loads((STORED / "results.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", cases.SEEDED)
def test_seeded_counts(name):
    assert cases.seeded_counts(cases.SEEDED[name]) == cases.pinned("counts")[name]


@pytest.mark.parametrize("name", cases.DESIGNS)
def test_the_search_finds_the_same_scheme(name):
    assert cases.design(cases.DESIGNS[name]) == cases.pinned("designs")[name]


@pytest.mark.parametrize("kind", cases.KINDS)
def test_a_stored_scheme_opens(kind):
    path = STORED / f"{kind}.toml"
    scheme, stored = load_scheme(path), tomllib.loads(path.read_text(encoding="utf-8"))
    assert list(scheme.lengths) == stored["lengths"]
    assert scheme.design_esn0_db == stored["design_esn0_db"]


def test_a_stored_checkpoint_resumes(tmp_path):
    path = shutil.copy(STORED / "sweep.checkpoint", tmp_path)
    points = json.loads((STORED / "sweep.checkpoint").read_text(encoding="utf-8"))["points"]
    sweep = (*cases.SWEEP.split(), "--checkpoint", path, "--blocks")
    # The stored times come back only if nothing was counted afresh.
    seconds = [row["seconds"] for row in command_json(*sweep, 200)]
    assert seconds == pytest.approx([point["seconds"] for point in points.values()], abs=1e-3)
    assert list(map(cases.counts, command_json(*sweep, 400))) == list(map(cases.counts, ROWS))


@pytest.mark.parametrize("name", ["results.csv", "results.json"])
def test_stored_results_are_drawn(name, tmp_path):
    command("plot", STORED / name, "-y", "goodput", "-y", "bler", "-o", tmp_path / "figure.svg")
    assert "<svg" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


def test_a_csv_result_has_its_columns_and_figures(tmp_path):
    def table(path):
        return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))

    command(*cases.SWEEP.split(), "--blocks", 400, "-o", tmp_path / "results.csv")
    for old, new in zip(
        table(STORED / "results.csv"), table(tmp_path / "results.csv"), strict=True
    ):
        assert not old.keys() - new.keys()
        for name in ("esn0_db", "ebn0_db", "throughput", "goodput", "capacity", "gap_db", "bler"):
            assert float(new[name]) == pytest.approx(float(old[name]), abs=1e-4), name


def test_a_tap_has_the_arrays_of_a_stored_one(tmp_path):
    cases.tap(tmp_path / "tap.npz")
    with np.load(STORED / "tap.npz") as old, np.load(tmp_path / "tap.npz") as new:
        for name in old:
            assert (new[name].dtype.kind, new[name].ndim) == (old[name].dtype.kind, old[name].ndim)
        assert not json.loads(old["0/meta"].item()).keys() - json.loads(new["0/meta"].item()).keys()
