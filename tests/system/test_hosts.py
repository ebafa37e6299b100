import ast
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from polarharq.blocks import RunError
from polarharq.flowgraphs.runtime.transport.keys import generate_keys
from support import plain_reader
from support.in_process import SMALL, command_json, counts, small_run
from support.programs import finish, free_address, started
from support.three_namespaces import address, three_namespaces

SOURCE = """\
version = 1
remotes = ["reader"]
edges = ["source -> modulator -> channel", { path = "channel -> reader", name = "samples" }]
blocks.source = { type = "RandomSource", bits = 100, blocks = 1000, batch = 7 }
blocks.modulator.type = "BpskModulator"
blocks.channel = { type = "AwgnChannel", esn0_db = 10 }
"""


@pytest.fixture(scope="module")
def one_process():
    return counts(small_run())


def test_three_hosts_give_the_counts_of_one_process(one_process, tmp_path):
    _, key = generate_keys(tmp_path / "lab")
    flags = [*SMALL, "--json", "--key", key, "--channel-at", f"tcp://{address(1, 0)}:5561"]
    flags += ["--receiver-at", f"tcp://{address(2, 1)}:5562"]
    flags += ["--feedback-at", f"tcp://{address(2, 0)}:5563"]
    with three_namespaces() as hosts, ExitStack() as stack:
        running = [
            stack.enter_context(started("run", "three_hosts", *flags, "--only", group, prefix=host))
            for group, host in zip(("transmitter", "channel", "receiver"), hosts, strict=True)
        ]
        sender, _, receiver = (json.loads(finish(process)[0]) for process in running)
    assert counts(receiver) == one_process
    assert counts(sender) == one_process | {"undetected": None}


@pytest.mark.parametrize("pair", ["transmitter:receiver", "receiver:transmitter"])
def test_either_end_may_bind_and_names_the_peer_that_it_waits_for(pair, one_process):
    where = free_address()
    flags = ["--endpoint", f"{pair}={where}", "--only"]
    with started("run", "harq_link", *SMALL, *flags, "transmitter") as transmitter:
        assert transmitter.stderr.readline() == f"waiting for the receiver ({where})\n"
        assert counts(small_run(*flags, "receiver")) == one_process
        finish(transmitter)


@pytest.mark.parametrize(("block", "peers"), [("decoder", 1), ("sender", 2)])
def test_a_single_block_stands_alone(block, peers, one_process):
    flags = ["--place", f"{block}=alone"]
    for group in ("receiver", "transmitter")[:peers]:
        flags += ["--endpoint", f"{group}:alone={free_address()}"]
    with started("run", "harq_link", *SMALL, *flags, "--only", "alone") as alone:
        assert counts(small_run(*flags, "--only", "transmitter,receiver")) == one_process
        finish(alone)


@pytest.mark.parametrize(
    ("theirs", "message"),
    [
        (["--crc", 24], "the scheme is 'rcp K=128 CRC="),
        (["--swap", "channel=Demodulator", "--swap", "demodulator=Impairment"], "the port type"),
    ],
)
def test_ends_that_disagree_both_say_so(theirs, message):
    flags = ["--endpoint", f"transmitter:receiver={free_address()}", "--only"]
    with started("run", "harq_link", *SMALL, *theirs, *flags, "transmitter") as transmitter:
        with pytest.raises(RunError, match=message):
            small_run(*flags, "receiver")
        assert message in finish(transmitter, status=1, timeout=30)[1]


@pytest.mark.parametrize("pair", ["main:reader", "reader:main"])
def test_a_reader_written_from_the_docs_reads_an_edge(pair, tmp_path):
    (path := tmp_path / "source.toml").write_text(SOURCE)
    where, binds = free_address(), pair.endswith("reader")
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(plain_reader.read_edge, where, "samples", "samples", binds)
        command_json("run", path, "--endpoint", f"{pair}={where}")
        batches = reading.result()
    blocks = np.concatenate([arrays["identity"][0] for _, arrays in batches])
    assert blocks.tolist() == list(range(1000))
    assert {meta["esn0_db"] for meta, _ in batches} == {10.0}
    samples = np.concatenate([arrays["data"] for _, arrays in batches])
    assert samples.shape == (1000, 100)
    assert np.var(samples - np.sign(samples)) == pytest.approx(1 / (2 * 10), rel=0.03)


def test_the_reader_imports_only_what_the_docs_name():
    nodes = list(ast.walk(ast.parse(Path(plain_reader.__file__).read_text())))
    imported = {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert imported == {"random", "time", "msgpack", "numpy", "zmq"}


def test_another_wire_version_is_named_at_once(tmp_path):
    (path := tmp_path / "source.toml").write_text(SOURCE)
    where = free_address()
    refused = pytest.raises(ConnectionError, match="wire version 1")
    with started("run", path, "--endpoint", f"reader:main={where}"), refused:
        plain_reader.read_edge(where, "samples", "samples", bind=False, version=2)
