"""Merged reports are those of one run over all the values."""

from functools import reduce

import numpy as np
import pytest

from polarharq.blocks import Block
from polarharq.blocks.contract.merging import merge_reports, merge_rules, merges

RULES = {
    **dict.fromkeys(("count", "histogram", "nested"), "sum"),
    "energy": "sum",
    "peak": "max",
    "least": "min",
    "mean": "mean:count",
    "limit": "same",
    "positive": "all",
    "large": "any",
    "values": "join",
    "last": lambda earlier, later: later,
    "seconds": "omit",
}


def report(values):
    return {
        "count": len(values),
        "histogram": np.bincount(np.array(values, int)).tolist(),
        "nested": {"odd": sum(value % 2 for value in values)},
        "gain": 0.5,
        "energy": sum(value / 4 for value in values),
        "peak": max(values, default=None),
        "least": min(values, default=None),
        "mean": sum(values) / len(values) if values else None,
        "limit": 20,
        "positive": all(values),
        "large": 9 in values,
        "values": values,
        "last": values[-1:],
    }


def test_parts_merge_to_the_whole():
    parts = [[3, 1], [], [9, 0, 4, 4], [2]]
    reports = [report(part) | {"seconds": 1.0} for part in parts]
    merged = reduce(lambda a, b: merge_reports(a, b, RULES), reports)
    whole = report([value for part in parts for value in part])
    assert merged == whole | {"mean": pytest.approx(whole["mean"])}


def test_what_has_no_rule_and_differs_is_null_for_good():
    reports = [{"share": x, "word": str(x), "flag": x > 0.2} for x in (0.1, 0.3, 0.3)]
    merged = reduce(lambda a, b: merge_reports(a, b, {}), reports)
    assert merged == {"share": None, "word": None, "flag": None}


def test_a_plain_mean_is_over_the_frames():
    assert merge_reports({"x": 1.0}, {"x": 5.0}, {"x": "mean"}, (3, 1)) == {"x": 2.0}


def test_rules_are_inherited_and_take_no_name_from_parameters():
    class Base(Block):
        @merges(peak="max")
        def report(self):
            return {}

    class Child(Base):
        merge_rules: int = 3

        @merges("frames", least="min")
        def report(self):
            return {}

    assert merge_rules(Child) == {"peak": "max", "frames": "sum", "least": "min"}


def test_wrong_rules_are_named():
    with pytest.raises(ValueError, match=r"peak.*'max'"):
        merges(peak="maxi")
    with pytest.raises(ValueError, match=r"'x' cannot be merged.*frames"):
        merge_reports({"x": 1}, {"x": 2}, {"x": "mean:frames"})
