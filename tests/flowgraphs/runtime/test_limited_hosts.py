"""Runs on a host that limits the address space, or whose file system has no locks."""

import errno
import fcntl
import json
import os
import subprocess
import tempfile
from pathlib import Path

from polarharq.flowgraphs.runtime.transport.run_folder import CONTROL, run_folder, running_graphs
from support.programs import finish, started


def test_a_process_for_each_block_runs_in_2_gb_of_address_space():
    limited = ("bash", "-c", 'ulimit -v 2000000 && exec "$@"', "bash")
    link = ("run", "harq_link", "--blocks", 6000, "--placement", "per-block", "--json")
    with started(*link, prefix=limited) as process:
        assert json.loads(finish(process, timeout=300)[0])["blocks"] == 6000


def test_without_locks_a_run_is_found_and_one_that_is_not_here_is_left_alone(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    with subprocess.Popen(["true"]) as gone:
        gone.wait()
    with tempfile.TemporaryDirectory(dir="/tmp") as base:
        monkeypatch.setattr(fcntl, "flock", unsupported)
        monkeypatch.setattr(tempfile, "tempdir", base)
        other = Path(base, f"polarharq-run-{gone.pid}-x")
        other.mkdir()
        (other / CONTROL).touch()
        with run_folder() as folder:
            (folder / CONTROL).touch()
            assert running_graphs() == {os.getpid(): f"ipc://{folder / CONTROL}"}
        assert list(Path(base).iterdir()) == [other]
