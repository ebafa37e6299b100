"""Kills, cuts, pauses and interrupts."""

import json
import os
import select
import signal
import time
from contextlib import suppress

import psutil
import pytest

from support.programs import finish, free_address, started, wait_until
from support.transfers import (
    CLEAN,
    SLOW,
    Cable,
    Transfer,
    faults,
    on_status,
    read_until,
)

ENDLESS = ("run", "harq_link", "--blocks", 10**9)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(
    ("victim", "placement"), [("sender", "single"), ("receiver", "single"), ("sender", "per-block")]
)
def test_a_killed_end_is_restarted_and_the_transfer_resumes(tmp_path, victim, placement):
    with Transfer(tmp_path) as transfer:
        transfer.output.write_bytes(b"old")
        start = {
            "sender": lambda: transfer.send(*SLOW, "--json", "--placement", placement),
            "receiver": transfer.receive,
        }
        running = {name: command() for name, command in start.items()}
        transfer.wait_for_more()
        running[victim].kill()
        running[victim].wait()
        held = transfer.held()
        assert transfer.output.read_bytes() == b"old"
        running[victim] = start[victim]()
        (summary, _), _ = transfer.require_whole(*running.values())
        assert json.loads(summary)["resumed_at"] >= held > 0


def test_a_killed_relay_is_restarted(tmp_path):
    with Transfer(tmp_path) as transfer:
        middle = free_address()
        words = ("run", "relay", "--listen", middle, "--to", transfer.address, "--esn0", 6)
        relay = transfer.start(*words)
        ends = transfer.send(*SLOW, "--no-channel", to=middle), transfer.receive()
        transfer.wait_for_more()
        relay.kill()
        relay.wait()
        transfer.require_whole(*ends, transfer.start(*words))


def test_cut_connections(tmp_path):
    with Transfer(tmp_path) as transfer, Cable(transfer.address) as cable:
        ends = transfer.send(*SLOW, to=cable.address), transfer.receive()
        for _ in range(5):
            transfer.wait_for_more()
            cable.cut()
        transfer.require_whole(*ends)


def test_a_paused_receiver_is_waited_for(tmp_path):
    with Transfer(tmp_path, 5_000_000) as transfer:
        sender, receiver = transfer.send(), transfer.receive()
        transfer.wait_for_more()
        receiver.send_signal(signal.SIGSTOP)
        assert not transfer.output.exists()
        read_until(sender, "to come back")
        receiver.send_signal(signal.SIGCONT)
        transfer.require_whole(sender, receiver)


def test_a_peer_that_is_slow_to_start_trips_no_timer_even_after_a_restart(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\n"
        "from polarharq.blocks import Block\n"
        "class Compiling(Block):\n"
        "    def start(self):\n"
        "        time.sleep(5)\n"
    )
    with Transfer(tmp_path) as transfer:
        compiling = ("--insert", f"slow={tmp_path / 'slow.py'}:Compiling@sink")
        receiver = transfer.receive(*compiling)
        timers = [*faults("source", patience=2), *faults("sender", patience=2)]
        sender = transfer.send(*SLOW, *timers)
        transfer.wait_for_more()
        receiver.kill()
        receiver.wait()
        transfer.require_whole(transfer.receive(*compiling), sender)


def test_a_peer_that_never_returns_is_given_up_and_a_later_run_resumes(tmp_path):
    with Transfer(tmp_path) as transfer:
        sender, receiver = transfer.send(*SLOW), transfer.receive("--patience", 2)
        transfer.wait_for_more()
        sender.kill()
        (said,) = transfer.require_failure(receiver)
        held = transfer.held()
        assert f"the transmitter ({transfer.address}) went silent; gave up after 2 s" in said
        assert f"kept {held:,} bytes in '{transfer.partial}'" in said
        (summary, _), _ = transfer.require_whole(transfer.send(*CLEAN), transfer.receive())
        assert f"resumed at {held:,}" in summary


@pytest.mark.parametrize("placement", ["single", "per-block"])
def test_a_whole_file_is_a_success_though_the_end_of_stream_never_comes(tmp_path, placement):
    with Transfer(tmp_path, 1000) as transfer:
        receiver = transfer.receive(*on_status(delay=1), "--placement", placement)
        sender = transfer.send(*CLEAN)
        wait_until(transfer.output.exists)
        sender.kill()
        ((summary, _),) = transfer.require_whole(receiver)
        assert "verified" in summary


def test_a_confirmed_file_is_a_success_for_a_sender_that_lacks_the_last_ack(tmp_path):
    with Transfer(tmp_path, 100) as transfer:
        transfer.require_whole(transfer.send(*CLEAN), transfer.receive(*faults("feedback", loss=1)))


