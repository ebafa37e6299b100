"""Misread verdicts on a measuring link: against a closed form, and the same however it runs."""

import numpy as np
import pytest

from polarharq.blocks import Batch, Block, FeedbackChannel, Harness
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline
from support.in_process import command_json, counts
from support.programs import polarharq_json

LENGTHS = [200, 256, 320]
FLAGS = ("-K", 128, "--crc", 16, "--lengths", "200,256,320", "--blocks", 500)
BOTH = {"feedback.ack_as_nack": 0.3, "feedback.nack_as_ack": 0.2}


class Witness(Block):
    def start(self):
        self.seen = []

    def process(self, batch):
        self.seen.append(batch)
        return batch


def measure(changes, **values):
    """The summary, the sender's report, and what reached the sink."""
    link = HarqLink(**{"k": 128, "crc": 16, "lengths": LENGTHS, "blocks": 500} | values)
    graph, witness = link.build(), Witness()
    graph.insert("witness", witness, before="sink.in")
    for target, value in changes.items():
        graph.set(target, value)
    status = run_inline(graph)
    return link.summarise(graph, status), status["blocks"]["sender"]["report"], witness.seen


@pytest.mark.parametrize("window", [1, None])
def test_every_block_uses_every_round_if_no_ack_is_read(window):
    result, sender, _ = measure({"feedback.ack_as_nack": 1}, window=window)
    assert result["symbols"] == 500 * LENGTHS[-1]
    assert sender["sent_in_round"] == [500] * 3
    assert result["delivered"] == measure({})[0]["delivered"]


def test_every_block_is_sent_once_if_no_nack_is_read():
    result, sender, _ = measure({"feedback.nack_as_ack": 1})
    assert sender["sent_in_round"] == [500, 0, 0]
    assert result["delivered"] == measure({})[0]["ended_in_round"][0]


@pytest.mark.parametrize(("ack_as_nack", "nack_as_ack"), [(0.3, 0), (0, 0.2), (0.1, 0.4)])
def test_frames_and_deliveries_meet_the_closed_form(ack_as_nack, nack_as_ack):
    blocks, rounds = 20_000, np.arange(3)
    clean = measure({}, blocks=blocks, esn0=-1)[0]
    # By the round in which a block would be decoded; the last entry is for never.
    first = np.array([*clean["ended_in_round"], clean["dropped"]])
    assert first.min() > 100
    nacks = np.minimum(rounds, np.arange(4)[:, None])
    reaches = (1 - nack_as_ack) ** nacks * ack_as_nack ** (rounds - nacks)
    changes = {"feedback.ack_as_nack": ack_as_nack, "feedback.nack_as_ack": nack_as_ack}
    result, sender, _ = measure(changes, blocks=blocks, esn0=-1)

    deviation = np.sqrt(first @ (reaches * (1 - reaches)))
    assert (abs(sender["sent_in_round"] - first @ reaches) <= 4 * deviation).all()
    share = reaches[rounds, rounds]
    deviation = np.sqrt(first[:3] * share * (1 - share))
    assert (abs(result["ended_in_round"] - first[:3] * share) <= 4 * deviation).all()
    assert result["symbols"] == np.diff([0, *LENGTHS]) @ sender["sent_in_round"]


@pytest.mark.parametrize(
    ("values", "changes"),
    [
        ({"window": 1}, {}),
        ({"window": 7, "batch": 3}, {}),
        ({"window": 400, "batch": 1}, {"receiver.count_rounds": True}),
        ({"window": 100}, {"feedback.delay": 0.01, "sender.timeout": 0.001}),
    ],
)
def test_window_batch_and_polls_do_not_change_the_counts(values, changes):
    result, sender, _ = measure(BOTH | changes, **values)
    usual, usual_sender, _ = measure(BOTH)
    assert counts(result) == counts(usual)
    assert sender["sent_in_round"] == usual_sender["sent_in_round"]


def test_placement_and_chunks_do_not_change_the_counts():
    flags = [*FLAGS, *(word for pair in BOTH.items() for word in ("--set", "{}={}".format(*pair)))]
    expected = counts(measure(BOTH)[0])
    assert counts(polarharq_json("run", "harq_link", *flags, "--placement", "split")) == expected
    assert counts(command_json("simulate", *flags, "--workers", 1)[0]) == expected
    halves = [measure(BOTH | {"source.first_block": first}, blocks=250)[0] for first in (0, 250)]
    assert sum(half["symbols"] for half in halves) == expected["symbols"]


def test_the_receiver_can_tell_how_many_rounds_each_block_was_sent():
    _, sender, batches = measure(BOTH | {"receiver.count_rounds": True}, window=64)
    sent = np.concatenate([batch.columns["sent_rounds"] for batch in batches])
    ended = np.concatenate([batch.round for batch in batches])
    assert np.concatenate([batch.block for batch in batches]).tolist() == list(range(500))
    assert [np.count_nonzero(sent > number) for number in range(3)] == sender["sent_in_round"]
    assert (sent > ended).all()
    assert (sent > ended + 1).any()


def test_two_feedback_channels_with_one_seed_err_independently():
    verdicts = Batch(np.ones((20_000, 1), np.uint8))
    for _ in range(2):
        verdicts = Harness(FeedbackChannel(ack_as_nack=0.3)).process(verdicts)
    assert verdicts.data.mean() == pytest.approx(0.49, abs=0.015)
