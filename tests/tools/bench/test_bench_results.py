"""Ratios, verdicts and how they are printed."""

import pytest

from polarharq.tools.bench import report, suite
from polarharq.tools.bench.results import Figure, Outcome, Row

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


def rate(*samples):
    return Figure("rate", "Mb/s", list(samples))


def delay(*samples):
    return Figure("delay", "ms", list(samples))


@pytest.mark.parametrize(
    ("row", "ratio", "met"),
    [
        (Row("", rate(100, 300), rate(150, 200), 1.5), 1.5, True),
        (Row("", rate(100, 299), rate(150, 200), 1.5), 1.495, False),
        (Row("", delay(2, 9), delay(4, 1), 1.1), 2.0, False),
        (Row("", delay(2, 9), delay(4, 2), 1.1), 1.0, True),
        (Row("", rate(399), target=400), None, False),
        (Row("", delay(1.4, 7), target=1.5), None, True),
        (Row("", rate(300), rate(100)), 3.0, None),
        (Row("", rate(300), rate(), 1.2), None, None),
    ],
)
def test_the_best_repeats_of_both_sides_are_compared(row, ratio, met):
    assert row.ratio == ratio
    assert row.met is met


def example_run():
    rows = [
        Row("fast", Figure("fast", samples=[1234.5]), Figure("peer", samples=[500]), 1.2),
        Row("late", delay(2.345), target=1.5),
        Row("alone", Figure("alone", samples=[99.99]), Figure("absent"), 2.0),
    ]
    outcomes = [Outcome("one", "What it covers.", rows, 2), Outcome("two", "", [], 1, "it broke")]
    return suite.Run(MACHINE, False, 3.0, outcomes)


def test_the_table_gives_figure_peer_ratio_target_and_verdict():
    text = report.to_text(example_run())
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert "fast 1,234 Mb/s peer 500 2.47 >= 1.2 x met" in lines
    assert "delay 2.35 ms <= 1.5 MISSED" in lines
    assert "alone 100 Mb/s absent - >= 2 x" in lines
    assert "one: What it covers." in lines
    assert "FAILED two: it broke" in lines
    assert "1 met, 1 missed, 1 not judged" in text
    assert "\x1b" not in text


def test_json_says_what_a_target_bounds():
    fast, late, alone = report.to_json(example_run())["benchmarks"][0]["rows"]
    assert fast["target"] == {"of": "ratio", "at_least": 1.2}
    assert late["target"] == {"of": "value", "at_most": 1.5}
    assert (alone["against"]["value"], alone["ratio"], alone["met"]) == (None, None, None)


def test_slow_benchmarks_run_only_when_asked_for():
    assert set(suite.chosen([], full=True)) - set(suite.chosen([], full=False)) == set(suite.SLOW)
    assert suite.chosen(["cold-start", "sc", "sc"], full=False) == ["sc", "cold-start"]
