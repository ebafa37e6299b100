"""Designs that simulate a short list in place of a long one, and designs for a range of Es/N0."""

import itertools

import numpy as np
import pytest

from polarharq.blocks.coding import capacity, design_scheme
from polarharq.blocks.coding.polar.gaussian_approximation import error_probability, leaf_log_means
from polarharq.blocks.coding.polar.incremental import extended_code, shorter_code, working_esn0_db
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline

SMALL = {"k": 96, "q": 1024, "crc": 24}


def throughput(scheme, esn0_db, blocks=1000):
    link = HarqLink(scheme=scheme, esn0=esn0_db, blocks=blocks)
    return link.summarise(graph := link.build(), run_inline(graph))["throughput"]


def leaf_errors(k, length):
    """Of the last `length` leaves."""
    return error_probability(np.exp(leaf_log_means(length, working_esn0_db(k, length))[-length:]))


def summed_errors(code, lengths):
    codes = [shorter_code(code, length) for length in lengths]
    return sum(leaf_errors(c.k, c.m)[c.info_set - c.n0].sum() for c in codes)


def test_a_planned_code_is_the_best_of_all_that_extend_one_another():
    k, lengths = 4, (5, 7, 10)
    best = {frozenset(): 0.0}
    for before, length in itertools.pairwise((0, *lengths)):
        errors, later = leaf_errors(k, length), {}
        for used, cost in best.items():
            for chosen in itertools.combinations([*range(-length, -before), *used], k):
                total = cost + errors[list(chosen)].sum()
                later[frozenset(chosen)] = min(total, later.get(frozenset(chosen), np.inf))
        best = later
    planned = summed_errors(extended_code(k, lengths, jointly=True), lengths)
    assert planned == pytest.approx(min(best.values()))


def test_planning_pays_for_many_small_steps():
    lengths = range(300, 620, 20)
    greedy, planned = (extended_code(256, lengths, planned) for planned in (False, True))
    assert summed_errors(planned, lengths) < 0.8 * summed_errors(greedy, lengths)


@pytest.mark.parametrize("harq", ["rcp", "ir"])
def test_a_long_lists_design_keeps_its_promise_and_beats_its_neighbours(harq):
    scheme = design_scheme(**SMALL, t=3, harq=harq, list_size=128)
    reached = throughput(scheme, 0)
    assert reached == pytest.approx(scheme.simulated_throughput, rel=0.025)
    for factor in (0.86, 1.14):
        lengths = [max(round(factor * length), 96) for length in scheme.lengths]
        other = design_scheme(**SMALL, harq=harq, lengths=lengths, list_size=128)
        assert throughput(other, 0) < reached


@pytest.mark.parametrize(("code", "list_size"), [("polar", 8), ("nr-ldpc", 1)])
def test_a_design_for_a_range_has_a_better_worst_point_than_one_for_a_point(code, list_size):
    settings = SMALL | {"t": 6, "code": code, "harq": "ir", "list_size": list_size}

    def worst(scheme):
        return min(throughput(scheme, db, 500) / capacity(db) for db in (-4, -1, 2))

    wide = design_scheme(**settings, esn0_range=(-4, 2))
    assert (wide.rounds, wide.design_esn0_db) == (6, -1)
    assert worst(wide) > worst(design_scheme(**settings, esn0_db=-1))


def test_a_range_brings_its_own_defaults():
    link = HarqLink(design_range="-3:2")
    assert (link.harq, link.t, link.list_size, link.design_esn0) == ("ir", 16, 128, -0.5)
    link = HarqLink(design_range=[-3, 2], t=6, decoder="sc")
    assert (link.t, link.list_size) == (6, None)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"design_range": "3:-3"}, "must rise"),
        ({"design_range": "-3:3:1"}, "two values"),
        ({"design_range": "low"}, "LOW:HIGH"),
        ({"design_range": "nan:3"}, "an end of the design range"),
        ({"design_range": "-20:3"}, "Es/N0 = -20 dB"),
        ({"design_range": "-3:3", "harq": "rcp"}, "needs harq ir"),
        ({"design_range": "-3:3", "m": 1200}, "fixed M"),
        ({"design_range": "-3:3", "design_esn0": 1}, "either"),
    ],
)
def test_a_bad_range_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        HarqLink(**settings).make_scheme()
