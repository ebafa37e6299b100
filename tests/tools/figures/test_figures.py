"""Reading results, drawing them, and the paper's figures."""

import csv
import io
import re
import sys

import numpy as np
import pytest

from polarharq.tools.cli import paper, plot
from polarharq.tools.figures import paper_data
from polarharq.tools.figures.every_round import EveryRoundCheck
from polarharq.tools.figures.overlay import draw
from polarharq.tools.figures.reading import read_curves
from polarharq.tools.sweep import simulate
from polarharq.tools.sweep.results.result_files import write_results
from support.sweeps import SMALL

figure = pytest.importorskip("matplotlib.figure")

AFF3CT = """\
# The simulation is running...
# ----------|----------||----------|----------|----------|----------|----------||----------|------
#     Es/N0 |    Eb/N0 ||      FRA |       BE |       FE |      BER |      FER ||  SIM_THR | ET/RT
#      (dB) |     (dB) ||          |          |          |          |          ||   (Mb/s) | (hms)
      -1.51 |     1.50 ||      352 |     6585 |      100 | 1.83e-02 | 2.84e-01 ||   31.915 | 00h00'00
      -1.01 |     2.00 ||     1000 |     2000 |       40 | 1.95e-03 | 4.00e-02 ||   43.657 | 00h00'01  *\r\
      -1.01 |     2.00 ||     2416 |     4741 |      100 | 1.92e-03 | 4.14e-02 ||   43.657 | 00h00'00
       0.99 |     4.00 ||     5000 |        0 |        0 | 1.95e-07 | 2.00e-04 ||   43.657 | 00h00'00  x
# End of the simulation.
"""  # noqa: E501


@pytest.fixture(scope="module")
def rows():
    return simulate("-1,0,6", **SMALL, blocks=1000)


@pytest.fixture
def results(rows, tmp_path):
    write_results(tmp_path / "ours.csv", rows)
    return tmp_path / "ours.csv"


def run(command, *args):
    command.command.main(list(map(str, args)), standalone_mode=False)


@pytest.mark.parametrize(
    ("delimiter", "encoding", "above"),
    [(";", "utf-8-sig", ""), ("\t", "utf-16", "My sweep\r\n\r\n"), (",", "utf-8", "sep=,\r\n")],
)
def test_a_spreadsheets_copy_reads_as_the_original(results, rows, delimiter, encoding, above):
    text = io.StringIO()
    table = csv.reader(results.read_text().splitlines())
    csv.writer(text, delimiter=delimiter).writerows(
        [[re.sub(r"^(-?\d+)\.(?=[^.]*$)", r"\1,", cell) for cell in row] for row in table]
        + [["", ""]]
    )
    copy = results.with_name("copy.csv")
    copy.write_bytes((above + text.getvalue()).encode(encoding))
    write_results(results.with_suffix(".json"), rows)
    points = [read_curves(path)[0].points for path in (copy, results, results.with_suffix(".json"))]
    assert points[0] == points[1] == points[2]
    assert [point["throughput"] for point in points[0]] == [row["throughput"] for row in rows]


@pytest.mark.parametrize(
    ("above", "name"), [("", "peer"), ("[metadata]\ncommand=a -x\ntitle=Mine\n\n[trace]\n", "Mine")]
)
def test_aff3ct_output(tmp_path, above, name):
    (tmp_path / "peer.txt").write_text(above + AFF3CT)
    ((label, points),) = read_curves(tmp_path / "peer.txt")
    assert label == name
    assert [(p["esn0_db"], p["ebn0_db"], p["bler"], p["ber"]) for p in points] == [
        (-1.51, 1.5, 0.284, 0.0183),
        (-1.01, 2.0, 0.0414, 0.00192),
        (0.99, 4.0, 0.0, 0.0),
    ]
    assert points[2]["bler_high"] == pytest.approx(1 - 0.025 ** (1 / 5000))


