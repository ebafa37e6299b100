"""Results and --version say what a paper needs to cite a run."""

import csv
import json
import platform
import subprocess
import tomllib
from pathlib import Path

import numba
import numpy as np

from polarharq.blocks.support import provenance
from support.in_process import SMALL, command, command_json, counts, small_run

ROOT = Path(__file__).parents[2]
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
SOFTWARE = {
    "polarharq": VERSION,
    "commit": provenance.commit_of(ROOT),
    "python": platform.python_version(),
    "numpy": np.__version__,
    "numba": numba.__version__,
}


def test_version_names_all_the_software():
    printed = command("--version")
    assert printed.startswith(f"polarharq, version {VERSION}\n")
    assert all((value or "not known") in printed for value in SOFTWARE.values())


def test_a_run_can_be_repeated_from_its_result():
    result = small_run("--seed", 7, "--esn0", 0.5, "--set", "feedback.ack_as_nack=0.5")
    assert (result["version"], result["software"], result["seed"]) == (VERSION, SOFTWARE, 7)
    settings = result["settings"]
    flags = [f"--{name}={settings[name]}" for name in ("seed", "esn0", "blocks")]
    flags += ["-K", settings["k"], "--lengths", ",".join(map(str, settings["lengths"]))]
    again = command_json("run", "harq_link", *flags, "--set", *settings["set"])
    assert counts(again) == counts(result) != counts(small_run())


def test_a_checkpoint_of_other_software_is_resumed(tmp_path, monkeypatch):
    sweep = ("simulate", *SMALL, "--workers", 1, "--checkpoint", tmp_path / "counts")
    other = dict.fromkeys(SOFTWARE, "9.9")
    with monkeypatch.context() as patched:
        patched.setattr(provenance, "_software", lambda: other)
        (before,) = command_json(*sweep)
    command(*sweep, "-o", tmp_path / "rows.csv")
    (row,) = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert before["software"] == other
    assert (row["version"], json.loads(row["software"])) == (VERSION, SOFTWARE)
    assert float(row["seconds"]) == before["seconds"]  # so no block was simulated again


def test_the_commit_is_a_clone_s_own_and_shows_edits(tmp_path):
    def git(*words):
        user = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        return subprocess.check_output(["git", *user, *words], cwd=tmp_path, text=True).strip()

    (tmp_path / "installed").mkdir()
    (tmp_path / "file").write_text("1")
    for words in ("init -q", "add file", "commit -qm One", "tag -am One v1"):
        git(*words.split())
    assert provenance.commit_of(tmp_path) == git("rev-parse", "HEAD")
    assert provenance.commit_of(tmp_path / "installed") is None
    (tmp_path / "file").write_text("22")
    assert provenance.commit_of(tmp_path) == git("rev-parse", "HEAD") + "-dirty"
