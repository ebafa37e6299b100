"""Loss, duplication, reordering, delay and misread feedback, and extremes of the signal."""

import numpy as np
import pytest

from polarharq.blocks import Batch, Block, FeedbackChannel, Impairment
from polarharq.blocks.contract.ports import SAMPLES
from polarharq.blocks.support.errors import RunError
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline
from support import wire_rig
from support.programs import finish, free_address
from support.transfers import Transfer, faults, on_data, on_status

STORM = {"loss": 0.3, "duplicate": 0.3, "reorder": 0.3, "delay": 0.003}
SMALL = {"k": 128, "lengths": [200, 220, 260], "blocks": 400}


def measure(change, **settings):
    link = HarqLink(**SMALL | settings)
    graph = link.build()
    change(graph)
    return link.summarise(graph, run_inline(graph))


def test_impairment_does_what_it_is_told_in_the_stated_shares():
    block, frames = Impairment(**STORM), 20_000
    block.clock = lambda: now
    now = 0.0
    block.start()
    block.receive("in", Batch(np.zeros((frames, 1))))
    assert block.step() == pytest.approx(0.003)
    assert not block.take_emitted()
    now = 0.003
    block.step()
    ((_, prompt),) = block.take_emitted()
    now = 1.0
    block.step()
    late = [batch.block for _, batch in block.take_emitted()]
    copies = np.bincount(np.concatenate([prompt.block, *late]), minlength=frames)
    assert np.bincount(copies) / frames == pytest.approx([0.3, 0.49, 0.21], abs=0.015)
    assert len(prompt) / frames == pytest.approx(0.49, abs=0.015)
    assert not block.busy()


def test_a_long_delay_holds_a_bounded_amount():
    block = Impairment(delay=3600)
    block.start()
    big = Batch(np.zeros((1, 1 << 20), np.uint8))
    for _ in range(256):
        assert block.wants("in")
        block.receive("in", big)
        if not block.wants("in"):
            return
    pytest.fail("it takes more than 256 MiB")


def test_a_file_crosses_30_percent_of_every_fault_both_ways(tmp_path):
    with Transfer(tmp_path, 100_000) as transfer:
        misread = {"ack_as_nack": 0.3, "nack_as_ack": 0.3}
        receiver = transfer.receive(*faults("feedback", **STORM, **misread), *on_status(**STORM))
        sender = transfer.send("--esn0", 0, *on_data(**STORM, lose_first=True))
        (summary, _), _ = transfer.require_whole(sender, receiver)
        assert "resent" in summary


def test_a_file_crosses_a_relay_with_faults_and_all_three_end(tmp_path):
    with Transfer(tmp_path, 50_000) as transfer:
        middle = free_address()
        flags = [*on_data(**STORM), *faults("feedback", **STORM), *faults("status", **STORM)]
        relay = transfer.start("run", "relay", "--listen", middle, "--to", transfer.address, *flags)
        transfer.require_whole(transfer.send("--no-channel", to=middle), transfer.receive(), relay)


@pytest.mark.parametrize("misread", ["ack_as_nack", "nack_as_ack"])
def test_a_file_ends_whole_even_if_every_verdict_is_misread(tmp_path, misread):
    transfer = Transfer(tmp_path, 200)
    with (
        wire_rig.sending_end(transfer.source) as sender,
        wire_rig.receiving_end(transfer.output) as receiver,
    ):
        receiver.nodes["feedback"].block.configure(**{misread: 1.0})
        wire_rig.converse(sender, receiver)
        assert receiver.nodes["feedback"].block.report()[misread] > 0
    transfer.require_whole()


def test_a_measuring_link_counts_a_nack_read_as_ack_as_a_loss():
    clean = measure(lambda graph: None)
    retransmitted = clean["blocks"] - clean["ended_in_round"][0]
    assert retransmitted > 20
    misread = measure(lambda graph: graph.swap("feedback", FeedbackChannel(nack_as_ack=1.0)))
    assert (misread["blocks"], misread["dropped"]) == (400, retransmitted)
    assert misread["bler"] == retransmitted / 400


def test_an_ack_read_as_nack_loses_no_block_on_a_measuring_link():
    clean = measure(lambda graph: None)
    misread = measure(lambda graph: graph.swap("feedback", FeedbackChannel(ack_as_nack=0.5)))
    assert misread["delivered"] == clean["delivered"]


def test_a_measuring_link_ends_under_loss_with_every_block_counted():
    def storm(graph):
        graph.insert("faults", Impairment(**STORM, lose_first=True), after="channel")
        graph.swap("feedback", FeedbackChannel(**STORM))

    result = measure(storm, esn0=6.0, design_esn0=0.0, blocks=100)
    assert (result["blocks"], result["delivered"], result["undetected"]) == (100, 100, 0)


