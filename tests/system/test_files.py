"""Faults of the file at either end: nothing may look complete, and nothing be damaged."""

import os
import resource
import shutil
import signal
import subprocess
import time
from functools import partial

import pytest

from polarharq.blocks.support.errors import RunError
from support import wire_rig
from support.programs import finish, polarharq
from support.transfers import CLEAN, Transfer


def move(transfer, meddle=lambda messages: messages, output=None):
    """A transfer within this process. Returns the source's report."""
    with (
        wire_rig.sending_end(transfer.source) as sender,
        wire_rig.receiving_end(output or transfer.output) as receiver,
    ):
        wire_rig.converse(sender, receiver, meddle)
        return sender.nodes["source"].block.report()


@pytest.mark.parametrize("size", [0, 1, 4, 5, 16, 17])
def test_sizes_around_a_block_and_a_batch(tmp_path, size):
    transfer = Transfer(tmp_path, size)
    move(transfer)
    transfer.require_whole()


@pytest.mark.parametrize(
    ("held", "resumed_at"),
    [
        (lambda content: content[:41], 41),
        (lambda content: content, 100),
        (lambda content: content[:40] + b"?", 0),
        (lambda content: content + b"more", 0),
    ],
)
def test_only_a_true_start_of_the_file_is_resumed(tmp_path, held, resumed_at):
    transfer = Transfer(tmp_path, 100)
    transfer.partial.write_bytes(held(transfer.content))
    assert move(transfer)["resumed_at"] == resumed_at
    transfer.require_whole()


def test_a_replaced_file_keeps_its_mode_and_the_links_to_it(tmp_path):
    transfer = Transfer(tmp_path, 10)
    transfer.output.touch(0o600)
    (tmp_path / "link").symlink_to(transfer.output)
    move(transfer, output=tmp_path / "link")
    transfer.require_whole()
    assert transfer.output.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("mode", ["r+b", "ab", "wb"])
def test_a_file_that_changes_while_it_is_sent(tmp_path, mode):
    transfer = Transfer(tmp_path, 400)
    os.utime(transfer.source, (0, 0))

    def change(messages):
        if transfer.held():
            with transfer.source.open(mode) as file:
                file.write(b"new")
        return messages

    with pytest.raises(RunError, match="changed while it was being sent"):
        move(transfer, change)
    assert not transfer.output.exists()


@pytest.mark.parametrize("plant", [os.symlink, os.link])
def test_a_link_in_the_partial_files_place_is_not_written_through(tmp_path, plant):
    transfer, precious = Transfer(tmp_path, 10), tmp_path / "precious"
    precious.write_bytes(b"precious")
    plant(precious, transfer.partial)
    with pytest.raises(RunError, match=r"in the way|symbolic links"):
        move(transfer)
    assert precious.read_bytes() == b"precious"


def test_two_receivers_cannot_share_a_file(tmp_path):
    transfer = Transfer(tmp_path, 10)
    with wire_rig.receiving_end(transfer.output), pytest.raises(RunError, match="another receiver"):
        move(transfer)


def without_the_end(sender, messages):
    return [] if sender.nodes["source"].block.fulfilled else messages


def test_a_finished_receiver_confirms_the_same_file_again_and_refuses_another(tmp_path):
    transfer, other = Transfer(tmp_path, 30), tmp_path / "other"
    other.write_bytes(b"another file")
    with wire_rig.receiving_end(transfer.output) as receiver:
        for restart in range(2):
            with wire_rig.sending_end(transfer.source, restart) as sender:
                wire_rig.converse(sender, receiver, partial(without_the_end, sender))
        refused = pytest.raises(RunError, match="already received another file")
        with wire_rig.sending_end(other, 2) as sender, refused:
            wire_rig.converse(sender, receiver)
    transfer.require_whole()


def test_a_full_disk(tmp_path):
    script = 'mount -t tmpfs -o size=64k x "$0" && echo old >"$0/x" || exit 99; "$@"; '
    script += 's=$?; cat "$0/x"; exit $s'
    (disk := tmp_path / "disk").mkdir()
    prefix = ["unshare", "-rm", "sh", "-c", script, str(disk)]
    if not shutil.which("unshare") or subprocess.run(prefix, capture_output=True).returncode:
        pytest.skip("a small file system needs user namespaces")
    with Transfer(tmp_path) as transfer:
        sender = transfer.send(*CLEAN)
        receiver = transfer.receive("--patience", 60, output=disk / "x", prefix=prefix)
        assert "No space left on device" in finish(sender, 1)[1]
        still_there, said = finish(receiver, 1)
    assert still_there == "old\n"
    assert "No space left on device" in said
    assert "kept" in said


def test_a_write_that_stops_within_a_block_is_resumed(tmp_path):
    transfer = Transfer(tmp_path, 200)
    move(transfer)  # so that no kernel is stored under the limit
    transfer.output.unlink()
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(RunError, match="File too large"):  # noqa: PT012
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (101, before[1]))
            move(transfer)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert move(transfer)["resumed_at"] == 101
    transfer.require_whole()


def test_a_closed_pipe_is_named_even_to_a_sender_that_is_slow_to_listen(tmp_path):
    with Transfer(tmp_path) as transfer:
        sender, receiver = transfer.send(*CLEAN), transfer.receive(output="-", text=False)
        assert receiver.stdout.read(10) == transfer.content[:10]
        sender.send_signal(signal.SIGSTOP)
        receiver.stdout.close()
        time.sleep(1)
        sender.send_signal(signal.SIGCONT)
        assert "the reader closed the pipe" in finish(sender, 1)[1]
        assert b"the reader closed the pipe" in finish(receiver, 1)[1]


def test_from_a_pipe_to_a_standard_output_that_appends(tmp_path):
    with Transfer(tmp_path) as transfer, transfer.output.open("ab", 0) as output:
        output.write(b"before")
        receiver = transfer.receive(output="/dev/stdout", stdout=output)
        flags = (*CLEAN, "--placement", "split")
        sender = transfer.send(*flags, file="-", stdin=subprocess.PIPE, text=False)
        sender.communicate(transfer.content, 120)
        transfer.content = b"before" + transfer.content
        transfer.require_whole(receiver)
        assert sender.returncode == 0


def test_a_scheme_file_without_a_crc_cannot_send_a_file(tmp_path):
    scheme = tmp_path / "scheme.toml"
    scheme.write_text("version = 1\nk = 64\ncrc = 0\nlengths = [128]\ndesign_esn0_db = 0\n")
    assert "needs a CRC" in polarharq("send", scheme, "--scheme", scheme, status=2).stderr
