"""The examples in the docs run, and print what they show."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from support.in_process import command

DOCS = Path(__file__).parents[2] / "docs"
NUMBER = re.compile(r"\d+\.\d\d+")


def examples(page):
    return re.findall(r"```(\w*)\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S)


def shows(output, line):
    """Whether the output has this line. Another CPU may round a few samples otherwise."""
    return any(
        NUMBER.sub("", candidate) == NUMBER.sub("", line)
        and figures(candidate) == pytest.approx(figures(line), rel=0.01)
        for candidate in output.splitlines()
    )


def figures(line):
    return [float(text) for text in NUMBER.findall(line)]


def follow(page, folder):
    """Do as the page says. Returns each command's output."""
    outputs = []
    for language, text in examples(page):
        first, *rest = text.splitlines()
        if language in ("python", "toml") and first.startswith("# "):
            (folder / first[2:]).write_text(text)
            if language == "python":
                runpy.run_path(first[2:])
        elif language == "console":
            outputs.append(command(*shlex.split(first.removeprefix("$ polarharq "))))
            for line in set(rest) - {"..."}:
                assert shows(outputs[-1], line), f"{first}\n{outputs[-1]}"
    return outputs


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


def test_the_tutorial_s_short_block_changes_the_result(folder):
    outputs = follow("tutorial.md", folder)
    soft, hard, erasing, clipped, from_toml = (
        float(re.search(r"throughput +(\S+)", output)[1]) for output in outputs
    )
    assert hard < erasing == from_toml < soft != clipped
    assert len((folder / "hard.py").read_text().splitlines()) <= 15


@pytest.mark.parametrize("page", ["blocks.md", "flowgraphs.md"])
def test_the_examples_run(page, folder):
    assert all(outputs := follow(page, folder))
    assert len(outputs) == (DOCS / page).read_text("utf-8").count("$ polarharq")
