"""Whole transfers on a simulated clock, and a default window that falls due all at once."""

import random
from collections import Counter

import pytest

from polarharq.blocks import Batch
from polarharq.blocks.arq.protocol import MAX_WINDOW
from polarharq.blocks.contract.batch import MAX_BATCH_BYTES
from support.simulated_transfer import Simulation


def test_transfers_end_whole_under_random_faults(tmp_path):
    events = Counter()
    for seed in range(25):
        simulation = Simulation(seed, tmp_path)
        assert simulation.run() == "whole", f"seed {seed}"
        events += simulation.events
    assert events.keys() == {"full windows", "kills", "cuts", "pauses"}


def test_a_seed_replays_its_transfer(tmp_path):
    def traffic(seed):
        simulation = Simulation(seed, tmp_path)
        sizes = watch(simulation)
        simulation.run()
        return simulation.now, sizes

    assert traffic(9) == traffic(9) != traffic(10)


def watch(simulation):
    """A list that gets the block, frames and bytes of each batch, before any is split."""
    sizes = []

    def watch_block(name, block):
        def emit(message, port="out", emit=block.emit):
            if isinstance(message, Batch):
                sizes.append((name, len(message), message.data.nbytes))
            emit(message, port)

        block.emit = emit

    def prepare(graph, before=simulation.prepare):
        before(graph)
        for name, block in graph.blocks.items():
            watch_block(name, block)

    simulation.prepare = prepare
    return sizes


def restart_the_receiver(simulation):
    def restart():
        simulation.faults["feedback"].clear()
        simulation.receiver.kill()

    simulation.settings["esn0"] = -2.0
    simulation.faults["feedback"]["delay"], simulation.on_full_window = 2.0, restart


def lose_every_first_round(simulation):
    simulation.faults["data"]["lose_first"] = True


def hold_back_a_window_of_nacks(simulation):
    simulation.settings |= {"esn0": -1.0, "design_esn0": 0.0}
    simulation.faults["feedback"]["delay"] = 2.0
    simulation.on_full_window = lambda: simulation.receiver.block("feedback").configure(delay=0)


@pytest.mark.parametrize(
    "fault", [restart_the_receiver, lose_every_first_round, hold_back_a_window_of_nacks]
)
def test_a_default_window_that_falls_due_at_once_goes_in_bounded_batches(tmp_path, fault):
    def poll_late(graph):
        if "sender" in graph.blocks:
            graph.set("sender.timeout", 2.0)

    simulation = Simulation(0, tmp_path)
    simulation.content = random.Random(0).randbytes(124 * (MAX_WINDOW + 100))
    simulation.settings, simulation.limits, simulation.mishaps = {"esn0": 0.0}, {}, []
    simulation.faults, simulation.prepare = {name: {} for name in simulation.faults}, poll_late
    fault(simulation)
    sizes = watch(simulation)
    assert simulation.run() == "whole"
    assert simulation.events["full windows"]
    name, _, largest = max(sizes, key=lambda size: size[2])
    assert largest <= MAX_BATCH_BYTES, name
