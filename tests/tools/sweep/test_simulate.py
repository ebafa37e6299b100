"""Counts, stopping rules, rows and bad input."""

import csv
import doctest
import json
import math
import random

import pytest

from polarharq.blocks.coding import design_scheme, save_scheme
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.tools.sweep import api, simulate
from polarharq.tools.sweep.counting.stopping import StopRule
from polarharq.tools.sweep.planning.grid import snr_values
from polarharq.tools.sweep.planning.point import Point
from polarharq.tools.sweep.running.ledger import Ledger, Tally
from support.programs import polarharq, polarharq_json
from support.sweeps import SMALL, SMALL_FLAGS, counts


def test_the_command_gives_the_counts_of_the_running_link(tmp_path):
    files = tmp_path / "a.csv", tmp_path / "a.json"
    common = ("-K", 128, "-T", 3, "-Q", 512, "--blocks", 3000, "--seed", 5)
    rows = polarharq_json("simulate", *common, "--esn0", "-3:3:3", "-o", files[0], "-o", files[1])
    link = polarharq_json("run", "harq_link", *common, "--esn0", "-3")
    assert [row["esn0_db"] for row in rows] == [-3, 0, 3]
    assert counts(rows[:1]) == counts([link])
    assert 0 < link["dropped"] < link["blocks"]
    for name in ("throughput", "goodput", "capacity", "gap_db", "goodput_gap_db", "bler"):
        assert rows[0][name] == link[name]
    assert json.loads(files[1].read_text()) == rows
    for written, row in zip(csv.DictReader(files[0].read_text().splitlines()), rows, strict=True):
        assert float(written["throughput"]) == row["throughput"]
        assert json.loads(written["settings"]) == row["settings"]
    assert sorted(tmp_path.iterdir()) == sorted(files)


@pytest.mark.parametrize(
    "more",
    [
        {"harq": "ir", "list_size": 4},
        {"harq": "chase", "lengths": [160, 320]},
        {"modulation": "qpsk", "fading": True},
        {"trace": "-2,2", "trace_blocks": 100},
        {"crc": 0},
    ],
    ids=str,
)
def test_every_kind_of_link_gives_its_own_counts_and_capacity(more):
    values = {**SMALL, "esn0": 0.5, "blocks": 700, **more}
    (row,), link = simulate(**values), HarqLink(**values).run()
    assert counts([row]) == counts([link])
    assert row["capacity"] == pytest.approx(link["capacity"])
    assert row["bler_by_round"][-1] == row["bler"]
    for name in ("throughput", "goodput", "bler", "ber"):
        assert row[f"{name}_low"] <= row[name] <= row[f"{name}_high"] * (1 + 1e-12)


def test_a_row_adds_up():
    (row,) = simulate(0, **SMALL, blocks=2000)
    first, second, third = row["ended_in_round"]
    last = third + row["dropped"]
    assert row["symbols"] == 200 * first + 230 * second + 256 * last
    assert row["mean_transmissions"] == (first + 2 * second + 3 * last) / 2000
    assert row["bler_by_round"] == [(second + last) / 2000, last / 2000, row["dropped"] / 2000]
    assert row["ber"] == row["bit_errors"] / (2000 * 96)
    for bound, measured in zip(row["predicted_bler_by_round"], row["bler_by_round"], strict=True):
        assert measured < bound < 2 * measured
    assert (row["seed"], row["format_version"], row["settings"]["k"]) == (3, 1, 128)


@pytest.mark.parametrize(("modulation", "bits"), [("bpsk", 1), ("qpsk", 2)])
def test_ebn0_is_per_payload_bit_of_the_first_round(modulation, bits):
    (row,) = simulate(ebn0=3, **SMALL, modulation=modulation, blocks=500)
    assert row["ebn0_db"] == pytest.approx(3)
    assert row["esn0_db"] == pytest.approx(3 + 10 * math.log10(bits * 96 / 200))
    assert row["delivered_ebn0_db"] > 3


def test_a_scheme_file_holds_for_every_point(tmp_path):
    save_scheme(design_scheme(128, esn0_db=1.0, lengths=SMALL["lengths"]), tmp_path / "s.toml")
    stored = simulate("0,2", scheme=str(tmp_path / "s.toml"), seed=3, blocks=500)
    assert counts(stored) == counts(simulate("0,2", **SMALL, design_esn0=1, blocks=500))


