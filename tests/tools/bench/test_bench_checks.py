"""A wrong output fails its benchmark, and the programs that are timed are kept in hand."""

import itertools
import sys

import numpy as np
import pytest

from polarharq.blocks import RunError
from polarharq.blocks.coding import Crc, PolarCode, SCDecoder, SCLDecoder
from polarharq.tools.bench import commands, kernels, link, programs
from polarharq.tools.bench.context import BenchContext


def flip_first_column(bits):
    bits[:, 0] ^= 1
    return bits


@pytest.mark.parametrize(
    ("benchmark", "owner", "name", "spoil", "fault"),
    [
        (kernels.sc, SCDecoder, "decode", flip_first_column, "SC decoder lost 256 of 256"),
        (kernels.scaling, SCDecoder, "decode", lambda bits: bits[:, 1:], "shape"),
        (kernels.full_list, SCLDecoder, "decode", np.zeros_like, "list decoder lost"),
        (kernels.encoder, PolarCode, "encode", flip_first_column, "encoder differs"),
        (kernels.encoder, Crc, "append", flip_first_column, "append differs"),
        (kernels.encoder, Crc, "check", np.ones_like, "check differs"),
        (kernels.noise, kernels, "add_noise", np.ones_like, "moment 2"),
        (kernels.noise, kernels, "add_noise", lambda y: 1 + np.sign(y - 1) / 2, "moment 4"),
    ],
)
def test_a_wrong_kernel_is_caught(tmp_path, monkeypatch, benchmark, owner, name, spoil, fault):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: spoil(right(*arguments)))
    with pytest.raises(RunError, match=f"wrong output.*{fault}"):
        list(benchmark(BenchContext(tmp_path, quick=True)))


def test_an_output_that_goes_wrong_while_it_is_timed_is_caught():
    answers = iter([0, 0, 1])
    timer = kernels.Timer(lambda x: x + next(answers), [np.zeros(4)], lambda _: None, 1)
    with pytest.raises(RunError, match="changed its answer"):
        timer.rate(60)


def test_a_rate_counts_only_the_time_inside_the_calls(monkeypatch):
    timer = kernels.Timer(np.copy, [np.zeros(3), np.zeros(5)], lambda _: None, 10**6)
    with monkeypatch.context() as patch:
        patch.setattr(kernels.time, "perf_counter", itertools.count().__next__)
        assert timer.rate(20) == 4  # a mean of four frames a call, and one tick each


GOOD = {"blocks": 10**5, "delivered": 10**5, "dropped": 0, "undetected": 0, "symbols": 171_500_000}
GOOD["throughput"] = 0.597


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ([{}, {"symbols": 171_500_001}], "different counts"),
        ([{"throughput": 0.58}], "has throughput 0.58"),
        ([{"undetected": 1}], "wrong blocks"),
    ],
)
def test_a_wrong_link_is_caught(changes, fault):
    commands.require_default_link("it", GOOD, GOOD)
    with pytest.raises(RunError, match=fault):
        commands.require_default_link("it", *[GOOD | change for change in changes])


def test_a_file_that_arrives_changed_is_caught(tmp_path, monkeypatch):
    file = link.random_file(BenchContext(tmp_path), 1000)
    then_spoil = ["sh", "-c", '"$@" && printf x >> "$0"', tmp_path / "received"]
    monkeypatch.setattr(link, "POLARHARQ", [*then_spoil, *programs.POLARHARQ])
    with pytest.raises(RunError, match="file that arrived differs"):
        link.send_file(file)


def test_peak_memory_is_the_childs_own(tmp_path):
    ballast = b"x" * 200_000_000
    peaks = []
    for size in (0, len(ballast) // 2):
        child = [sys.executable, "-c", f"b'x' * {size}"]
        programs.run("it", child, meter=tmp_path / "peak")
        peaks.append(int((tmp_path / "peak").read_text()))
    assert peaks[0] < 50e6
    assert 100e6 < peaks[1] < 150e6


def test_a_program_that_hangs_is_ended():
    with pytest.raises(RunError, match="did not finish"):
        programs.run("it", ["sleep", 600], patience=0.05)


def test_a_program_is_stopped_when_its_benchmark_fails():
    with pytest.raises(KeyboardInterrupt), programs.started("it", ["sleep", 600]) as program:
        raise KeyboardInterrupt
    assert program.returncode < 0
