"""The commands of docs/studies.md, on few blocks. tests/long/fading_study.py has the fourth."""

import re
import shlex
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
