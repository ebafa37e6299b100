"""`--channel` and `--channel-options`, as users give them to the commands."""

import pytest

from polarharq.blocks import find_modulation
from polarharq.flowgraphs.adaptive_transmitter import AdaptiveTransmitter
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline
from polarharq.flowgraphs.transmitter import Transmitter
from polarharq.tools.sweep import simulate
from support.in_process import command_json
from support.links import bpsk_capacity, run

LINK = {"k": 128, "crc": 16, "harq": "ir", "lengths": [200, 301, 500], "blocks": 1500}
FLAGS = ("-K", 128, "--crc", 16, "--harq", "ir", "--lengths", "200,301,500", "--blocks", 1500)
ON_OFF = """
from polarharq.blocks import ChannelModel

class OnOff(ChannelModel):
    blocked: float = 0.5

    def gains(self, frames):
        return frames.uniform() > self.blocked
"""


def test_counts_depend_on_neither_placement_nor_batches_nor_workers():
    options = {"channel": "tdl-a", "channel_options": "doppler=400", "round_trip": 9000}
    values = LINK | options | {"modulation": "qpsk"}
    (row,) = simulate(0, **values, workers=1)
    for result in run(HarqLink(**values, batch=7)), HarqLink(**values).run(placement="per-block"):
        for name in ("ended_in_round", "bit_errors", "outage_by_round", "capacity"):
            assert result[name] == row[name]
    assert run(HarqLink(**values | {"round_trip": 0}))["dropped"] > 1.2 * row["dropped"]


def test_an_option_can_be_swept():
    flags = (
        "--channel",
        "rayleigh",
        "--sweep",
        "channel-options.doppler=0,3000",
        "--workers",
        1,
    )
    still, fast = command_json("simulate", *FLAGS, *flags, "--esn0", 2)
    assert [row["channel_options"]["doppler"] for row in (still, fast)] == [0, 3000]
    assert still["outage"] > 2 * fast["outage"]
    assert still["capacity"] == fast["capacity"] == find_modulation("bpsk").capacity(2, "rayleigh")


def test_a_users_model_gets_capacity_and_outage(tmp_path):
    (tmp_path / "on_off.py").write_text(ON_OFF)
    model = ("--channel", tmp_path / "on_off.py:OnOff", "--channel-options", "blocked=0.2")
    (row,) = command_json("simulate", *FLAGS, *model, "--esn0", 0, "--workers", 1)
    assert (row["channel"], row["channel_options"]) == ("OnOff", {"blocked": 0.2})
    assert row["capacity"] == pytest.approx(0.8 * bpsk_capacity(1.0), rel=0.01)
    # The second round alone carries too little, and each of the others carries enough.
    assert row["outage_by_round"] == pytest.approx([0.2, 0.2, 0.04], rel=0.1)


def test_a_receiver_alone_knows_a_built_in_model():
    link = HarqLink(**LINK, channel="tdl-d", channel_options="doppler=70")
    status = run_inline(graph := link.build())
    whole = link.summarise(graph, status)
    graph.blocks.pop("channel")
    status["blocks"] = {n: b for n, b in status["blocks"].items() if graph.groups[n] == "receiver"}
    alone = link.summarise(graph, status)
    for name in ("channel", "channel_options", "capacity", "gap_db"):
        assert alone[name] == whole[name] is not None
    assert "when the rounds were sent" in alone["unknown"]["outage"]


@pytest.mark.parametrize(
    ("channel", "block"), [(True, "AwgnChannel"), ("tdl-b", "FadingChannel"), (False, "NoneType")]
)
def test_send_takes_a_model_or_no_channel(tmp_path, channel, block):
    (tmp_path / "file").write_text("text")
    values = {name: LINK[name] for name in LINK.keys() - {"blocks"}}
    adaptive = AdaptiveTransmitter(file=tmp_path / "file", channel=channel, k=128, designs=[0])
    for sender in Transmitter(file=tmp_path / "file", channel=channel, **values), adaptive:
        assert type(sender.build().blocks.get("channel")).__name__ == block
