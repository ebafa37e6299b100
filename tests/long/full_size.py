"""Checks that the suite makes only in small: `pytest tests/long/full_size.py`."""

import signal
import time

from polarharq.blocks.coding.capacity import gap_db
from polarharq.blocks.coding.design.scheme_design import design_scheme
from support.plain_link import link_throughput
from support.transfers import Transfer


def test_50_megabytes_arrive_identical(tmp_path):
    with Transfer(tmp_path, 50_000_000) as transfer:
        transfer.require_whole(transfer.send("--esn0", -2), transfer.receive())


def test_a_receiver_paused_for_a_minute(tmp_path):
    with Transfer(tmp_path, 5_000_000) as transfer:
        sender, receiver = transfer.send(), transfer.receive()
        transfer.wait_for_more()
        receiver.send_signal(signal.SIGSTOP)
        assert not transfer.output.exists()
        time.sleep(60)
        receiver.send_signal(signal.SIGCONT)
        transfer.require_whole(sender, receiver)


def test_a_list_of_32_comes_within_a_decibel_of_capacity():
    """At -3 dB, where the margin is smallest."""
    scheme = design_scheme(1024, 6, 4096, -3.0, list_size=32)
    goodput = link_throughput(scheme, -3.0, 32, 6000) * scheme.payload_bits / scheme.k
    assert gap_db(-3.0, goodput) <= 0.95
