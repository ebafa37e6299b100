"""Every shipped flowgraph runs."""

import os
import subprocess
import sys

import pytest

from polarharq.flowgraphs.loading.flowgraphs import shipped_flowgraphs
from support.in_process import SMALL, command_json, counts, small_run
from support.programs import finish, free_address, started
from support.sdr import Distortion, stand_in

CODE = SMALL[:-2]
ADAPTIVE = ("-K", 128, "-T", 3, "-Q", 512)


def harq_link(folder):
    script = shipped_flowgraphs()["harq_link"]
    done = subprocess.run([sys.executable, script, *map(str, SMALL)], capture_output=True)
    assert f"{small_run()['delivered']} delivered".encode() in done.stdout


def three_hosts(folder):
    flags = [f"--{name}-at={free_address()}" for name in ("channel", "receiver", "feedback")]
    result = small_run(*flags, "--placement", "split", flowgraph="three_hosts")
    assert counts(result) == counts(small_run())


def lossy_link(folder):
    result = small_run("--loss", 0.2, flowgraph="lossy_link")
    assert result["resent"] > 0
    assert result["delivered"] == small_run()["delivered"]


def adaptive_link(folder):
    flags = ["--esn0", 4, "--blocks", 2000, "--window", 64]
    assert command_json("run", "adaptive_link", *ADAPTIVE, *flags)["throughput"] > 0.7


def gnuradio_link(folder):
    there, back = free_address(), free_address()
    with stand_in(Distortion(7.0), there, back):
        flags = ["--out-address", there, "--in-address", back]
        assert small_run(*flags, flowgraph="gnuradio_link")["delivered"] == 400


def replay(folder):
    pytest.importorskip("sigmf")
    take = folder / "take"
    live = small_run("--insert", "recorder=SigmfRecorder@channel", "--set", f"recorder.path={take}")
    assert counts(command_json("run", "replay", take)) == counts(live)


def transfer(folder, name, to, listen, *flags):
    (folder / "in").write_bytes(content := os.urandom(3000))
    with started("run", "receiver", "--listen", listen, "-o", folder / "out") as receiver:
        command_json("run", name, folder / "in", "--to", to, *flags)
        finish(receiver)
    assert (folder / "out").read_bytes() == content


def relayed_transfer(folder):
    first, second = free_address(), free_address()
    with started("run", "relay", "--listen", first, "--to", second) as relay:
        transfer(folder, "transmitter", first, second, *CODE, "--no-channel")
        finish(relay)


def adaptive_transfer(folder):
    address = free_address()
    transfer(folder, "adaptive_transmitter", address, address, *ADAPTIVE)


def air_link(folder):
    assert small_run("--esn0", 3, flowgraph="air_link")["delivered"] == 400


def air_transfer(folder):
    (folder / "in").write_bytes(content := os.urandom(300))
    command_json("run", "air_transmitter", folder / "in", "--iq-out", folder / "a.cs8", *CODE)
    command_json("run", "air_receiver", "-o", folder / "out", "--iq-in", folder / "a.cs8")
    assert (folder / "out").read_bytes() == content


RUNS = {
    air_link: {"air_link"},
    air_transfer: {"air_transmitter", "air_receiver"},
    harq_link: {"harq_link"},
    three_hosts: {"three_hosts"},
    lossy_link: {"lossy_link"},
    adaptive_link: {"adaptive_link"},
    gnuradio_link: {"gnuradio_link"},
    replay: {"replay"},
    relayed_transfer: {"transmitter", "relay", "receiver"},
    adaptive_transfer: {"adaptive_transmitter"},
}


def test_none_goes_unrun():
    assert set().union(*RUNS.values()) == shipped_flowgraphs().keys()


@pytest.mark.parametrize("run", RUNS)
def test_it_runs(run, tmp_path):
    run(tmp_path)
