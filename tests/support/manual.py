"""Following a page of the manual: writing its files, and running its commands."""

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
        first = text.splitlines()[0]
        if language in ("python", "toml") and first.startswith("# "):
            (folder / first[2:]).write_text(text)
            if language == "python":
                runpy.run_path(first[2:])
        elif language == "console":
            for typed, shown in re.findall(r"^\$ polarharq (.*)\n((?:[^$].*\n)*)", text, re.M):
                outputs.append(command(*shlex.split(typed)))
                for line in set(shown.splitlines()) - {"..."}:
                    assert shows(outputs[-1], line), f"{typed}\n{outputs[-1]}"
    return outputs
