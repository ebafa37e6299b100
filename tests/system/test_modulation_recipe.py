"""The manual's 8-PSK goes from a file in another folder to a curve and to a transferred file."""

import json
import re
import shlex
from pathlib import Path

from support.in_process import command
from support.programs import finish, free_address, polarharq, started

PAGE = (Path(__file__).parents[2] / "docs" / "modulations.md").read_text("utf-8")


def examples(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.S)


def test_the_recipe(tmp_path, monkeypatch):
    source = examples("python")[0]
    assert len(source.splitlines()) <= 8
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "psk.py").write_text(source)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    lines = "".join(text for text in examples("sh") if "psk.py" in text)
    lines = lines.replace("tcp://127.0.0.1:5555", free_address()).splitlines()
    simulate, plot, receive, send = (shlex.split(line)[1:] for line in lines)

    polarharq(*simulate)
    command(*plot)
    rows = json.loads(Path("psk.json").read_text())
    assert [row["modulation"] for row in rows] == ["Psk8"] * 3
    assert all(0.7 * row["capacity"] < row["throughput"] < row["capacity"] for row in rows)
    assert 2 < rows[-1]["throughput"] < 3

    with started(*receive, cwd="elsewhere") as receiver:
        polarharq(*send)
        assert "Psk8" in "".join(finish(receiver))
    assert Path("elsewhere/copy.png").read_bytes() == Path("psk.png").read_bytes()


def test_the_python_example_runs():
    exec(examples("python")[1], {})
