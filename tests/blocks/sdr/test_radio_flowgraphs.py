"""The flowgraphs for radios, run by the real GNU Radio against a mock of Soapy's drivers."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from support.in_process import command
from support.programs import finish, started
from support.sdr import SYSTEM_PYTHON, require_gnuradio, running

TESTS = Path(__file__).parents[2]
CONTENT = np.random.default_rng(0).bytes(2000)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    require_gnuradio()
    if not (shutil.which("g++") and os.path.isdir("/usr/include/SoapySDR")):
        pytest.skip("the mock driver needs Debian's packages g++ and libsoapysdr-dev")
    folder = tmp_path_factory.mktemp("radio")
    graphs = [files("polarharq.flowgraphs") / f"air_{name}.grc" for name in ("radio", "dongle")]
    mock = TESTS / "support" / "mock_soapy.cpp"
    for step in (
        ["g++", "-std=c++17", "-shared", "-fPIC", mock, "-lSoapySDR", "-o", "mock.so"],
        [SYSTEM_PYTHON, "-I", "/usr/bin/grcc", "-o", folder, *graphs],
    ):
        subprocess.run(step, check=True, cwd=folder, env=os.environ | {"HOME": str(folder)})
    return folder


@contextmanager
def radio(built, air, name, *flags):
    """Run a flowgraph, and yield the mock's settings, which are filled in at the end."""
    # With another root, Soapy loads no driver but the mock, so nothing looks for a real radio.
    environment = os.environ | {
        "SOAPY_SDR_ROOT": str(air),
        "SOAPY_SDR_PLUGIN_PATH": str(built / "mock.so"),
        "MOCK_AIR": str(air),
        "HOME": str(built),
    }
    script, settings = built / f"polarharq_air_{name}.py", {}
    with running([SYSTEM_PYTHON, "-I", script, *flags], env=environment) as process:
        yield settings
        process.kill()
        rows = [line.split() for line in process.stdout if line.startswith("mock ")]
    settings |= {name: float(value) for _, name, value in rows}


def test_a_file_crosses_between_two_plutos(built, ends, tmp_path):
    (tmp_path / "file").write_bytes(CONTENT)
    addresses = {end: [f"{a}-{end}" for a in ends.values()] for end in ("send", "receive")}

    def pluto(end):
        out, into = addresses[end]
        return radio(built, tmp_path, "radio", "--end", end, "--from-link", out, "--to-link", into)

    def flags(end):
        return "--iq-out", addresses[end][0], "--iq-in", addresses[end][1], "--rate", 1e6

    with (
        pluto("send") as sender,
        pluto("receive") as receiver,
        started("receive", "-o", tmp_path / "copy", *flags("receive")) as receiving,
    ):
        command("send", tmp_path / "file", *flags("send"))
        finish(receiving)
    assert (tmp_path / "copy").read_bytes() == CONTENT
    assert sender["tx_frequency"] == receiver["rx_frequency"] != sender["rx_frequency"]
    assert sender["tx_bandwidth"] == sender["rx_bandwidth"] == sender["rx_rate"] == 1e6
    assert sender["tx_gain"] == -20


def test_a_dongle_receives_one_way(built, ends, tmp_path):
    (tmp_path / "file").write_bytes(CONTENT)
    command("send", tmp_path / "file", "--iq-out", tmp_path / "sent.cf32")
    (np.fromfile(tmp_path / "sent.cf32", np.complex64) / 10).tofile(tmp_path / "433300000")
    with radio(built, tmp_path, "dongle", "--to-link", ends["in_address"]):
        flags = "--iq-in", ends["in_address"], "--set", "iq_in.linger=0"
        command("receive", "-o", tmp_path / "copy", *flags)
    assert (tmp_path / "copy").read_bytes() == CONTENT


@pytest.mark.parametrize("end", ["send", "receive"])
def test_the_ports_are_those_of_the_manual(built, end):
    lines = (TESTS.parent / "docs" / "gnuradio.md").read_text().splitlines()
    example = next(x for x in lines if x.startswith(f"polarharq {end}") and "--iq-out" in x).split()
    script = (built / "polarharq_air_radio.py").read_text().splitlines()
    for flag, block in (("--iq-out", "pull_source("), ("--iq-in", "push_sink(")):
        (line,) = (line for line in script if block in line)
        assert f"'{end}': '{example[example.index(flag) + 1]}'" in line
