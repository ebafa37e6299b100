"""The runtime and the blocks for GNU Radio treat an ipc path in the same way."""

import os
from contextlib import contextmanager

import pytest

from polarharq.blocks import GnuRadioSink, RunError
from polarharq.flowgraphs.runtime.transport.sockets import Sockets
from support.sdr import Driven


@contextmanager
def runtime(address):
    with Sockets() as sockets:
        yield sockets.listen(address)


def gnuradio(address):
    return Driven(GnuRadioSink(address=address))


@pytest.mark.parametrize("listening", [runtime, gnuradio])
def test_an_ipc_socket_is_private_never_replaced_and_removed(listening, tmp_path_factory):
    path = tmp_path_factory.mktemp("ipc") / "s"
    mask = os.umask(0)
    try:
        with listening(f"ipc://{path}"):
            first = path.stat()
            assert first.st_mode & 0o077 == 0
            with pytest.raises(RunError, match="already in use"), listening(f"ipc://{path}"):
                pass
            assert os.path.samestat(first, path.stat())
    finally:
        assert os.umask(mask) == 0
    assert not path.exists()
