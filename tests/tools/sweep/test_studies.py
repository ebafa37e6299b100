"""The commands of docs/studies.md, on few blocks."""

import re
import shlex
from itertools import pairwise
from pathlib import Path

import pytest

from support.in_process import command, command_json

PAGE = (Path(__file__).parents[3] / "docs" / "studies.md").read_text("utf-8")
STUDIES = re.findall(r"```sh\n(.*?)```", PAGE.replace("\\\n", ""), re.S)
SMALLER = {"128:8192:x2": "128,256", "0:1:0.125": "0,1", "250:64000:x2": "4000", "-4:4:1": "0,4"}


@pytest.mark.parametrize(
    ("study", "figure", "rises"),
    [(0, "goodput", True), (1, "goodput", False), (2, "utilisation", False), (4, "goodput", True)],
)
def test_a_study_is_one_sweep_and_one_plot(study, figure, rises, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("belief.py").write_text(re.search(r"```python\n(.*?)```", PAGE, re.S)[1])
    text = STUDIES[study]
    for values, fewer in SMALLER.items():
        text = text.replace(values, fewer)
    sweep, plot = (shlex.split(line)[1:] for line in text.replace("1,4,16", "1").splitlines())
    rows = command_json(*sweep, "--blocks", 32, "--workers", 1)
    assert (rows[-1][figure] > rows[0][figure]) == rises
    command(*plot)
    assert Path(plot[-1]).read_bytes().startswith(b"\x89PNG")


def test_the_study_of_harq_on_a_channel_that_fades(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loop, settings, *commands, _ = STUDIES[3].strip().splitlines()
    link = settings.split('"')[1].replace("-K 256", "-K 64").replace("-2:6:2", "-1,0")
    link = link.replace("--blocks 10000", "--blocks 500 --workers 1")
    longest = []
    for hz in re.findall(r"\d+", loop):
        lines = (line.replace("$link", link).replace("$hz", hz) for line in commands)
        *sweeps, plot = (shlex.split(line)[1:] for line in lines)
        rows = [row for sweep in sweeps for row in command_json(*sweep)]
        ir, chase, *ldpc = rows[1::2]
        assert [row["code"] for row in ldpc] == ["nr-ldpc"] * 2
        assert all(row["outage"] < row["bler_low"] for row in rows)
        assert all(row["goodput_high"] < row["capacity"] for row in rows)
        assert (ir["harq"], chase["harq"], ir["channel"]) == ("ir", "chase", "tdl-a")
        assert len({end - start for start, end in pairwise([0, *ldpc[1]["lengths"]])}) == 1
        longest.append(ir["lengths"][-1])
        command(*plot)
        assert Path(plot[-1]).read_bytes().startswith(b"\x89PNG")
    walking, driving = longest
    assert walking > driving