def test_a_slow_sink_slows_the_source_with_flat_memory(tmp_path):
    with Transfer(tmp_path, 0) as transfer:
        receiver = transfer.receive(output="-", text=False)
        read_until(receiver, "waiting for")
        sender = transfer.send(*CLEAN, "--window", 512, "--patience", 3, file="/dev/zero")
        ends = [psutil.Process(end.pid) for end in (sender, receiver)]

        def after_reading(count):
            assert receiver.stdout.read(count) == bytes(count)
            time.sleep(1)
            return ends[0].io_counters().read_chars, [end.memory_info().rss for end in ends]

        first_read, first_memory = after_reading(1_000_000)
        read, memory = after_reading(1_000_000)
        time.sleep(4)  # longer than its patience, which is only for a peer that is gone
        assert sender.poll() is None
        assert 0 < read - first_read <= ends[0].io_counters().read_chars - first_read < 2_000_000
        assert sum(memory) < sum(first_memory) + 20e6


def test_no_child_outlives_a_killed_launcher_and_its_folder_goes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("t")
    environment = os.environ | {"TMPDIR": str(folder)}
    with started(*ENDLESS, "--placement", "per-block", env=environment) as launcher:
        wait_until(lambda: len(psutil.Process(launcher.pid).children()) >= 10)
        wait_until(lambda: list(folder.glob("*/control")))
        children = psutil.Process(launcher.pid).children()
        launcher.kill()
        wait_until(lambda: not any(map(alive, children)), 30)
    assert not list(folder.iterdir())


def test_a_killed_child_ends_the_run_with_its_name():
    with started(*ENDLESS, "--placement", "split") as launcher:
        wait_until(lambda: len(psutil.Process(launcher.pid).children()) >= 2)
        children = psutil.Process(launcher.pid).children()
        children[0].kill()
        assert "died with signal SIGKILL" in finish(launcher, 1)[1]
        assert not any(map(alive, children))


def test_what_a_killed_receiver_left_does_not_stop_the_next(tmp_path, tmp_path_factory):
    folder = tmp_path_factory.mktemp("t")
    environment = os.environ | {"TMPDIR": str(folder)}
    with Transfer(tmp_path, 1000) as transfer:
        transfer.address = f"ipc://{folder}/link"
        killed = transfer.receive(env=environment)
        read_until(killed, "waiting for")
        killed.kill()
        killed.wait()
        assert len(list(folder.iterdir())) == 2
        transfer.require_whole(transfer.receive(env=environment), transfer.send(*CLEAN))
    assert not list(folder.iterdir())


def interrupt(process):
    """Ctrl-C. The promise is 2 s; this allows for a loaded machine, and only rules out a hang."""
    os.killpg(process.pid, signal.SIGINT)
    assert finish(process, 130, timeout=10)[1].endswith("polarharq: interrupted\n")


@pytest.mark.parametrize("placement", ["single", "per-block"])
def test_ctrl_c_with_full_queues_and_a_paused_peer(tmp_path, placement):
    with Transfer(tmp_path, 0) as transfer:
        receiver = transfer.receive()
        flags = (*CLEAN, "--placement", placement)
        sender = transfer.send(*flags, file="/dev/zero", start_new_session=True)
        transfer.wait_for_more()
        receiver.send_signal(signal.SIGSTOP)
        read_until(sender, "to come back")
        interrupt(sender)


def test_ctrl_c_of_a_receiver_stuck_on_its_pipe_tells_the_sender(tmp_path):
    unread, written = os.pipe()
    with Transfer(tmp_path, 0) as transfer, open(unread), open(written):
        receiver = transfer.receive(output="-", stdout=written, start_new_session=True)
        sender = transfer.send(*CLEAN, file="/dev/zero")
        wait_until(lambda: select.select([unread], [], [], 0)[0])
        interrupt(receiver)
        assert "gave up: it was interrupted" in finish(sender, 1)[1]


@pytest.mark.parametrize("swallow", ["pass", "raise SystemError from None"])
def test_ctrl_c_is_not_lost_in_a_library_that_swallows_it(tmp_path, swallow):
    (tmp_path / "deaf.py").write_text(
        "import sys, time\n"
        "from polarharq.blocks import Block\n"
        "class Deaf(Block):\n"
        "    def start(self):\n"
        "        try:\n"
        "            print('swallowing', file=sys.stderr, flush=True)\n"
        "            time.sleep(100)\n"
        "        except KeyboardInterrupt:\n"
        f"            {swallow}\n"
        "        time.sleep(100)\n"
    )
    deaf = ("--insert", f"deaf={tmp_path / 'deaf.py'}:Deaf@source")
    with started(*ENDLESS, *deaf, start_new_session=True) as running:
        read_until(running, "swallowing")
        interrupt(running)


def test_ctrl_c_while_compiling(tmp_path):
    environment = os.environ | {"POLARHARQ_CACHE_DIR": str(tmp_path / "cold")}
    with Transfer(tmp_path, 0) as transfer:
        receiver = transfer.receive(env=environment, start_new_session=True)
        wait_until(lambda: any(path.is_file() for path in tmp_path.glob("cold/**/*")))
        interrupt(receiver)
    assert not transfer.partial.exists()
