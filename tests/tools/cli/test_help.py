import re
import shlex
import shutil
from pathlib import Path

import click
import pytest

import polarharq.flowgraphs
from polarharq.tools.cli.entry import cli
from support.in_process import command

COMMANDS = ["run harq_link", "run adaptive_link", "send", "receive", "simulate", "design"]


def sections(*words):
    """The lines under each heading of a help text."""
    found = re.findall(r"^(\w.*):\n((?:  .*\n)+)", command(*words, "--help"), re.M)
    return {title: body.splitlines() for title, body in found}


def flags(lines):
    return [match[1] for line in lines if (match := re.match(r"  (-[\w-]+)", line))]


def command_named(words):
    found = cli
    for word in words:
        found = found.get_command(click.Context(found), word)
    return found


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_is_in_one_short_group_and_the_examples_parse(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(polarharq.flowgraphs.__file__).with_name("lossy_link.toml"), "mine.toml")
    words = name.split()
    groups = sections(*words)
    (first, *_, last), found = groups, command_named(words)
    assert first == "Common flags"
    assert last in ("Example", "Examples")
    declared = [flag.opts[0] for flag in found.params if isinstance(flag, click.Option)]
    listed = [flag for lines in groups.values() for flag in flags(lines)]
    assert sorted(listed) == sorted([*declared, "-h"])
    assert max(len(flags(lines)) for lines in groups.values()) <= 14
    for example in groups[last]:
        typed = shlex.split(example, comments=True)
        assert typed[: 1 + len(words)] == ["polarharq", *words]
        found.make_context(name, typed[1 + len(words) :])  # raises for an unknown flag or value


def test_a_user_s_own_flags_come_first_whatever_they_are_called(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from polarharq.flowgraphs.runtime import Flowgraph\n"
        "class Mine(Flowgraph):\n"
        "    taps: int\n"
        "    window: str = 'hann'\n"
        "    web: int = 1\n"
    )
    groups = sections("run", tmp_path / "mine.py")
    assert flags(groups["Common flags"]) == ["--taps", "--window", "--web", "--json", "-h"]
    assert groups["Example"] == [f"  polarharq run {tmp_path / 'mine.py'} --taps N"]
