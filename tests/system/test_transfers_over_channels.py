"""Other decoders, schemes, modems and channels, through `run`, `send` and a plain `receive`."""

import json

import numpy as np
import pytest

from polarharq.flowgraphs.harq_link import HarqLink
from support.links import run
from support.programs import finish, free_address, polarharq_json, started

SMALL = ("-K", 256, "-T", 3, "-Q", 1024)


def transfer(tmp_path, command, *flags, size=30_000):
    """The summaries of both ends, once the file has arrived."""
    data, address = np.random.default_rng(0).bytes(size), free_address()
    (tmp_path / "in").write_bytes(data)
    with started("receive", "--listen", address, "-o", tmp_path / "out", "--json") as receiver:
        sent = polarharq_json(*command, tmp_path / "in", "--to", address, *flags)
        received = json.loads(finish(receiver)[0])
    assert (tmp_path / "out").read_bytes() == data
    return sent, received


@pytest.mark.parametrize(
    ("harq", "lengths"), [("rcp", [380, 420, 600]), ("chase", [380, 760]), ("ir", [380, 420, 600])]
)
def test_a_list_decodes_more_first_rounds_than_sc(harq, lengths):
    link = {"k": 256, "harq": harq, "lengths": lengths, "blocks": 500}
    sc, scl = run(HarqLink(**link)), run(HarqLink(decoder="scl", **link))
    assert scl["ended_in_round"][0] > sc["ended_in_round"][0] + 50
    assert scl["ended_in_round"][1] > 0
    assert (scl["undetected"], scl["list_size"]) == (0, 8)
    assert scl["delivered"] >= 495


def test_the_receiver_learns_list_size_scheme_modulation_and_channel(tmp_path):
    link = {"k": 256, "harq": "ir", "lengths": [381, 500, 1000], "esn0": 6, "modulation": "qpsk"}
    flags = ["-K", 256, "--harq", "ir", "--lengths", "381,500,1000", "--esn0", 6, "--fading"]
    flags += ["--modulation", "qpsk", "--decoder", "scl", "--list-size", 4]
    sent, received = transfer(tmp_path, ["send"], *flags)
    names = ("harq", "list_size", "modulation", "channel")
    assert [received[name] for name in names] == ["ir", 4, "qpsk", "rayleigh"]
    for name in ("throughput", "capacity", "gap_db", "design_esn0_db"):
        assert received[name] == sent[name]
    sc = run(HarqLink(fading=True, blocks=received["blocks"], **link), sender__persist=True)
    assert received["ended_in_round"][0] > sc["ended_in_round"][0] + 20


def test_chase_combining_crosses_a_trace_from_a_file(tmp_path):
    (tmp_path / "walk.csv").write_text("t,snr\n0,-4\n1,2\n")
    flags = ["--swap", "channel=TraceChannel", "--set", f"channel.trace={tmp_path / 'walk.csv'}"]
    sent, received = transfer(tmp_path, ["send"], *SMALL, "--harq", "chase", *flags)
    assert (received["harq"], received["channel"]) == ("chase", "varying")
    assert received["ended_in_round"][1] > 100
    assert received["throughput"] < received["capacity"] == pytest.approx(sent["capacity"])


def test_a_sender_with_no_channel_claims_no_snr(tmp_path):
    flags = ["--no-channel", "--modulation", "complex-bpsk"]
    for summary in transfer(tmp_path, ["send"], *SMALL, *flags, size=1):
        assert summary["esn0_db"] is summary["capacity"] is summary["predicted_throughput"] is None


def test_a_file_arrives_whole_over_an_adaptive_link(tmp_path):
    command = ["run", "adaptive_transmitter"]
    flags = ["--trace", "-3,5", "--trace-blocks", 5000]
    sent, received = transfer(tmp_path, command, *flags, size=10_000 * 124)
    assert sum(scheme["attempts"] > 0 for scheme in sent["schemes"]) >= 5
    assert received["throughput"] == sent["throughput"]
    assert received["design_esn0_db"] is received["predicted_throughput"] is None
