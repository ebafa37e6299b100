import json
import subprocess
import sys
import warnings

import numpy as np
import pytest

from polarharq.blocks import (
    AwgnChannel,
    Batch,
    Harness,
    ListDecoderBlock,
    Note,
    SigmfRecorder,
    SigmfReplay,
)
from polarharq.blocks.sdr.replay.recording import Recording
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.replay import Replay
from polarharq.flowgraphs.runtime import run_inline
from support.programs import finish, free_address, polarharq, polarharq_json, started

sigmf = pytest.importorskip("sigmf", reason="the extra `sdr` is not installed")

LINK = {"k": 256, "lengths": [400, 443, 471, 500], "esn0": -0.5, "blocks": 1500}
COUNTS = ("blocks", "delivered", "dropped", "undetected", "ended_in_round", "bit_errors", "symbols")


def counts(result):
    return {name: result[name] for name in (*COUNTS, "throughput")}


def run(flowgraph, graph=None):
    graph = graph or flowgraph.build()
    return flowgraph.summarise(graph, run_inline(graph))


def record(path, after="channel", values=(), **settings):
    link = HarqLink(**LINK | settings)
    graph = link.build()
    graph.insert("rec", SigmfRecorder(path=str(path)), after=after)
    for target, value in values:
        graph.set(target, value)
    return run(link, graph)


def replay(path, **settings):
    return run(Replay(recording=str(path), **settings))


def validated(path):
    with warnings.catch_warnings(action="error"):
        recording = sigmf.fromfile(path)  # checks the digest
        recording.validate()
    return recording


@pytest.fixture
def small(tmp_path):
    record(tmp_path / "small", blocks=40)
    return tmp_path / "small"


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"window": 1, "blocks": 60},
        {"modulation": "qpsk", "esn0": 2.5, "fading": True},
        {"modulation": "complex-bpsk", "trace": "0,-2,1", "trace_blocks": 100},
        {"harq": "ir"},
        {"lengths": [420], "decoder": "scl", "blocks": 200},
        {"values": [("sender.persist", True)]},
    ],
    ids=str,
)
def test_a_recording_is_valid_and_its_replay_gives_the_live_counts(tmp_path, settings):
    live = record(tmp_path / "r", **settings)
    assert len(validated(tmp_path / "r")) == live["symbols"]
    again = replay(tmp_path / "r")
    assert counts(again) == counts(live)
    assert again["unrecorded"] == 0
    assert live["ended_in_round"][0] < live["blocks"]


def test_a_better_decoder_counts_only_the_rounds_that_it_needs(tmp_path):
    recorded = record(tmp_path / "r")
    again = replay(tmp_path / "r", decoder="scl")
    link = HarqLink(**LINK)
    graph = link.build()
    graph.swap("decoder", ListDecoderBlock())  # --decoder scl would also design other repeats
    assert counts(again) == counts(run(link, graph))
    assert again["symbols"] < recorded["symbols"]


def test_a_weaker_decoder_is_told_of_the_rounds_that_it_lacks(tmp_path, caplog):
    record(tmp_path / "r", decoder="scl")
    again, live = replay(tmp_path / "r", decoder="sc"), run(HarqLink(**LINK))
    assert again["blocks"] == LINK["blocks"]
    assert again["unrecorded"] == again["abandoned"] > 0
    assert again["ended_in_round"][0] == live["ended_in_round"][0]
    assert "which was not recorded" in caplog.text


def test_frames_that_were_sent_twice_are_played_once(tmp_path):
    with Harness(SigmfRecorder(path=str(tmp_path / "twice"))) as recorder:
        live = record(tmp_path / "once")
        for batch in Recording(str(tmp_path / "once")).batches:
            recorder.send(batch)
            recorder.send(batch.replace(-batch.data))
    assert counts(replay(tmp_path / "twice")) == counts(live)


def test_a_recording_of_the_modulator_can_be_given_a_channel(tmp_path):
    live = record(tmp_path / "r", after="modulator")
    flowgraph = Replay(recording=str(tmp_path / "r"))
    graph = flowgraph.build()
    graph.insert("channel", AwgnChannel(esn0_db=LINK["esn0"]), after="source")
    assert counts(run(flowgraph, graph)) == counts(live)


def test_the_commands_record_and_replay_across_processes(tmp_path):
    flags = ["-K", 256, "--lengths", "400,443,471", "--blocks", 500, "--placement", "split"]
    recording = ["--insert", "rec=SigmfRecorder@channel", "--set", "rec.path=a.b"]
    live = polarharq_json("run", "harq_link", *flags, *recording, cwd=tmp_path)
    again = polarharq_json("run", "replay", "a.b.sigmf-meta", "--placement", "split", cwd=tmp_path)
    assert counts(again) == counts(live)
    refused = polarharq("run", "harq_link", *flags, *recording, cwd=tmp_path, status=2)
    assert "exists already" in refused.stderr
    validated(tmp_path / "a.b")


def test_a_file_transfer_is_recorded_at_the_receiver(tmp_path):
    (tmp_path / "original").write_bytes(bytes(range(256)) * 100)
    address, recording = free_address(), ["--insert", "rec=SigmfRecorder@transmitter"]
    with started(
        "receive", "--listen", address, "-o", "copy", *recording, cwd=tmp_path
    ) as receiver:
        flags = ["--to", address, "-K", 256, "--lengths", "400,443"]
        sent = polarharq_json("send", "original", *flags, cwd=tmp_path)
        finish(receiver)
    again = replay(tmp_path / "recording")
    assert sent["restarts"] > 0
    for name in ("delivered", "ended_in_round", "symbols"):
        assert again[name] == sent[name]


