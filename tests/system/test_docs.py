"""The examples in the docs run, and print what they show."""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas
import pytest

from polarharq.blocks.coding import design_scheme
from support.manual import DOCS, examples, follow
from support.transfers import Transfer


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


def test_each_part_can_be_swapped(folder):
    outputs = follow("swapping.md", folder)
    soft, hard, erasing, clipped, code, pam, blocked, again, _, from_toml = (
        float(re.search(r"throughput +(\S+)", output)[1]) for output in outputs[:10]
    )
    assert hard < erasing == from_toml < soft != clipped
    assert 0 < code < 1 < pam < 2
    assert 0 < blocked < again < soft
    assert (folder / "erase.png").exists()
    for name, most in (("hard", 15), ("again", 15), ("blocked", 11)):
        assert len((folder / f"{name}.py").read_text().splitlines()) <= most

    saved, scheme = np.load("training.npz"), design_scheme(128, lengths=[200, 256])
    assert saved["llrs"].shape == (1000, 200)
    sent = 1.0 - 2.0 * scheme.code(0).encode(saved["bits"])
    assert np.mean(saved["llrs"] * sent) == pytest.approx(4, rel=0.02)  # 4 Es/N0


@pytest.mark.parametrize(
    "page",
    ["../README.md", "blocks.md", "flowgraphs.md", "results.md", "scheme.md", "simulation.md"],
)
def test_the_examples_run(page, folder):
    assert all(outputs := follow(page, folder))
    assert len(outputs) == (DOCS / page).read_text("utf-8").count("$ polarharq")


def test_a_code_in_a_file_goes_to_a_curve_and_to_a_transferred_file(folder):
    follow("codes.md", folder)
    assert (folder / "conv.png").read_bytes().startswith(b"\x89PNG")
    with Transfer(folder, 2000) as transfer:
        flags = ("--code", folder / "conv.py", "--scheme", "conv.toml", "--esn0", 4)
        said = transfer.require_failure(transfer.receive(), transfer.send(*flags))
        assert all("the code 'Convolutional', which is not loaded" in text for text in said)
        transfer.require_whole(transfer.receive(*flags[:2]), transfer.send(*flags))


def test_the_measuring_tutorial_draws_its_curves(folder):
    follow("measuring.md", folder)
    assert all((folder / name).stat().st_size for name in ("curves.png", "lists.png"))
    rows = pandas.read_csv("lists.csv").pivot(
        index="esn0_db", columns="list_size", values="symbols"
    )
    assert (rows[8] < rows[1]).all()


def test_a_file_crosses_the_air_tutorial_s_channel(folder):
    follow("first-burst.md", folder)
    assert (folder / "copy.toml").read_text() == (folder / "letter.toml").read_text()


def test_the_contributor_s_kernel_can_be_made_to_print(folder):
    kernel, printing = (text for kind, text in examples("contributing.md") if kind == "python")
    store = " " * 8 + "out.row(row)"
    Path("floor.py").write_text(kernel.replace(store, textwrap.indent(printing, " " * 8) + store))
    empty_cache = os.environ | {"POLARHARQ_CACHE_DIR": str(folder)}
    printed = subprocess.check_output([sys.executable, "floor.py"], env=empty_cache, text=True)
    assert printed == "index 0: least -4\nindex 8: least 4\nindex 9: least 5\n"
