"""Against the real GNU Radio."""

import itertools
import json
import os
import subprocess
from contextlib import ExitStack
from importlib.resources import files

import numpy as np
import pytest

from polarharq.blocks import Batch, GnuRadioSink, GnuRadioSource
from polarharq.blocks.coding import RcpCode, SCDecoder
from polarharq.flowgraphs.gnuradio_link import GnuRadioLink
from polarharq.flowgraphs.harq_link import HarqLink
from support.programs import finish, free_address, polarharq_json, started
from support.sdr import SYSTEM_PYTHON, Driven, peer_command, require_gnuradio, running, turn_until


@pytest.fixture(autouse=True)
def _gnuradio():
    require_gnuradio()


def test_streams_of_every_kind_pass_through(ends):
    kinds = itertools.product(["float32", "complex64"], ["push", "pub"], [False, True])
    loops = [
        {"item_type": item_type, "pattern": pattern, "tags": tags}
        | {name: f"{address}{number}" for name, address in ends.items()}
        for number, (item_type, pattern, tags) in enumerate(kinds)
    ]
    with running(peer_command("doublers", *loops)):
        for loop in loops:
            check_doubler(**loop)


def check_doubler(out_address, in_address, **shared):
    sent = np.arange(1, 50_002) * (1 if shared["item_type"] == "float32" else 1 + 2j)
    zero = Batch(np.zeros((1, 2), shared["item_type"]))
    with ExitStack() as stack:
        sink = stack.enter_context(Driven(GnuRadioSink(address=out_address, **shared)))
        source = stack.enter_context(Driven(GnuRadioSource(address=in_address, idle=60, **shared)))

        def is_open():  # a PUB Sink discards what it gets before we have subscribed
            sink.waiting = type(sink.waiting)([zero])
            return source.out

        turn_until(is_open, sink, source)
        sink.waiting.append(Batch(sent[None].astype(shared["item_type"])))
        turn_until(lambda: np.count_nonzero(source.samples()) >= len(sent), sink, source)
    assert np.array_equal(np.trim_zeros(source.samples()), 2 * sent)


def test_tags_of_every_kind_are_stepped_over(ends):
    address = ends["in_address"]
    source = GnuRadioSource(address=address, item_type="float32", tags=True, width=100, frames=200)
    with running(peer_command("tagged_ramp", address, 20_000)), Driven(source) as reading:
        reading.finish()
    assert np.array_equal(reading.samples(), np.arange(20_000))


def test_a_file_crosses_the_shipped_flowgraph_at_our_own_channels_throughput(ends, tmp_path):
    at_home = {"cwd": tmp_path, "env": os.environ | {"HOME": str(tmp_path)}}
    grc = files("polarharq.flowgraphs") / "gnuradio_channel.grc"
    compiler = [SYSTEM_PYTHON, "-I", "/usr/bin/grcc", "-o", tmp_path, grc]
    subprocess.run(compiler, check=True, capture_output=True, timeout=200, **at_home)
    flags = [f"--{name.replace('_', '-')}={address}" for name, address in ends.items()]
    original, copy, address = tmp_path / "original", tmp_path / "copy", free_address()
    original.write_bytes(np.random.default_rng(1).bytes(300_000))

    with running([SYSTEM_PYTHON, "-I", "polarharq_channel.py", *flags], **at_home):
        with started("receive", "--listen", address, "-o", copy) as receiver:
            sent = polarharq_json(
                *("send", original, "--to", address, "--swap", "channel=ExternalChannel"),
                *(f"--set=channel.{name}={value}" for name, value in ends.items()),
            )
            finish(receiver)
        qpsk = GnuRadioLink(**ends, blocks=1500, modulation="qpsk").run()

    assert copy.read_bytes() == original.read_bytes()
    report = sent["reports"]["channel"]
    assert report["esn0_db"] == pytest.approx(0, abs=0.6)
    assert report["phase_degrees"] == pytest.approx(40, abs=4)
    assert (report["realignments"], sent["resent"]) == (0, 0)
    for result, modulation in ((sent, "bpsk"), (qpsk, "qpsk")):
        own = HarqLink(blocks=4000, modulation=modulation).run()
        assert result["throughput"] == pytest.approx(own["throughput"], rel=0.03)


def test_each_decodes_the_others_polar_frames(tmp_path):
    n, k, count, sigma = 256, 128, 200, 0.75
    code = RcpCode.construct(n=n, k=k, m=n, esn0_db=0.0)
    reversal = np.array([int(f"{index:08b}"[::-1], 2) for index in range(n)])
    random = np.random.default_rng(2)
    bits = random.integers(2, size=(count, k), dtype=np.uint8)
    noise = sigma * random.standard_normal((count, n), np.float32)
    llrs = 1 - 2 * code.encode(bits).astype(np.float32) + noise
    frozen = np.setdiff1d(np.arange(n), code.info_set)
    np.savez(tmp_path / "given.npz", bits=bits, frozen=frozen, soft=-llrs[:, reversal])

    command = peer_command("polar", str(tmp_path / "given.npz"))
    printed = subprocess.run(command, check=True, capture_output=True, timeout=200).stdout
    theirs = json.loads(printed.splitlines()[-1])
    encoded = np.reshape(theirs["encoded"], (count, n))[:, reversal]
    decoded = np.reshape(theirs["decoded"], (count, k))

    assert np.array_equal(encoded, code.encode(bits))
    ours = SCDecoder(code, precision="float32").decode((1 - 2 * encoded + noise).astype(np.float32))
    assert np.array_equal(ours, decoded)  # both use min-sum, so even the errors agree
    assert 0.7 < (ours == bits).all(axis=1).mean() < 1
