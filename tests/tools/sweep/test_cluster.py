"""A real Dask scheduler with two worker processes, on loopback."""

import json
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest

from polarharq.blocks import stateless
from polarharq.blocks.support.errors import RunError
from polarharq.tools.sweep import simulate
from polarharq.tools.sweep.running import cluster
from support.programs import free_address, wait_until
from support.sweeps import FUSE, SMALL, counts

distributed = pytest.importorskip("distributed")


@pytest.fixture
def dask(tmp_path):
    """The address, the scheduler, and two workers that run in a folder of their own."""
    folder = tmp_path / "elsewhere"
    folder.mkdir()
    common = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:

        def start(*args):
            command = [sys.executable, "-m", "dask", *args, *common]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        contact = folder / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", contact)
        wait_until(
            lambda: contact.exists() and contact.read_text().rstrip().endswith("}"), 90, pause=0.02
        )
        address = json.loads(contact.read_text())["address"]
        flags = ("--nthreads", "1", "--no-nanny", "--local-directory", folder)
        workers = [start("worker", address, *flags) for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, scheduler, workers


def test_a_cluster_that_loses_a_worker_gives_the_counts_of_one_process(dask, tmp_path, monkeypatch):
    address, scheduler, workers = dask
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fuse_block.py").write_text(FUSE)
    (tmp_path / "mine.py").write_text("from fuse_block import Fuse\n")
    (tmp_path / "fuse").touch()
    settings = {"esn0": "0,0.5", **SMALL, "errors": 1000}
    changes = {"insert": "fuse=mine.py:Fuse@channel", "set": f"fuse.fuse={tmp_path}/fuse"}
    rows = simulate(**settings, **changes, scheduler=address)
    assert counts(rows) == counts(simulate(**settings, workers=1))
    assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}

    grid = {**SMALL, "blocks": 300, "sweep": "gain.by=0.1,1"}
    grid["insert"] = {"gain@modulator": stateless(lambda samples, by: by * samples)}
    assert counts(simulate(**grid, scheduler=address)) == counts(simulate(**grid, workers=1))

    (tmp_path / "fuse_block.py").write_text(FUSE.replace("3000:", "1 // 0:"))
    with pytest.raises(RunError, match="ZeroDivisionError"):
        simulate(**settings, insert=changes["insert"], scheduler=address)

    def lose_scheduler(doing, share):
        if doing != "designing" and share > 0:
            scheduler.kill()

    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    with pytest.raises(RunError, match="lost the Dask scheduler"):
        simulate(
            **SMALL, blocks=10**9, scheduler=address, on_progress=lose_scheduler, checkpoint="c"
        )
    assert json.loads((tmp_path / "c").read_text())["points"]


def test_an_absent_scheduler_or_extra_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with pytest.raises(RunError, match="no Dask scheduler answers"):
        simulate(**SMALL, scheduler=free_address())
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"polarharq\[cluster\]"):
        simulate(**SMALL, scheduler=free_address())
