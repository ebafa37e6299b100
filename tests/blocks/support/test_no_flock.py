"""A file system that refuses flock, as Lustre and NFS may be mounted."""

import errno
import fcntl
import os

import pytest

from support.in_process import command, small_run


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def _no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.usefixtures("_no_flock")
def test_a_flowgraph_runs_and_a_file_is_received(tmp_path):
    assert small_run()["blocks"] == 400
    (tmp_path / "file").write_bytes(b"content")
    command("send", tmp_path / "file", "--iq-out", tmp_path / "x.cs16", "--rounds", 1)
    command("receive", "-o", tmp_path / "copy", "--iq-in", tmp_path / "x.cs16")
    assert (tmp_path / "copy").read_bytes() == b"content"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy", "file", "x.cs16"]