def test_goals_stop_a_point_soon_after_they_are_met():
    (row,) = simulate(0, **SMALL, errors=200)
    assert 200 <= row["dropped"] < 300
    assert counts([row]) == counts(simulate(0, **SMALL, blocks=row["blocks"]))
    for name, within in (("bler", 0.1), ("throughput", 0.005)):
        (row,) = simulate(0, **SMALL, **{f"{name}_within": within})
        reach = max(row[f"{name}_high"] - row[name], row[name] - row[f"{name}_low"])
        assert 0.8 * within < reach / row[name] <= within
    assert simulate(9, **SMALL, errors=1, bler_within=0.5, blocks=777)[0]["blocks"] == 777


def test_where_a_point_stops_depends_on_neither_order_nor_timing():
    point = Point(HarqLink, SMALL, rule=StopRule(errors=100))
    chance, found = random.Random(1), []
    for under_way in (1, 3, 9):
        ledger, chunks = Ledger(point, Tally()), []
        while not ledger.finished:
            while len(chunks) < under_way:
                chunks.append(ledger.next_call(under_way, print))
            first, call = chunks.pop(chance.randrange(under_way))
            ledger.take(first, call(), 10 ** chance.uniform(-3, 1), 0.0)
        found.append(ledger.tally.counts["sink"])
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("-3:3:3", (-3, 0, 3)),
        ("0:0.3:0.1", (0, 0.1, 0.2, 0.3)),
        ("0:1:0.4", (0, 0.4, 0.8)),
        (" −1 : −2 : −1 , 5,5", (-1, -2, 5, 5)),
        (range(2), (0, 1)),
        (1.5, (1.5,)),
    ],
)
def test_ranges(given, values):
    assert tuple(snr_values(given, "esn0")) == values


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"esn0": "0:100:1e-9"}, "1000 points"),
        ({"esn0": []}, "1000 points"),
        ({"esn0": "0:3"}, "FIRST:LAST:STEP"),
        ({"esn0": "nan"}, "finite"),
        ({"esn0": "0:3:0"}, "steps that lead"),
        ({"esn0": "3:0:1"}, "steps that lead"),
        ({"esn0": "0:1e999:1"}, "1000 points"),
        ({"esn0": "0:200:50"}, "less than or equal to 100"),
        ({"esn0": 1, "ebn0": 1}, "not both"),
        ({"ebn0": 1, "lengths": None}, "known rate"),
        ({"blocks": 0}, "blocks"),
        ({"workers": 0}, "workers"),
        ({"error": 5}, "did you mean 'errors'"),
        ({"set": "source.blocks=5"}, "sets source.blocks itself"),
        ({"swap": "channel=absent.py:X"}, "no file"),
        ({"output": "results.xlsx"}, "ends in .csv or .json"),
        ({"output": "absent/results.csv"}, "cannot be written"),
        ({"output": "a.csv", "checkpoint": "a.csv"}, "both"),
        ({"esn0": "0,-30", "lengths": None, "q": 256}, "no scheme delivers"),
    ],
    ids=str,
)
def test_bad_settings_are_refused_before_any_work(settings, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        simulate(**{**SMALL, **settings}, on_row=pytest.fail)
    assert not list(tmp_path.iterdir())


def test_the_table_has_a_line_a_point_and_fits_a_terminal():
    lines = polarharq("simulate", *SMALL_FLAGS, "--esn0", "-20,0", "--blocks", 99).stdout
    heading, hopeless, _ = lines.splitlines()
    assert len(heading) == len(hopeless) <= 80
    assert hopeless.split()[2:5] == ["99", "99", "1.00e+00"]


def test_the_docstring_example():
    assert doctest.testmod(api) == (0, 2)


def test_a_users_channel_gets_its_curve_and_a_note_of_what_is_not_known(tmp_path, caplog):
    (tmp_path / "mine.py").write_text(
        "from polarharq.blocks import stateless\n"
        "@stateless\n"
        "def clean(samples):\n    return samples\n"
    )
    (row,) = simulate(-5, **SMALL, blocks=100, swap=f"channel={tmp_path}/mine.py:clean")
    assert (row["set_esn0_db"], row["ended_in_round"][0], row["capacity"]) == (-5, 100, None)
    assert all(message.startswith("not known: ") for message in caplog.messages)
    assert "esn0_db" in caplog.messages[0]


def test_a_flag_that_cannot_apply_is_named_once_and_is_in_no_row(caplog):
    rows = simulate("0,1", **SMALL, blocks=32, sweep="iterations=5,10")
    assert caplog.text.count("--iterations is ignored") == 1
    assert {(row["iterations"], row["settings"]["iterations"]) for row in rows} == {(None, None)}
