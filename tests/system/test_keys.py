"""Who is admitted, on which sockets, and what others can see."""

import os

import pytest

from polarharq.blocks.support.addresses import is_local
from polarharq.blocks.support.errors import RunError
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.receiver import Receiver
from polarharq.flowgraphs.relay import Relay
from polarharq.flowgraphs.runtime import Keys
from polarharq.flowgraphs.runtime.transport.keys import generate_keys
from polarharq.flowgraphs.runtime.transport.run_folder import run_folder
from polarharq.flowgraphs.runtime.transport.sockets import Sockets, require_safe_bind
from polarharq.flowgraphs.transmitter import Transmitter
from polarharq.tools.cli.control import Control
from support.programs import finish, free_address, polarharq, started, wait_until
from support.transfers import CLEAN, Cable, Transfer

# Who calls, whom it trusts, and what it is told.
STRANGERS = [
    ("eve", "server", "does not trust our key"),
    ("client", "eve", "its key is not the one we trust"),
    (None, None, "it wants a key"),
]


@pytest.fixture
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("server", "client", "eve"):
        generate_keys(folder / name)
    return folder


def keys(folder, own, trusted):
    return own and Keys.load(folder / f"{own}.key_secret", [folder / f"{trusted}.key"])


def key_flags(folder, own, trusted):
    return "--key", folder / f"{own}.key_secret", "--trust", folder / f"{trusted}.key"


def test_keygen_makes_a_private_secret_and_overwrites_nothing(tmp_path):
    polarharq("keygen", "me", cwd=tmp_path, umask=0)
    secret = tmp_path / "me.key_secret"
    assert secret.stat().st_mode & 0o777 == 0o600
    pair = Keys.load(secret)
    assert pair.secret.decode() not in (tmp_path / "me.key").read_text() + repr(pair)
    with pytest.raises(ValueError, match="never overwritten"):
        generate_keys(tmp_path / "me")
    assert Keys.load(secret) == pair


def test_unusable_keys_are_refused_with_the_cause(folder):
    secret = folder / "client.key_secret"
    with pytest.raises(ValueError, match="holds no secret key"):
        Keys.load(folder / "client.key")
    for content in (b"", b"\xff\xfe", b'public-key = "short"', b'public-key = "%s"' % (b"#" * 40)):
        (folder / "bad.key").write_bytes(content)
        with pytest.raises(ValueError, match="not a key file"):
            Keys.load(secret, [folder / "bad.key"])
    secret.chmod(0o640)
    with pytest.raises(ValueError, match="others can read"):
        Keys.load(secret)


def test_only_the_trusted_sender_is_admitted_and_the_line_is_encrypted(tmp_path, folder):
    with Transfer(tmp_path, 5000) as transfer, Cable(transfer.address) as cable:
        receiver = transfer.receive(*key_flags(folder, "server", "client"))
        wait_until(transfer.partial.exists)
        for own, trusted, told in STRANGERS:
            stranger = Transmitter(file=str(transfer.source), to=transfer.address, lengths=[2048])
            with pytest.raises(RunError, match=told):
                stranger.run(keys=keys(folder, own, trusted))
        assert not transfer.held()
        sender = transfer.send(*CLEAN, *key_flags(folder, "client", "server"), to=cable.address)
        _, (_, said) = transfer.require_whole(sender, receiver)
    assert f"not trusted: {keys(folder, 'eve', 'eve').public.decode()}" in said
    assert len(cable.carried) > 5000
    assert b"samples" not in cable.carried


def test_a_sender_with_keys_does_not_fall_back_to_a_receiver_without(tmp_path, folder):
    transfer = Transfer(tmp_path, 10)
    with Sockets() as sockets:
        listener = sockets.listen(transfer.address)
        sender = Transmitter(file=str(transfer.source), to=transfer.address, lengths=[2048])
        with pytest.raises(RunError, match="or it has none"):
            sender.run(keys=keys(folder, "client", "server"))
        assert not listener.poll(0)


def test_a_tunnel_that_leads_nowhere_yet_is_not_taken_for_a_wrong_key(tmp_path, folder):
    transfer = Transfer(tmp_path, 10)
    with Cable(transfer.address) as tunnel:
        sender = Transmitter(file=str(transfer.source), to=tunnel.address, lengths=[2048])
        with pytest.raises(RunError, match="did not appear; gave up after 4 s"):
            sender.run(keys=keys(folder, "client", "server"), patience=4)


def test_control_taps_and_the_sockets_between_processes_need_the_key_too(tmp_path_factory, folder):
    address, runs = free_address(), tmp_path_factory.mktemp("t")
    words = ("run", "harq_link", "--blocks", 10**9, "--placement", "split", "--control", address)
    words += ("--window", 8, "--set", "feedback.delay=0.1", *key_flags(folder, "server", "client"))
    with started(*words, env=os.environ | {"TMPDIR": str(runs)}) as running:
        with Sockets(keys(folder, "client", "server")) as sockets:
            control = Control(sockets, address, 120)
            assert len(next(control.batches("channel"))[1]) > 0
        for own, trusted, told in STRANGERS:
            with (
                Sockets(keys(folder, own, trusted)) as sockets,
                pytest.raises(RunError, match=told),
            ):
                next(Control(sockets, address, 120).batches("channel"))
        paths = [path for path in runs.glob("*/*") if path.is_socket()]
        assert len(paths) >= 3
        for path in paths:
            with Sockets() as sockets, pytest.raises(RunError, match="it wants a key"):
                Control(sockets, f"ipc://{path}", 120).status()
        running.terminate()
        finish(running, 143)


def test_the_defaults_are_loopback():
    assert is_local(Receiver(output="x").listen)
    assert is_local(Relay().listen)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.example.org"])
def test_other_hosts_are_let_in_only_with_keys_or_insecure(folder, host):
    address = f"tcp://{host}:5555"
    with pytest.raises(ValueError, match="--insecure"):
        require_safe_bind(address, None, insecure=False)
    require_safe_bind(address, None, insecure=True)
    require_safe_bind(address, keys(folder, "server", "client"), insecure=False)


def test_every_listening_address_is_checked_before_any_is_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(Sockets, "listen", lambda *_: pytest.fail("a socket was bound"))
    exposed, output = "tcp://*:5555", str(tmp_path / "out")
    for flowgraph, options in [
        (Receiver(output=output, listen=exposed), {}),
        (Receiver(output=output, feedback=exposed), {}),
        (Relay(listen=exposed), {}),
        (HarqLink(lengths=[2048]), {"control": exposed}),
    ]:
        with pytest.raises(ValueError, match="other hosts could reach"):
            flowgraph.run(**options)


def test_ipc_folders_and_sockets_are_private_whatever_the_umask():
    before = os.umask(0)
    try:
        with run_folder() as run, Sockets() as sockets:
            sockets.listen(f"ipc://{run}/x")
            assert [path.stat().st_mode & 0o077 for path in (run, run / "x")] == [0, 0]
    finally:
        os.umask(before)
    with pytest.raises(ValueError, match="needs a file path"):
        Receiver(output="x", listen="ipc://@everyone").build()


def test_one_trusted_file_needs_no_list(tmp_path):
    public, secret = generate_keys(tmp_path / "one")
    assert (
        Keys.load(secret, public) == Keys.load(secret, str(public)) == Keys.load(secret, [public])
    )
