"""Wrong and busy addresses, and callers that are not the peer."""

import json
import signal
import socket

import pytest
import zmq

from polarharq.blocks.support.errors import RunError
from polarharq.flowgraphs.receiver import Receiver
from polarharq.flowgraphs.runtime.transport.sockets import Sockets
from polarharq.flowgraphs.transmitter import Transmitter
from support.programs import finish, free_address
from support.raw_peer import header, hello, link_up, next_header, raw_socket
from support.transfers import CLEAN, SLOW, Transfer, read_until


def send_here(transfer, **options):
    flowgraph = Transmitter(file=str(transfer.source), to=transfer.address, lengths=[2048])
    return flowgraph.run(**options)


def test_a_port_in_use(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        address = f"tcp://127.0.0.1:{other.getsockname()[1]}"
        with pytest.raises(RunError, match=f"cannot listen on {address}: Address already in use"):
            Receiver(output=str(tmp_path / "out"), listen=address).run()
    assert not list(tmp_path.iterdir())


def test_an_ipc_path_in_use_stays_with_its_owner(tmp_path_factory):
    path = tmp_path_factory.mktemp("t") / "link"
    with Sockets() as first, raw_socket() as caller:
        owner = first.listen(f"ipc://{path}")
        with Sockets() as second, pytest.raises(RunError, match="already in use"):
            second.listen(f"ipc://{path}")
        caller.connect(f"ipc://{path}")
        caller.send(b"still yours")
        assert owner.poll(60_000)
    path.write_text("precious")
    with Sockets() as sockets, pytest.raises(RunError, match="a file is already there"):
        sockets.listen(f"ipc://{path}")
    assert path.read_text() == "precious"


def test_nobody_at_the_address(tmp_path):
    transfer = Transfer(tmp_path, 10)
    with pytest.raises(RunError, match=r"did not appear; gave up after 0\.5 s: check the address"):
        send_here(transfer, patience=0.5)


def test_a_wrong_feedback_address_ends_both_sides_and_the_right_one_works(tmp_path):
    with Transfer(tmp_path, 10_000) as transfer:
        right, wrong = free_address(), free_address()
        receiver = transfer.receive("--feedback", right)
        sender = transfer.send(*CLEAN, "--feedback", wrong)
        for said in transfer.require_failure(sender, receiver):
            assert "did not appear; gave up after 10 s: check the address" in said
        ends = transfer.receive("--feedback", right), transfer.send(*CLEAN, "--feedback", right)
        transfer.require_whole(*ends)


def test_a_second_sender_is_turned_away(tmp_path):
    (tmp_path / "rival").mkdir()
    with Transfer(tmp_path) as transfer:
        sender, receiver = transfer.send(*SLOW), transfer.receive()
        transfer.wait_for_more()
        sender.send_signal(signal.SIGSTOP)
        rival = Transfer(tmp_path / "rival", 100, seed=1)
        rival.address = transfer.address
        with pytest.raises(RunError, match="turned us away: it is busy with another peer"):
            send_here(rival)
        sender.send_signal(signal.SIGCONT)
        _, (_, said) = transfer.require_whole(sender, receiver)
        assert "turned away a second peer" in said


def test_strangers_neither_end_nor_occupy_a_waiting_receiver(tmp_path):
    with Transfer(tmp_path, 10_000) as transfer, raw_socket() as stranger:
        receiver = transfer.receive("--json")
        stranger.connect(transfer.address)
        stranger.send(hello(v=2))
        assert next_header(stranger, "refuse")["reason"] == "it speaks wire version 1 only"
        read_until(receiver, "the peer speaks wire version 2, and this end 1")
        stranger.send(hello(edges={}))
        assert "samples" in next_header(stranger, "hello")["edges"]
        read_until(receiver, "but [] there")
        stranger.send(hello())  # and never answers
        next_header(stranger, "hello")
        stranger.send(header("abort", reason="boo"))
        stranger.send(header("refuse", reason="boo"))
        with socket.create_connection(("127.0.0.1", transfer.address.split(":")[2])) as browser:
            browser.sendall(b"GET / HTTP/1.1\r\n\r\n")
            _, (summary, _) = transfer.require_whole(transfer.send(*CLEAN), receiver)
        assert json.loads(summary)["malformed"] >= 4


def test_a_caller_says_that_the_listener_has_another_wire_version(tmp_path):
    with Transfer(tmp_path, 10) as transfer, raw_socket(zmq.ROUTER) as future:
        future.bind(transfer.address)
        sender = transfer.send(*CLEAN)
        future.send_multipart([future.recv_multipart()[0], header("refuse", v=2)])
        assert "the peer speaks wire version 2, and this end 1" in finish(sender, 1)[1]


def test_a_caller_that_reaches_itself_hangs_up_and_calls_again(tmp_path):
    with Transfer(tmp_path, 10) as transfer, raw_socket(zmq.ROUTER) as mirror:
        mirror.bind(transfer.address)
        transfer.send(*CLEAN)
        mirror.send_multipart(first := mirror.recv_multipart())
        assert any(mirror.recv_multipart()[0] != first[0] for _ in range(3000))


def test_a_peers_reason_is_shown_as_one_harmless_line(tmp_path):
    with Transfer(tmp_path, 10) as transfer, raw_socket() as peer:
        receiver = transfer.receive()
        peer.connect(transfer.address)
        link_up(peer)
        peer.send(header("abort", reason="\x1b[2J\nfile verified" + "x" * 10_000))
        (said,) = transfer.require_failure(receiver)
    assert r"gave up: \x1b[2J\nfile verified" in said.splitlines()[-1]
    assert len(said) < 1000