@pytest.mark.parametrize("end", ["\r", "\n", "\r\n"])
def test_no_line_of_aff3ct_s_progress_is_a_result(end, tmp_path):
    line = "{} | 4 || {} | 90 | 10 | 4e-04 | {} || 3.1 | 00h00'09  {}".format
    progress = [line(1, 100, 0.1, "*"), line(1, 200, 0.05, " "), line(1, 400, 0.025, " ")]
    text = AFF3CT.splitlines()[2] + "\n" + end.join([*progress, line(1, 2000, 0.005, " ")])
    killed = line(2, 100, 0.1, " ") + "\r"
    (tmp_path / "peer.txt").write_bytes(f"{text}\n{killed}".encode())
    assert [point["bler"] for point in read_curves(tmp_path / "peer.txt")[0].points] == [0.005]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "neither results"),
        ("esn0_db,bler\n", "no results"),
        ("esn0_db,bler\n1,x\n", "line 2: bler is 'x'"),
        ("esn0_db,bler\n1,125\n", "from 0 to 1"),
        ("esn0_db,bler\n1,5,0,25\n", "line 2 has 4 cells"),
        ("esn0_db,bler,bler\n1,0,1\n", "two columns bler"),
        ("esn0_db,bler,format_version\n1,0.1,2\n", "format version 2"),
        ("esn0_db,capacity\n1,0.5\n", "no value for bler"),
        ("esn0_db,bler\n,0.5\n", "no value for esn0_db"),
        ("esn0_db,bler,swept\n1,0.5,k\n", "line 2: swept is 'k'"),
        ("esn0_db,bler\n#REF!,0.5\n", "esn0_db is '#REF!'"),
        ("[1]", "not a list of results"),
        ('[{"esn0_db": 1', "not valid JSON"),
    ],
)
def test_bad_files_are_named(text, message, tmp_path):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(ValueError, match=f"bad.*{message}"):
        run(plot, tmp_path / "bad.csv")
    assert not (tmp_path / "bad.png").exists()


def test_a_panel_holds_values_intervals_prediction_and_capacity(results, rows):
    axes = figure.Figure().subplots()
    entries = draw(axes, read_curves(results), "esn0_db", "throughput")
    assert list(entries[0][0].get_ydata()) == [row["throughput"] for row in rows]
    bars = [segment[:, 1] for segment in axes.collections[0].get_segments()]
    assert np.allclose(bars, [[row["throughput_low"], row["throughput_high"]] for row in rows])
    drawn = [list(line.get_ydata()) for line in axes.lines]
    assert [row["predicted_throughput"] for row in rows] in drawn
    assert [row["capacity"] for row in rows] in drawn


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_formats_and_labels_that_stay_text(results, kind, start):
    peer, output = results.with_name("peer.txt"), results.with_suffix(f".{kind}")
    peer.write_text(AFF3CT)
    labels = ("--label", r"_$\broken{$", "--label", "\x1b[2J漢", "--title", r"$\broken$")
    run(plot, results, peer, "-o", output, "-x", "ebn0", *labels)
    assert output.read_bytes().startswith(start)
    assert kind != "svg" or r"_$\broken{$" in output.read_text()


def test_a_missing_extra_is_named(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for command, args in ((plot, [results]), (paper, ["-o", results.parent])):
        with pytest.raises(ValueError, match=r"polarharq\[plot\]"):
            run(command, *args)


def test_text_in_a_csv_is_no_formula(tmp_path):
    write_results(tmp_path / "a.csv", [{"esn0_db": -1.0, "channel": "=1+1"}])
    assert (tmp_path / "a.csv").read_text() == "esn0_db,channel\n-1.0,'=1+1\n"


def test_decoding_on_after_a_success_agrees_with_the_link():
    values = {**SMALL, "esn0": 0.0}
    (every,) = simulate(**values, blocks=5000, swap={"check": EveryRoundCheck}, workers=1)
    failed, first = (every["reports"]["check"][key] for key in ("failed", "first_success"))
    (row,) = simulate(**values, blocks=5000)
    assert first == row["ended_in_round"]
    assert failed[0] == 5000 - first[0]
    assert failed[-1] > row["dropped"]  # some blocks fail again after a success


def test_the_papers_figures(tmp_path, monkeypatch):
    effort = paper_data.SETTINGS["quick"] | {"every_round_blocks": 200, "bler_errors": 20}
    for name, blocks in (("throughput_blocks", 200), ("bler_blocks", 400)):
        effort[name] = {"polar": blocks, "standard": blocks}
    monkeypatch.setitem(paper_data.SETTINGS, "quick", effort)
    monkeypatch.setattr(paper_data, "DESIGN_SNRS", (3.0,))
    monkeypatch.setattr(paper_data, "HARQ_SNRS", "-3:3:6")
    run(paper, "-o", tmp_path, "--workers", 1)
    for name in ("first-success", "approximation", "rcp-bler", "throughput"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    curves = read_curves(tmp_path / "throughput.csv")
    for curve in curves:
        for point in curve.points:
            assert point["throughput"] == pytest.approx(point["predicted_throughput"], rel=0.04)
    gaps = {curve.label.split(",")[0]: curve.points[0]["gap_db"] for curve in curves}
    assert gaps["NR LDPC"] < gaps["LTE turbo"] < gaps["RCP"]
    *rcp, turbo = read_curves(tmp_path / "rcp-bler.csv")
    assert turbo.points[-1]["bler"] < 0.02 < turbo.points[0]["bler"]
    starts = [curve.points[0]["esn0_db"] for curve in rcp]
    assert starts == sorted(set(starts))
    assert len(starts) == 4
