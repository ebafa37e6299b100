import json
import os
import pty
import re
import signal
import threading
from contextlib import contextmanager, suppress
from functools import partial
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest

from polarharq.blocks import Batch, RunError
from polarharq.flowgraphs.runtime.control import agent
from polarharq.flowgraphs.runtime.transport.keys import generate_keys
from support.in_process import SMALL, command, command_json
from support.programs import finish, free_address, started, wait_until
from support.raw_peer import raw_socket

# The delay keeps it from taking a whole core.
ENDLESS = ("run", "harq_link", *SMALL, "--blocks", 10**12, "--window", 32, "--batch", 16)
ENDLESS += ("--set", "feedback.delay=0.02")
PATIENT = ("--patience", 100)
PLACEMENTS = ("single", "split")

until = partial(wait_until, seconds=100, pause=0.1)


def summary(at, *flags):
    return command_json("monitor", at, *PATIENT, *flags)["summary"]


@contextmanager
def endless(*flags, **options):
    with started(*ENDLESS, *flags, **options) as process:
        yield process
        process.terminate()
        process.wait(30)


@contextmanager
def running(placement):
    """The control address of a link that has begun to deliver blocks."""
    address = free_address()
    with endless("--control", address, "--placement", placement):
        until(lambda: summary(address).get("blocks") and summary(address)["latency_ms"])
        yield address


@pytest.fixture(scope="module", params=PLACEMENTS)
def link(request):
    """A link that tests share, and so may only read."""
    with running(request.param) as address:
        yield address


def test_the_view_has_every_figure(link):
    text = command("monitor", link, "--once")
    for pattern in (
        r"throughput +#+\.* 0\.\d{4} .*\ncapacity .*\npredicted ",
        r"window .* of 32 blocks in flight\nlatency +p50 .* ms p90 .* p99",
        r"\n1 +#+\.* +\d+\.\d %",
        r"decoder +[#.]+ +\d+\.\d %",
        r"channel.esn0_db = 0",
    ):
        assert re.search(pattern, text), text


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["monitor", "--set", "channel.seed=1"], "no live parameter 'channel.seed'"),
        (["monitor", "--set", "channel.esn0_db=1e9"], "less than or equal"),
        (["monitor", "--patience", "nan"], "patience: should be a finite number"),
        (["tap", "chanel"], "did you mean 'channel'"),
        (["tap", "sink"], "no output"),
        (["tap", "channel", "-o", "/no/such/folder/x"], "cannot write"),
    ],
)
def test_a_bad_request_names_its_cause(args, message, link):
    with pytest.raises(ValueError, match=message):
        command(*args, link)


def test_a_tap_prints_batches_of_an_output_or_an_input(link):
    assert re.fullmatch(
        r"(#\d+ \d+x96 uint8 block .*: [01]{24} ...\n){10}", command("tap", "source", link)
    )
    assert re.match(r"#\d+ \d+x1 uint8", command("tap", "sender.feedback", link, "-n", 1))


def test_a_saved_tap_is_read_with_numpy_and_tells_what_it_missed(link, tmp_path, capsys):
    command("tap", "check", link, "-n", 30, "-o", tmp_path / "tap.npz")
    with np.load(tmp_path / "tap.npz") as tap:
        assert (tap["version"], tap["port"], len(tap["seq"])) == (1, "check", 30)
        assert tap["29/data"].shape == (len(tap["29/block"]), 96)
        assert tap["29/columns/ok"].dtype == bool
        assert json.loads(tap["0/meta"].item())["window"] == 32
        missed = tap["seq"][-1] - tap["seq"][0] - 29
    assert f"took 30 batches, and missed {missed} " in capsys.readouterr().err
    assert os.listdir(tmp_path) == ["tap.npz"]


