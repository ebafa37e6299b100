"""Round trips and HARQ processes, against a plain simulation of events and a closed form."""

import json
import math
from functools import reduce

import numpy as np
import pytest

from polarharq.blocks import Batch, Block, Harness, Impairment, Meter
from polarharq.blocks.coding import design_scheme
from polarharq.blocks.contract.merging import merge_reports, merge_rules
from polarharq.blocks.endpoints.timeline import Timeline, joined
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.tools.sweep import simulate
from support.in_process import command_json
from support.links import run
from support.plain_timing import plain_timing

SYMBOLS = [200, 56, 7, 64]
LINK = {"k": 128, "crc": 16, "lengths": [200, 256, 320], "blocks": 3000}
TIMED = ("timed_throughput", "utilisation", "delay_mean", "delay_p99", "processes")


def some_blocks(count):
    rng = np.random.default_rng(count)
    frames = rng.choice([1, 1, 1, 2, 2, 3, 4], count)
    return np.column_stack([frames, np.maximum(frames - rng.choice([1, 1, 2, 9], count), -1)])


@pytest.mark.parametrize("processes", [1, 2, 5, 16, None])
@pytest.mark.parametrize("round_trip", [0, 1, 200, 1000, 30_000])
def test_a_timeline_in_any_parts_agrees_with_a_plain_simulation(round_trip, processes):
    blocks, records = some_blocks(1500), []
    for part in np.split(blocks, [1, 2, 700, 701]):
        timeline = Timeline(round_trip, processes, SYMBOLS)
        timeline.begins = not records
        timeline.add(*part.T)
        records.append(timeline.record())
    stored = reduce(lambda a, b: json.loads(json.dumps(joined(a, b))), records)
    timing = Timeline.restored(stored).finished()
    periods, busy, delays = plain_timing(blocks.tolist(), SYMBOLS, round_trip, processes)
    assert (timing.periods, timing.busy) == (periods, busy)
    assert timing.delay_mean == pytest.approx(np.mean(delays))
    p99 = delays[math.ceil(0.99 * len(delays)) - 1]
    assert p99 <= timing.delay_p99 <= p99 * (1 if p99 < 4096 else 1.0005)


@pytest.mark.parametrize("faults", [{}, {"ack_as_nack": 0.3, "nack_as_ack": 0.2}], ids=str)
def test_one_process_waits_a_round_trip_for_every_frame(faults):
    changes = [f"feedback.{name}={value}" for name, value in faults.items()]
    (row,) = simulate(0, **LINK, round_trip=500, processes=1, set=changes)
    periods = row["symbols"] + 500 * round(row["mean_transmissions"] * row["blocks"])
    assert row["timed_throughput"] == pytest.approx(128 * row["delivered"] / periods, rel=1e-12)
    assert row["utilisation"] == pytest.approx(row["symbols"] / periods, rel=1e-12)


def test_a_link_is_timed_as_its_blocks_were_sent():
    class Witness(Block):
        seen = []

        def process(self, batch):
            decoded = np.where(batch.columns["ok"], batch.round, -1)
            self.seen.extend(zip((batch.round + 1).tolist(), decoded.tolist(), strict=True))
            return batch

    link = HarqLink(**LINK | {"crc": 32}, round_trip=700, processes=3, modulation="qpsk", esn0=3)
    summary = run(link, lambda graph: graph.insert("witness", Witness(), after="receiver.out"))
    periods, busy, delays = plain_timing(Witness.seen, [100, 28, 32], 700, 3)
    assert summary["timed_throughput"] == 128 * len(delays) / periods
    assert summary["utilisation"] == busy / periods < 0.6
    assert summary["delay_mean"] == pytest.approx(np.mean(delays))


def test_the_figures_depend_on_neither_placement_nor_chunks():
    values = {**LINK, "round_trip": 900}
    (row,) = simulate(0, **values)
    assert row["utilisation"] > 0.99
    for result in HarqLink(**values, window=7).run(), HarqLink(**values).run(placement="split"):
        assert [result[name] for name in TIMED] == [row[name] for name in TIMED]


@pytest.mark.parametrize("processes", [1, 3, None])
def test_blocks_that_bring_their_own_lengths_are_timed_and_costed_by_them(processes):
    frames, decoded_in = some_blocks(600).T
    decoded_in = np.where(decoded_in == frames - 1, decoded_in, -1)
    own = np.random.default_rng(1).integers(1, 300, (600, 4)) * (np.arange(4) < frames[:, None])
    columns = {"ok": decoded_in >= 0, "round_symbols": own}
    blocks, reports = Batch(np.zeros((600, 8), np.uint8), None, 0, frames - 1, columns=columns), []
    for rows in np.s_[:250], np.s_[250:]:
        meter = Meter(round_symbols=[9], round_trip=400, processes=processes, deadline=900)
        Harness(meter).block.process(blocks.take(rows))
        reports.append(meter.report())
    report = merge_reports(*reports, merge_rules(Meter))
    timing, cost = Timeline.restored(report["timeline"]).finished(), own.sum(axis=1)
    periods, busy, delays = plain_timing(
        list(zip(frames, decoded_in, strict=True)), own, 400, processes
    )
    assert (timing.periods, timing.busy) == (periods, busy)
    assert timing.in_time == sum(delay <= 900 for delay in delays) < len(delays)
    sums = {"symbols": busy, "squared": sum(cost**2), "delivered": sum(cost[decoded_in >= 0])}
    assert report["cost"] == sums


def test_a_deadline_is_missed_by_blocks_that_come_late_or_never():
    def meter(graph):
        graph.swap("sink", Meter(round_symbols=[200, 56, 64], deadline=256))

    summary = run(HarqLink(**LINK, esn0=-1), meter)
    assert summary["dropped"] > 0
    assert summary["missed_deadline"] == (3000 - sum(summary["delivered_in_round"][:2])) / 3000


def test_lost_frames_leave_the_timing_blank():
    def lose(graph):
        graph.insert("faults", Impairment(loss=0.1), after="channel")

    summary = run(HarqLink(**LINK, round_trip=100), lose)
    assert summary["timed_throughput"] is summary["delay_p99"] is None
    assert "not just the scheme's rounds" in summary["unknown"]["timed_throughput"]


@pytest.mark.parametrize("more", [{}, {"harq": "chase"}, {"harq": "ir"}, {"list_size": 4}], ids=str)
def test_a_design_for_a_long_round_trip_has_longer_rounds_and_does_better(more):
    request, timing = {"k": 128, "crc": 16, "q": 700, **more}, {"round_trip": 3000, "processes": 2}
    usual, patient = design_scheme(**request), design_scheme(**request, **timing)
    assert patient.lengths[0] > usual.lengths[0]
    assert patient.rounds <= usual.rounds - ("harq" not in more)
    slow, quick = (run(HarqLink(scheme=s, blocks=6000, **timing)) for s in (usual, patient))
    assert quick["timed_throughput"] > 1.02 * slow["timed_throughput"]


def test_design_prints_the_timed_figures():
    found = command_json("design", "-K", 128, "--round-trip", 1000, "--processes", 1)
    first = found["lengths"][0]
    assert 0.9 < found["timed_throughput"] / (128 / (first + 1000)) < 1
