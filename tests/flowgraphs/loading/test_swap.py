import re

import pytest

from polarharq.blocks import AwgnChannel, RunError, SCDecoderBlock
from polarharq.flowgraphs.loading.catalogue import make_block
from support.in_process import SMALL, command, command_json, counts, small_run
from support.programs import polarharq

MINE = """
import numpy as np
from polarharq.blocks import Block, SCDecoderBlock, param
from polarharq.blocks.coding import SCDecoder

def decode(llr, code, precision="int8"):
    return SCDecoder(code, precision=precision).decode(llr)

def scale(x, gain):
    return x * gain

def noiseless(x):
    return x

def one_row(x):
    return x[0]

def in_place(x):
    x *= 2
    return x

def wide_enough(bits, scheme, batch):
    assert bits.shape == (len(batch.block), scheme.k)
    return bits

class Exact(SCDecoderBlock):
    precision = "exact"

class Gain(Block):
    gain: float = param(help="has no default")
    precision: int = 4
    def process(self, batch):
        return batch.replace(batch.data * self.gain)

NUMBER = 3
"""


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)


@pytest.fixture(scope="module")
def plain():
    return counts(small_run())


@pytest.mark.parametrize("placement", ["single", "split", "per-block"])
def test_swap_insert_and_set_work_in_every_placement(placement, plain):
    mine = ["--swap", "decoder=mine.py:decode", "--insert", "g=mine.py:Gain@channel"]
    mine += ["--placement", placement]
    assert counts(small_run(*mine, "--set", "g.gain=1")) == plain
    assert small_run(*mine, "--set", "g.gain=−1")["delivered"] == 0


def test_a_function_s_arguments_are_parameters_or_come_from_the_batch(plain):
    checked = ["--insert", "w=mine.py:wide_enough@decoder", "--insert", "g=mine.py:scale@channel"]
    assert counts(small_run(*checked, "--set", "g.gain=1.0")) == plain


def test_a_function_in_the_channel_s_place_is_decoded_but_claims_no_esn0():
    result = small_run("--swap", "channel=mine.py:noiseless", "--esn0", 1.5)
    assert (result["esn0_db"], result["ended_in_round"][0]) == (None, 400)
    assert "channel" in result["unknown"]["esn0_db"]


def test_a_module_and_an_entry_point_name_a_block(tmp_path, monkeypatch, plain):
    package = tmp_path / "site"
    (info := package / "other-1.0.dist-info").mkdir(parents=True)
    (package / "other_decoders.py").write_text(MINE)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: other\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[polarharq.blocks]\ntheirs = other_decoders:decode\n")
    monkeypatch.syspath_prepend(package)
    for spec in ("theirs", "other_decoders:decode"):
        assert counts(small_run("--swap", f"decoder={spec}")) == plain
    assert "theirs" in command("blocks")
    assert small_run("--insert", "minus=numpy:negative@channel")["delivered"] == 0


def test_settings_are_inherited_where_they_mean_the_same():
    assert make_block("FadingChannel", AwgnChannel(esn0_db=3, seed=5)).settings()["seed"] == 5
    assert make_block("mine.py:decode", SCDecoderBlock(precision="exact")).precision == "exact"
    assert make_block("mine.py:Exact", SCDecoderBlock()).precision == "exact"
    assert make_block("mine.py:Exact", SCDecoderBlock(precision="float32")).precision == "float32"
    assert make_block("mine.py:Gain", SCDecoderBlock(), {"gain": 1}).precision == 4


def test_a_file_with_one_block_needs_no_name_and_may_be_utf16(tmp_path):
    (tmp_path / "one.py").write_text("def half(x):\r\n    return x / 2\r\n", "utf-16")
    assert command_json("blocks", "one.py")["name"] == "half"


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--swap", "decodr=mine.py:decode", "did you mean 'decoder'"),
        ("--swap", "decoder=mine.py:decoder", "did you mean 'decode'"),
        ("--swap", "decoder=ListDecoder", "did you mean 'ListDecoderBlock'"),
        ("--swap", "decoder=absent.py:X", "there is no file 'absent.py'"),
        ("--swap", "decoder=no_such_module:X", "write no_such_module.py:X"),
        ("--swap", "decoder=mine.py", "pick one, as in mine.py:Exact"),
        ("--swap", "decoder=mine.py:NUMBER", "neither a subclass"),
        ("--swap", "decoder=BpskModulator", "emits llrs, but decoder.in takes bits"),
        ("--swap", "sender=mine.py:scale", "one input and one output"),
        ("--swap", "decoder", "takes BLOCK=TYPE"),
        ("--insert", "g=mine.py:Gain@channel", "needs the parameter 'gain': add --set g."),
        ("--set", "channel.esno_db=1", "did you mean 'esn0_db'"),
        ("--set", "channel.esn0_db=loud", "valid number"),
    ],
)
def test_a_bad_change_names_its_cause(flag, value, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        small_run(flag, value)


@pytest.mark.parametrize(
    ("name", "message"),
    [("one_row", "a row for each of its 400 frames"), ("in_place", "read-only (mine.py, line")],
)
def test_a_failing_function_is_named(name, message):
    with pytest.raises(RunError, match=f"block 'x'.*{re.escape(message)}"):
        small_run("--insert", f"x=mine.py:{name}@channel")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(:", "SyntaxError.*line 1"),
        ("\nimport sys; sys.exit(3)", r"SystemExit: 3 \(bad.py, line 2\)"),
        ("from polarharq.blocks import Block\nclass B(Block):\n step: int = 1", "'step'.* taken"),
        ("def f(x, start=1): return x", "'start'.* taken"),
    ],
)
def test_a_broken_file_is_bad_input(source, message, tmp_path):
    (tmp_path / "bad.py").write_text(source)
    with pytest.raises(ValueError, match=message):
        command("blocks", "bad.py")


LINK = "from polarharq.flowgraphs.harq_link import HarqLink\nclass Mine(HarqLink):\n    "


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("build: int = 1", "'build'.* taken"),
        ("json: bool = False", "declares --json, which is taken"),
        ("only: int = 1", "declares --only, which is taken"),
        ("no_nested: int = 1", "declares --no-nested, which is taken"),
        ("def build(self): return 1 / 0", r"Mine.build\(\) failed: ZeroDivisionError"),
        ("def build(self): pass", "must return its Graph"),
    ],
)
def test_a_broken_flowgraph_is_bad_input(body, message, tmp_path):
    (tmp_path / "link.py").write_text(LINK + body)
    with pytest.raises(ValueError, match=message):
        command("graph", "link.py", *SMALL)


def test_a_failing_summary_gives_no_traceback(tmp_path):
    (tmp_path / "link.py").write_text(LINK + "def summarise(self, graph, status): status['no']")
    done = polarharq("run", "link.py", *SMALL, status=1)
    assert "Mine.summarise() failed: KeyError: 'no' (link.py, line 3)" in done.stderr
