"""--sweep, and flowgraphs other than harq_link."""

import json

import numpy as np
import pytest

from polarharq.flowgraphs.adaptive_link import AdaptiveLink
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline
from polarharq.tools.sweep import simulate
from polarharq.tools.sweep.planning.grid import axes
from polarharq.tools.sweep.running import ledger
from support.in_process import command, command_json
from support.sweeps import SMALL, SMALL_FLAGS, counts

HARD = """
import numpy as np

def hard(samples, erase=0.0):
    return 4 * np.sign(samples) * (abs(samples) >= erase)
"""
EXPERIMENT = """
version = 1
extends = "harq_link"
[parameters]
blocks = 300
erase = { default = 0.0, help = "half the erasure zone" }
[blocks.demodulator]
type = "hard.py:hard"
erase = "$erase"
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hard.py").write_text(HARD)
    (tmp_path / "hard.toml").write_text(EXPERIMENT)
    return tmp_path


@pytest.mark.parametrize(
    ("text", "name", "values"),
    [
        ("k=128:1024:x2", "k", [128, 256, 512, 1024]),
        ("-K = 100:300:100, 64", "k", [100, 200, 300, 64]),
        ("list-size=none,4", "list_size", [None, 4]),
        ("design_esn0=−1:0:0.5", "design_esn0", [-1, -0.5, 0]),
        ("fading=no,TRUE", "fading", [False, True]),
        ("lengths=[200,256],[200,230,320]", "lengths", [[200, 256], [200, 230, 320]]),
        ("lengths=200,256;300", "lengths", [[200, 256], [300]]),
        ("feedback.ack-as-nack=1e-2:1:x10", "feedback.ack_as_nack", ["0.01", "0.1", "1"]),
        ("channel-options.delay-spread=1e-7,3e-7", "channel_options.delay_spread", [1e-7, 3e-7]),
        ("channel-options=doppler=5:15:10", "channel_options.doppler", [5, 15]),
        ("channel-options=doppler=5,doppler=9", "channel_options", ["doppler=5", "doppler=9"]),
        ("channel-options=[a=1,b=2],[a=3]", "channel_options", ["a=1,b=2", "a=3"]),
        ("code-options.rv=[0,2],[0,3]", "code_options.rv", [[0, 2], [0, 3]]),
        ("a.b=mine.py:One,C:\\two.py", "a.b", ["mine.py:One", "C:\\two.py"]),
    ],
)
def test_values_as_people_type_them(text, name, values):
    assert axes(text, HarqLink.parameters) == {name: values}


def test_each_point_of_a_grid_is_the_sweep_with_those_flags():
    grid = ("--sweep", "crc=16,24", "--sweep", "feedback.nack_as_ack=0,0.5,0.50")
    rows = command_json("simulate", *SMALL_FLAGS, "--blocks", 200, "--esn0", "0,1", *grid)
    wanted = [(crc, rate, esn0) for crc in (16, 24) for rate in (0.0, 0.5) for esn0 in (0, 1)]
    for row, (crc, rate, esn0) in zip(rows, wanted, strict=True):
        assert row["swept"] == {"crc": crc, "feedback.nack_as_ack": rate}
        assert (row["esn0_db"], row["settings"]["crc"]) == (esn0, crc)
        alone = simulate(esn0, **SMALL, blocks=200, crc=crc, set=f"feedback.nack_as_ack={rate}")
        assert counts([row]) == counts(alone)
    assert len({str(each) for each in counts(rows)}) == len(rows)


def test_each_point_gets_its_own_scheme_and_its_own_goal():
    rows = simulate(k=64, t=2, sweep={"k": np.array([96, 128]), "errors": (1, 30)}, q=256)
    assert [row["k"] for row in rows] == [96, 96, 128, 128]
    assert rows[0]["lengths"] == rows[1]["lengths"] != rows[2]["lengths"]
    assert rows[0]["blocks"] < rows[1]["blocks"]
    assert rows[1]["dropped"] >= 30


def test_a_grid_resumes_and_grows(tmp_path):
    settings = {**SMALL, "checkpoint": tmp_path / "c", "blocks": 200}
    (first,) = simulate(**settings, set="feedback.ack_as_nack=0.10")
    rows = simulate(**settings, sweep="feedback.ack_as_nack=0,0.1")
    assert rows[1]["seconds"] == first["seconds"]
    grid = {"sweep": ["feedback.ack_as_nack=0.1,0", "crc=32,16"], "blocks": 500}
    assert counts(simulate(**settings | grid)) == counts(simulate(**SMALL | grid))
    with pytest.raises(ValueError, match=r"also holds the point .*crc = 16"):
        simulate(**settings | grid | {"sweep": ["feedback.ack_as_nack=0.1,0", "crc=32"]})


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("list-sise=2", "did you mean 'list-size'"),
        ("feedbak.loss=0", "did you mean 'feedback'"),
        ("feedback.nack_as_ak=0", "did you mean 'nack_as_ack'"),
        ("precision=int8,flaot32", "did you mean 'float32'"),
        ("harq=rcp,chaze", "did you mean 'chase'"),
        ("feedback.loss=0,0.5,2", "loss=2: .*less than or equal to 1"),
        ("k=128,1.5", "k: .*integer"),
        ("k=128,4096", "with k=4096"),
        ("k=128:256", "FIRST:LAST:STEP"),
        ("k=0:256:x2", "steps that lead"),
        ("k=", "no values"),
        ("workers=1,2", "cannot be swept"),
        ("k", "NAME=VALUES"),
        ("lengths=200,256", "brackets"),
        (["k=128", "K=256"], "twice"),
        ("source.blocks=1,2", "sets source.blocks itself"),
        ("seed=0:1e30:1", "at most 1000 points"),
        (["seed=1:40:1", "esn0=1:26:1"], r"1,040 points \(40 of seed × 26 of esn0\).*at most 1000"),
    ],
    ids=str,
)
def test_a_wrong_grid_is_refused_before_any_block_is_sent(sweep, message, monkeypatch):
    monkeypatch.setattr(ledger, "count_chunk", pytest.fail)
    with pytest.raises(ValueError, match=message):
        simulate(**SMALL, sweep=sweep, on_row=pytest.fail)


def test_the_table_shows_what_is_swept():
    output = command("simulate", *SMALL_FLAGS, "--blocks", 50, "--sweep", "feedback.loss=0,0.25")
    heading, *lines = output.splitlines()
    assert [line.split()[0] for line in (heading, *lines)] == ["feedback.loss", "0", "0.25"]
    assert {len(line) for line in lines} == {len(heading)}
    assert len(heading) <= 80


def test_a_toml_flowgraph_gives_the_counts_of_its_run(folder):
    rows = command_json("simulate", *SMALL_FLAGS, "hard.toml", "--sweep", "erase=0,0.4")
    runs = [command_json("run", "hard.toml", *SMALL_FLAGS, "--erase", e) for e in (0, 0.4)]
    assert counts(rows) == counts(runs)
    assert rows[0]["blocks"] == 300
    assert rows[0]["delivered"] < rows[1]["delivered"]
    assert "--erase" in command("simulate", "hard.toml", "--help")


def test_a_checkpoint_knows_a_flowgraph_s_files(folder):
    settings = {**SMALL, "flowgraph": folder / "hard.toml", "checkpoint": "c"}
    (first,) = simulate(**settings)
    (folder / "hard.toml").write_text(EXPERIMENT + "# a remark\n")
    assert simulate(**settings)[0]["seconds"] == first["seconds"]
    for name, text, message in [
        ("hard.toml", EXPERIMENT.replace("0.0", "0.1"), "erase was 0.0"),
        ("hard.toml", EXPERIMENT.replace('"$erase"', '"1$erase"'), "changed: hard.toml"),
        ("hard.py", HARD.replace("4 *", "3 *"), "hard.py"),
    ]:
        (folder / name).write_text(text)
        with pytest.raises(ValueError, match=message):
            simulate(**settings)
        (folder / "hard.toml").write_text(EXPERIMENT)


class Quiet(HarqLink):
    gain: float = 1.0

    def build(self):
        graph = super().build()
        graph.set("channel.esn0_db", self.esn0 + self.gain)
        return graph

    def summarise(self, graph, status):
        return {"mine": status["blocks"]["sink"]["report"]["blocks"]}


def test_a_flowgraph_may_be_a_class_or_an_instance():
    expected = counts(simulate(2, **SMALL, design_esn0=0, blocks=100))
    rows = simulate(flowgraph=Quiet(**SMALL, gain=2, blocks=100))
    assert counts(rows) == expected
    assert rows[0]["mine"] == 100
    assert counts(simulate(flowgraph=Quiet, **SMALL, sweep="gain=2", blocks=100)) == expected


@pytest.mark.parametrize("name", ["transmitter", "receiver"])
def test_a_flowgraph_that_is_no_whole_link_is_refused(name):
    with pytest.raises(ValueError, match=r"cannot be simulated|needs the parameter"):
        simulate(flowgraph=name)


def test_rows_go_into_pandas_and_files(tmp_path):
    pandas = pytest.importorskip("pandas")
    rows = simulate(
        **SMALL, blocks=50, sweep={"feedback.loss": [0, 0.25]}, output=tmp_path / "r.csv"
    )
    frame, stored = pandas.DataFrame(rows), pandas.read_csv(tmp_path / "r.csv")
    assert list(frame["feedback.loss"]) == list(stored["feedback.loss"]) == [0, 0.25]
    assert list(map(json.loads, stored["swept"])) == list(frame["swept"])


def test_timed_figures_are_those_of_one_run_also_after_a_resume(tmp_path):
    grid = {**SMALL, "round_trip": 900, "sweep": "processes=1,3", "checkpoint": tmp_path / "c"}
    simulate(**grid, blocks=150)
    for row in simulate(**grid, blocks=700):
        whole = HarqLink(**SMALL, round_trip=900, blocks=700, **row["swept"]).run()
        for name in ("timed_throughput", "utilisation", "delay_mean", "delay_p99"):
            assert row[name] == pytest.approx(whole[name])


def test_ebn0_follows_each_point_s_rate():
    rows = simulate(ebn0="2,3", **SMALL, blocks=40, sweep="crc=16,32")
    assert [row["ebn0_db"] for row in rows] == pytest.approx([2, 3, 2, 3])
    assert rows[0]["esn0_db"] - rows[2]["esn0_db"] == pytest.approx(10 * np.log10(112 / 96))


def test_an_adaptive_link_is_not_cut_into_chunks(tmp_path):
    link = AdaptiveLink(k=128, t=2, designs=[-3, 3], esn0=3, blocks=2000)
    whole = link.summarise(graph := link.build(), run_inline(graph))
    simulate(flowgraph=link, blocks=100, checkpoint=tmp_path / "c")
    (row,) = simulate(flowgraph=link, checkpoint=tmp_path / "c")
    assert counts([row]) == counts([whole])
    assert row["schemes"] == whole["schemes"]