def test_the_library_reads_the_samples_that_passed(tmp_path):
    samples = (np.arange(24) * (1 + 2j)).astype(np.complex64).reshape(4, 6)
    meta = {"level": np.float32(0.5), "raw": b"\0", "odd": float("nan")}
    columns = {"gain": samples[:, 1], "wide": samples}
    sent = Batch(samples[:, ::2], [9, 3, 4, 7], 1, [0, 1, 1, 2], columns=columns, meta=meta)
    with Harness(SigmfRecorder(path=str(tmp_path / "r"), sample_rate=1e6)) as recorder:
        for message in (sent.take(np.s_[:0]), sent, Note("passes")):
            recorder.send(message)
        assert recorder.take()[1:] == [sent, Note("passes")]
    assert np.array_equal(validated(tmp_path / "r").read_samples(), sent.data.ravel())
    (read,) = Recording(str(tmp_path / "r")).batches
    assert np.array_equal(read.identity, sent.identity)
    assert np.array_equal(read.columns["gain"], columns["gain"])
    assert read.meta == {"level": 0.5}
    with pytest.raises(ValueError, match="not recorded from a HARQ link"):
        SigmfReplay(path=str(tmp_path / "r")).check()


def test_metadata_is_small_beside_the_samples(tmp_path):
    record(tmp_path / "r", blocks=10_000)
    meta, data = ((tmp_path / f"r.sigmf-{part}").stat().st_size for part in ("meta", "data"))
    assert meta < data / 100


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data", ".sigmf"])
def test_an_existing_file_is_left_alone(tmp_path, suffix):
    existing, recorder = tmp_path / f"r{suffix}", SigmfRecorder(path=str(tmp_path / "r"))
    existing.write_text("precious")
    with pytest.raises(ValueError, match="exists already"):
        recorder.check()
    with pytest.raises(ValueError, match="exists already"):  # as if it appeared after the check
        recorder.start()
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(existing, "precious")]


def test_a_run_with_no_samples_leaves_no_files(tmp_path):
    with Harness(SigmfRecorder(path=str(tmp_path / "r"))):
        pass
    assert not list(tmp_path.iterdir())


def test_a_recording_that_could_not_be_continued_is_valid_so_far(tmp_path):
    limited = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000,) * 2); "
        "from polarharq.tools.cli import main; main(sys.argv[1:])"
    )
    flags = ["-K", "256", "--lengths", "400,443", "--insert", "rec=SigmfRecorder@channel"]
    command = [sys.executable, "-c", limited, "run", "harq_link", "--batch", "512", *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 1
    assert "cannot write recording.sigmf-data" in done.stderr
    validated(tmp_path / "recording")
    assert replay(tmp_path / "recording")["delivered"] > 0


@pytest.mark.parametrize(
    ("part", "change", "words"),
    [
        ("data", lambda data: data[:-1], "data is truncated"),
        ("data", lambda data: b"", "is truncated: it has 0 of"),
        ("data", lambda data: data[::-1], "damaged or was changed"),
        ("meta", lambda text: text[:500], "not valid SigMF"),
        ("meta", lambda text: b"[]", "not valid SigMF"),
        ("meta", lambda text: text.replace(b"rf32_le", b"ci16_le"), "not one channel of rf32_le"),
        ("meta", lambda text: text.replace(b'"1.0.0"', b'"2.0.0"'), "version '2.0.0'"),
        ("meta", lambda text: text.replace(b': "polarharq",', b': "x",'), "frames are unknown"),
        ("meta", lambda text: text.replace(b'"wire": "', b'"wire": "AAAA'), "scheme|base64"),
        ("meta", lambda text: text.replace(b'scheme":0', b'scheme":1'), "there is no scheme 1"),
        ("meta", lambda text: text.replace(b'round":0', b'round":-1'), "0: polarharq:round"),
        ("meta", lambda text: text.replace(b'frames":40', b'frames":41'), "not 41 frames"),
        ("meta", lambda text: text.replace(b'block":0', b'block":[0]'), "1 block numbers"),
        ("meta", lambda text: text.replace(b'count":', b'count":1', 1), "overlap|truncated"),
    ],
)
def test_a_faulty_recording_is_refused_by_its_fault(small, part, change, words):
    file = small.with_suffix(f".sigmf-{part}")
    file.write_bytes(change(file.read_bytes()))
    with pytest.raises(ValueError, match=words):
        SigmfReplay(path=str(small)).check()


def test_a_missing_part_is_named(small):
    small.with_suffix(".sigmf-data").unlink()
    with pytest.raises(ValueError, match=r"small.sigmf-data.*No such file"):
        SigmfReplay(path=str(small)).check()


def test_another_programs_annotations_do_no_harm(small):
    before, recording = replay(small), validated(small)
    recording.add_annotation(100, 50, {"core:comment": "look here"})
    small.with_suffix(".sigmf-meta").write_text(recording.dumps(), encoding="utf-8-sig")
    assert "look here" in json.dumps(recording.get_annotations())
    assert counts(replay(small)) == counts(before)


def test_another_code_and_modulation_replay_to_the_same_counts(tmp_path):
    other = {"code": "nr-ldpc", "modulation": "16qam", "esn0": 7.0, "blocks": 100}
    live = record(tmp_path / "take", **other)
    assert live["ended_in_round"][1] > 0
    assert counts(replay(tmp_path / "take")) == counts(live)
    described = json.loads((tmp_path / "take.sigmf-meta").read_text())["global"]
    assert described["polarharq:schemes"][0]["code"] == "nr-ldpc"