def test_taps_get_only_their_allowance_of_a_fast_edge(monkeypatch):
    now, sent = [100.0], []
    monkeypatch.setattr(agent, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    sockets = SimpleNamespace(dial=lambda address: (None, None))
    monkeypatch.setattr(agent, "try_send", lambda socket, parts: not sent.append(parts[0]))
    tap = agent._Tap(agent.ControlAgent(sockets, "", "main", {})._offer)
    batch, whole = Batch(np.zeros((768, 1024), np.uint8)), [1 << 20, 1024]
    tap.request(b"first", 16, whole)
    tap.request(b"second", 16, whole)
    for _ in range(10_000):
        now[0] += 0.001
        before = len(sent)
        tap(batch)
        for client in sent[before:]:
            tap.request(client, 1, whole)
    assert len(sent) == pytest.approx(10.5 * 16, abs=2)
    assert sent.count(b"second") > len(sent) / 4


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_a_link_outlives_nonsense_and_a_tap_that_never_reads_and_can_then_be_changed(placement):
    with running(placement) as link, raw_socket(rcvhwm=1, rcvbuf=4096) as socket:
        socket.connect(link)
        for nonsense in (b"\xc1", msgpack.packb({"v": 1, "kind": "set", "target": 3})):
            socket.send(nonsense)
            assert msgpack.unpackb(socket.recv())["kind"] == "error"
        for _ in range(5):
            socket.send(msgpack.packb({"v": 1, "kind": "tap", "port": "channel", "count": 10**9}))
            goal = summary(link)["blocks"] + 100
            until(lambda goal=goal: summary(link)["blocks"] > goal)

        before = summary(link)["dropped"]
        command("monitor", link, "--set", "channel.esn0_db=−9")
        until(lambda: summary(link)["dropped"] > before + 50)
        assert command_json("monitor", link)["live"]["channel.esn0_db"] == -9
        command("monitor", link, "--set", "channel.esn0_db=0")
        assert summary(link)["esn0_range_db"] == [-9, 0]


def test_a_local_run_is_found_and_followed_to_its_end(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path_factory.mktemp("t")))
    if len(os.environ["TMPDIR"]) > 60:
        pytest.skip("the temporary folder's path is too long to hold sockets of its own")
    saved = os.path.join(os.environ["TMPDIR"], "all.npz")
    with (
        started("monitor", *PATIENT) as monitor,
        started("tap", "source", "-n", 0, "-o", saved, *PATIENT) as tap,
        endless() as link,
    ):
        assert re.match(r"[\d,]+ of 1,000,000,000,000 blocks", monitor.stdout.readline())
        assert "throughput" in next(line for line in link.stderr if " blocks" in line)
        link.send_signal(signal.SIGINT)
        assert finish(monitor)[1] == "the flowgraph has ended\n"
        finish(tap)
    with np.load(saved) as file:
        assert len(file["seq"])


def test_a_flowgraph_with_keys_admits_only_trusted_monitors(tmp_path):
    run, friend, stranger = (generate_keys(tmp_path / name) for name in ("run", "a", "b"))
    address = free_address()
    with endless("--control", address, "--key", run[1], "--trust", friend[0]) as process:
        until(lambda: summary(address, "--key", friend[1], "--trust", run[0]).get("blocks"))
        assert command("tap", "channel", process.pid, "-n", 1, "--key", run[1])
        with pytest.raises(RunError, match="does not trust our key"):
            summary(address, "--key", stranger[1], "--trust", run[0])
        with pytest.raises(RunError, match="key"):
            command("monitor", address, "--once", "--patience", 1)


def test_an_absent_flowgraph_is_named():
    address = free_address()
    with pytest.raises(RunError, match=f"no answer from {address}"):
        command("monitor", address, "--patience", 0.1)
    with pytest.raises(RunError, match="as process 1;"):
        command("tap", "channel", 1, "--patience", 0.1)


def test_a_terminal_gets_messages_then_the_view_and_its_cursor_back():
    ours, theirs = pty.openpty()
    screen = bytearray()

    def read():
        with suppress(OSError):
            while data := os.read(ours, 4096):
                screen.extend(data)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    flags = ["--endpoint", f"transmitter:receiver={free_address()}", "--only"]
    options = {"stdin": theirs, "stderr": theirs, "env": {**os.environ, "TERM": "xterm"}}
    with endless(*flags, "transmitter", prefix=["setsid", "--ctty"], **options):
        os.close(theirs)
        until(lambda: b"waiting for the receiver (tcp://" in screen)
        with endless(*flags, "receiver"):
            until(lambda: b"share of the time busy" in screen and b"in flight" in screen)
    reader.join(30)
    os.close(ours)
    assert screen.rindex(b"\x1b[?25h") > screen.rindex(b"\x1b[?25l")
