"""The policy `adaptive`, on a short code. tests/long/policy_gains.py has the usual size."""

import logging

import numpy as np
import pytest

from polarharq.blocks import mutual_information
from polarharq.flowgraphs.harq_link import HarqLink
from support.in_process import command, command_json, counts
from support.links import bpsk_capacity, rayleigh_capacity, run
from support.simulated_transfer import Simulation

SHORT = {"k": 128, "crc": 16, "channel": "rayleigh", "blocks": 6000}


def test_the_information_in_llrs_is_the_channel_s_capacity():
    rng = np.random.default_rng(1)
    for snr in (0.1, 1.0, 4.0):
        llrs = rng.normal(4 * snr, np.sqrt(8 * snr), (1, 200_000))
        assert mutual_information(llrs)[0] / 200_000 == pytest.approx(bpsk_capacity(snr), abs=0.003)


@pytest.mark.parametrize(("code", "share"), [("nr-ldpc", 0.8), ("polar", 0.6)])
def test_it_beats_fixed_rounds_within_the_bound_on_drops(code, share):
    fixed, adaptive = (run(HarqLink(**SHORT, code=code, policy=p)) for p in ("fixed", "adaptive"))
    assert adaptive["throughput"] > max(1.08 * fixed["throughput"], share * rayleigh_capacity(1))
    assert adaptive["bler"] <= 0.01
    assert adaptive["unknown"]["outage"]


def test_a_stored_design_gives_the_same_counts_and_its_prediction_holds(tmp_path):
    flags, file = ["--channel", "rayleigh"], tmp_path / "scheme.toml"
    design = command_json(
        "design", "-K", 128, "--crc", 16, *flags, "--policy", "adaptive", "-o", file
    )
    stored = command_json(
        "run", "harq_link", "--scheme", file, *flags, "--blocks", 6000, "--window", 300
    )
    assert counts(stored) == counts(run(HarqLink(**SHORT, policy="adaptive")))
    assert design["policy"] == stored["policy"] == "adaptive"
    assert design["predicted_throughput"] == pytest.approx(stored["throughput"], rel=0.03)
    with pytest.raises(ValueError, match="feedback_bits = 2 conflicts"):
        command("run", "harq_link", "--scheme", file, "--feedback-bits", 2)


def test_a_given_q_bounds_every_block():
    link = HarqLink(
        **SHORT | {"blocks": 500}, code="nr-ldpc", q=700, policy="adaptive", deadline=700
    )
    result = run(link)
    assert result["policy"] == "adaptive"
    assert result["missed_deadline"] == result["bler"]


def test_in_gaussian_noise_it_says_that_it_keeps_the_fixed_rounds(caplog):
    settings = {"k": 128, "crc": 16, "blocks": 300}
    with caplog.at_level(logging.WARNING, "polarharq"):
        adaptive = run(HarqLink(**settings, policy="adaptive"))
    assert "gains nothing on the channel awgn" in caplog.text
    assert (adaptive["policy"], counts(adaptive)) == ("fixed", counts(run(HarqLink(**settings))))


def test_files_arrive_whole_under_faults_kills_and_cuts(tmp_path):
    senders = set()
    for seed in range(12):
        simulation = Simulation(seed, tmp_path, "adaptive")
        simulation.prepare = lambda graph: senders.add(type(graph.blocks.get("sender")).__name__)
        assert simulation.run() == "whole"
    assert "PolicySender" in senders
