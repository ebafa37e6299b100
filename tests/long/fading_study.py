"""The fading study of docs/studies.md, on few blocks: pytest tests/long/fading_study.py"""

import re
import shlex
from itertools import pairwise
from pathlib import Path

from support.in_process import command, command_json
from support.manual import examples

(STUDY,) = (text.replace("\\\n", "") for _, text in examples("studies.md") if "tdl-a" in text)


def test_the_study_of_harq_on_a_channel_that_fades(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loop, settings, *commands, _ = STUDY.strip().splitlines()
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