@pytest.mark.parametrize("note", [b"offer", b"holding", b"trailer", b"complete"])
def test_each_note_of_a_transfer_may_be_lost(tmp_path, note):
    transfer, lost = Transfer(tmp_path, 20), []

    def lose(messages):
        hit = [message for message in messages if note in message[0]][: 5 - len(lost)]
        lost.extend(hit)
        return [message for message in messages if message not in hit]

    with (
        wire_rig.sending_end(transfer.source) as sender,
        wire_rig.receiving_end(transfer.output) as receiver,
    ):
        back = []
        while not sender.nodes["source"].block.fulfilled:
            back = lose(receiver.feed(lose(sender.feed(back))))
            assert sender.now < 30
    assert len(lost) == 5
    transfer.require_whole()


def test_a_sender_that_never_gets_the_verdict_says_so_and_the_receiver_ends_well(tmp_path):
    user_block = tmp_path / "deaf.py"
    user_block.write_text(
        "from polarharq.blocks import Block\n"
        "class NoVerdict(Block):\n"
        "    def receive_note(self, port, note):\n"
        "        if note.kind != 'complete':\n"
        "            self.emit(note)\n"
    )
    with Transfer(tmp_path, 1000) as transfer:
        receiver = transfer.receive("--insert", f"deaf={user_block}:NoVerdict@sink")
        sender = transfer.send("--set", "source.patience=2")
        assert "did not confirm the file, which it may have" in finish(sender, 1)[1]
        transfer.require_whole(receiver)


class Spoiler(Block):
    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    def __init__(self, value, every):
        super().__init__()
        self._value, self._every = value, every

    def process(self, batch):
        samples = batch.data.copy()
        samples[:, :: self._every] = self._value
        return batch.replace(samples)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("decoding", [{}, {"precision": "float32"}, {"precision": "exact"}])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38, 0.0])
def test_frames_of_nothing_but_unusable_samples_are_never_accepted(value, decoding):
    spoiler = Spoiler(value, 1)
    result = measure(lambda graph: graph.insert("x", spoiler, after="channel"), **decoding)
    assert (result["delivered"], result["undetected"], result["dropped"]) == (0, 0, 400)


def test_a_few_nan_samples_count_as_erasures():
    spoiler = Spoiler(np.nan, 50)
    result = measure(lambda g: g.insert("x", spoiler, after="channel"), esn0=8.0, design_esn0=0.0)
    assert result["delivered"] == 400


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("design_esn0", [0.0, None])
@pytest.mark.parametrize(("esn0", "delivered"), [(100.0, 400), (-100.0, 0)])
def test_the_extremes_of_snr(esn0, delivered, design_esn0):
    result = measure(lambda graph: None, esn0=esn0, design_esn0=design_esn0)
    assert (result["delivered"], result["undetected"]) == (delivered, 0)


class Wire(Block):
    def process(self, batch):
        return batch


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_no_noise_at_all():
    result = measure(lambda graph: graph.swap("channel", Wire()))
    assert result["ended_in_round"][0] == result["delivered"] == 400


@pytest.mark.parametrize("precision", ["int8", "float32", "exact"])
def test_thousands_of_saturated_repeats_decode_rightly(precision):
    settings = {"k": 40, "m": 64, "lengths": [20_000], "blocks": 20, "precision": precision}
    result = measure(lambda graph: None, esn0=100.0, design_esn0=-10.0, **settings)
    assert result["delivered"] == 20


def test_a_block_that_passes_its_crc_wrongly_is_caught_by_the_digest(tmp_path):
    transfer = Transfer(tmp_path, 200)
    transfer.output.write_bytes(b"old")
    with (
        wire_rig.sending_end(transfer.source) as sender,
        wire_rig.receiving_end(transfer.output) as receiver,
    ):
        crc = sender.nodes["crc"].block
        append = crc.process
        crc.process = lambda batch: append(batch.replace(batch.data ^ (batch.block == 7)[:, None]))
        with pytest.raises(RunError, match="SHA-256 is wrong"):
            wire_rig.converse(sender, receiver)
    assert transfer.output.read_bytes() == b"old"
    assert not transfer.partial.exists()


@pytest.mark.parametrize(
    "flags", [("--esn0", -20, "--design-esn0", 0), ("--esn0", -100, "--lengths", "2048,2100")]
)
def test_a_hopeless_channel_ends_both_sides_with_its_cause(tmp_path, flags):
    with Transfer(tmp_path) as transfer:
        for said in transfer.require_failure(transfer.send(*flags), transfer.receive()):
            assert "the channel is too poor for this scheme" in said
