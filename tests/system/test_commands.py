"""design, run, send and receive, as a user types them."""

import os
import random
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from support.programs import finish, free_address, polarharq, polarharq_json, started

ROOT = Path(__file__).parents[2]


def test_a_stored_design_drives_the_link_at_its_own_snr(tmp_path):
    stored = tmp_path / "scheme.toml"
    design = polarharq_json("design", "--esn0", "-3", "-o", stored)
    assert design["predicted_throughput"] == pytest.approx(0.3604, rel=0.005)
    assert design["capacity"] == pytest.approx(0.4867, abs=1e-4)
    result = polarharq_json("run", "harq_link", "--scheme", stored, "--blocks", 100)
    assert (result["esn0_db"], result["m"]) == (-3, design["m"])
    assert result["lengths"] == design["lengths"]
    clash = polarharq("run", "harq_link", "--scheme", stored, "-K", 512, status=2)
    assert "conflicts" in clash.stderr


def test_the_script_runs_by_itself_and_sums_up():
    script = [sys.executable, ROOT / "flowgraphs/harq_link.py", "--esn0", "0", "--blocks", "500"]
    out = subprocess.run(script, capture_output=True, text=True, check=True).stdout
    for expected in ("throughput", "0.5936", "0.7215", "2614"):
        assert expected in out


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["desing"], "did you mean 'design'"),
        (["design", "-K", "16"], "includes the 32-bit CRC"),
        (["design", "--esn0", "nan"], "--esn0"),
        (["run", "harq_lnk"], "did you mean 'harq_link'"),
        (["run", "harq_link", "--window", "0"], "--window"),
        (["send", "no\x1b[2Jfile"], r"no\x1b[2Jfile"),
        (["receive", "-o", "out", "--listen", "5555"], "tcp://HOST:PORT"),
        (["receive", "-o", "-", "--json"], "standard output"),
    ],
)
def test_bad_input_is_named(args, message, tmp_path):
    done = polarharq(*args, status=2, cwd=tmp_path)
    assert message in done.stderr
    assert done.stdout == ""
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("size", "first"),
    [(0, "send"), (0, "receive"), (1, "send"), (1, "receive"), (10_000_000, "send")],
)
def test_a_file_arrives_identical_whichever_end_starts_first(size, first, tmp_path):
    data, address = random.Random(size).randbytes(size), free_address()
    (tmp_path / "in").write_bytes(data)
    commands = {
        "send": ("send", tmp_path / "in", "--to", address, "--esn0", -2),
        "receive": ("receive", "--listen", address, "-o", tmp_path / "out"),
    }
    with started(*commands.pop(first)) as early:
        assert any("waiting for" in line for line in early.stderr)
        polarharq(*commands.popitem()[1], timeout=200)
        finish(early)
    assert (tmp_path / "out").read_bytes() == data
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]


def test_pipes_work_with_a_payload_of_no_whole_bytes():
    data, address = random.Random(1).randbytes(30_001), free_address()
    with started("receive", "--listen", address, "-o", "-", text=False) as receiver:
        polarharq("send", "-", "--to", address, "-K", 101, "-Q", 400, input=data, text=False)
        out, err = finish(receiver)
    assert out == data
    assert b"K = 101" in err


@pytest.mark.parametrize("placement", ["single", "split", "per-block"])
def test_ctrl_c_leaves_no_process_or_socket_file(placement):
    args = ("run", "harq_link", "--blocks", 10**9, "--placement", placement)
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"TMPDIR": folder}
        with started(*args, env=environment, start_new_session=True) as launcher:
            assert any("throughput" in line for line in launcher.stderr)
            children = psutil.Process(launcher.pid).children()
            assert (len(children) > 0) == (placement != "single")
            assert os.listdir(folder)
            os.killpg(launcher.pid, signal.SIGINT)
            _, err = finish(launcher, status=130)
        assert "interrupted" in err
        assert not [child for child in children if child.is_running()]
        assert not os.listdir(folder)
