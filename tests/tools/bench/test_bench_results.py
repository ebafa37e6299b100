"""Ratios, and how they are printed."""

import pytest

from polarharq.tools.bench import report, suite

MACHINE = {
    "cpu": "Some CPU\x1b[2J",
    "kernels_for": "generic",
    "cores": 2,
    "memory_gb": 8.0,
    "load_at_start": 0.0,
    "system": "Linux",
    "versions": {"numpy": "2.0"},
    "aff3ct": None,
    "gnuradio": None,
}


@pytest.mark.parametrize(
    ("unit", "turns", "ratio"),
    [
        ("Mb/s", [(100, 200), (300, 150)], 1.5),
        ("ms", [(2, 4), (9, 1)], 2.0),
        ("Mb/s", [(300, None)], None),
    ],
)
def test_the_best_repeats_of_both_sides_are_compared(unit, turns, ratio):
    (row,) = suite.rows_of({"it": ["ours", unit, "peer"]}, [("it", *turn) for turn in turns])
    assert row["ratio"] == ratio


def test_the_table_gives_figure_peer_and_ratio():
    labels = {"a": ["fast", "Mb/s", "peer"], "b": ["delay", "ms"], "c": ["alone", "Mb/s", "absent"]}
    rows = suite.rows_of(labels, [("a", 1234.5, 500), ("b", 2.345, None), ("c", 99.99, None)])
    benchmarks = [
        {"name": "one", "covers": "What it covers.", "rows": rows, "error": None},
        {"name": "two", "covers": "", "rows": [], "error": "it broke"},
    ]
    run = {"machine": MACHINE, "method": "", "quick": False, "seconds": 3, "benchmarks": benchmarks}
    text = report.to_text(run)
    lines = {" ".join(line.split()) for line in text.splitlines()}
    assert {"fast 1,234 Mb/s peer 500 2.47", "delay 2.35 ms", "alone 100 Mb/s absent -"} < lines
    assert {"one: What it covers.", "FAILED two: it broke"} < lines
    assert "\x1b" not in text


def test_slow_benchmarks_run_only_when_asked_for():
    assert set(suite.chosen([], full=True)) - set(suite.chosen([], full=False)) == set(suite.SLOW)
    assert suite.chosen(["cold-start", "sc", "sc"], full=False) == ["sc", "cold-start"]
