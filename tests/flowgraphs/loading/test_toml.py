import re
import shutil
import subprocess

import click
import pytest

from polarharq.flowgraphs.loading.flowgraphs import load_flowgraph
from support.in_process import SMALL, command, command_json, counts, small_run

CLEAN = """\
version = 1
extends = "harq_link"

[parameters]
esn0 = -1.0
precision = "float32"
offset = { default = 0.0, help = "dB to add for the demodulator" }

[blocks.demodulator]
esn0_db = "$offset"

[blocks.late]
type = "Impairment"
before = "demodulator"
delay = 0.0
"""
FROM_PARTS = """\
version = 1
parts = ["transmitter", "channel", "receiver"]
edges = [
    "source -> crc",
    "modulator -> channel -> demodulator",
    "receiver -> sink",
    { path = "feedback -> sender.feedback", feedback = true },
]
parameters.blocks = { default = 1, type = "int" }
blocks.source = { type = "RandomSource", bits = "$payload_bits", blocks = "$blocks" }
blocks.sink = { type = "Meter" }
"""
EXTENDS = 'version = 1\nextends = "harq_link"\n'


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="link.toml", encoding="utf-8"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return name

    return write


def built(path):
    flowgraph = load_flowgraph(path)(k=128, lengths=[208, 240])
    graph = flowgraph.build()
    blocks = {name: (type(block), block.settings()) for name, block in graph.blocks.items()}
    return flowgraph.settings(), blocks, graph.edges


def test_a_file_gives_what_the_same_flags_give(write):
    flags = ["--esn0", -1, "--precision", "float32", "--set", "demodulator.esn0_db=2.5"]
    result = small_run("--offset", 2.5, flowgraph=write(CLEAN))
    assert counts(result) == counts(small_run(*flags)) != counts(small_run())


def test_the_ready_parts_make_the_ready_link(write):
    assert counts(small_run(flowgraph=write(FROM_PARTS))) == counts(small_run())


def test_parameters_become_flags_with_help_and_limits(write):
    text = " ".join(command("run", write(CLEAN), "--help").split())
    assert "--offset X DB to add for the demodulator [default: 0.0]" in text
    assert "in dB [default: -1.0]" in text
    with pytest.raises(click.BadParameter, match="less than or equal to 1"):
        command("check", "lossy_link", "--loss", 2)


def test_one_output_feeds_two_inputs_with_no_part_at_all(write):
    text = """version = 1
        edges = ["source -> first", "source -> second"]
        parameters.count = { type = "int" }
        blocks.source = { type = "RandomSource", blocks = "$count", batch = 7 }
        blocks.first.type = "Meter"
        blocks.second.type = "Meter"
    """
    result = command_json("run", write(text), "--count", 50, "--placement", "per-block")
    assert result["first"]["delivered"] == result["second"]["delivered"] == 50


def test_an_edge_replaces_the_inherited_one_and_paths_start_at_the_file(write):
    write("def flip(x): return -x", "lab/mine.py")
    edges = 'edges = ["channel -> flip -> demodulator"]\nblocks.flip.type = "mine.py:flip"'
    write(EXTENDS + edges, "lab/base.toml")
    assert small_run(flowgraph=write('version = 1\nextends = "lab/base.toml"'))["delivered"] == 0


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "utf-16-be"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace("0.0", "0").replace("-1.0", "-1"), "utf-8"),
        (CLEAN.replace("-1.0", "−1.0"), "utf-8"),
        (CLEAN.replace("-1.0", '"−1"'), "utf-8"),
        (CLEAN.replace("float32", "Float32"), "utf-8"),
        (CLEAN.replace("version = 1", "Version = 1.0").replace("type", "Type"), "utf-8"),
    ],
)
def test_files_as_people_save_them(text, encoding, write):
    assert built(write(text, "saved.toml", encoding)) == built(write(CLEAN))


def test_a_default_of_0_takes_a_fraction(write):
    flowgraph = load_flowgraph(write(CLEAN.replace("default = 0.0", "default = 0")))
    assert flowgraph(offset="0.5").offset == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "starts with `version = 1`"),
        ("verson = 1", "did you mean 'version'"),
        ("version = 2\nfuture = 1", "version is 2, but only 1"),
        ("version = 1\nextend = 'x'", "did you mean 'extends'"),
        ("version = 1\nextends = 'harq-link'", "extends: no flowgraph 'harq-link'; did you mean"),
        ("version = 1\nextends = 'link.toml'", "extends itself"),
        ("version = 1\nparts = ['reciever']", "parts: no part 'reciever'; did you mean"),
        ("version = 1\nblocks = 100", "blocks: should be a table"),
        (EXTENDS + "parts = []", "not both"),
        (EXTENDS + "parameters.esno = 1", "parameters.esno: no inherited parameter 'esno'; did"),
        (EXTENDS + "parameters.esno.default = 1", "nothing uses $esno"),
        (EXTENDS + "parameters.esn0.default = 1", "just write esn0 = VALUE"),
        (EXTENDS + "parameters.esn0 = 'loud'", "parameters: esn0: should be a valid number"),
        (EXTENDS + "parameters.harq = 'chace'", "did you mean 'chase'"),
        (EXTENDS + "parameters.x.defualt = 1", "parameters.x: no key 'defualt'; did you mean"),
        (EXTENDS + "parameters.x.help = 'a'", "it needs a type"),
        (EXTENDS + "parameters.x = {default = 'a', minimum = 1}", "only a number"),
        (EXTENDS + "parameters.run.default = 1", "parameters.run: this name is taken"),
        (EXTENDS + "blocks.decodr.precision = 'exact'", "did you mean 'decoder'"),
        (EXTENDS + "blocks.decoder.presicion = 1", "blocks.decoder: no key or parameter 'pres"),
        (EXTENDS + "blocks.decoder.tpye = 'x'", "did you mean 'type'"),
        (EXTENDS + "blocks.decoder.type = 'SCDecoder'", "did you mean 'SCDecoderBlock'"),
        (EXTENDS + "blocks.channel.seed = '$sead'", "did you mean 'seed'"),
        (EXTENDS + "blocks.channel.seed = '$'", "write $$"),
        (EXTENDS + "[blocks.channel]\nedges = []", "before the first [table]"),
        (EXTENDS + "edges = ['feedback -> sender.feedbak']", "edge 1: block 'sender' has no input"),
        (EXTENDS + "edges = ['crc']", "like 'source -> sink'"),
        (EXTENDS + "edges = ['source -> crc', 'sender -> crc']", "edge 2: input crc.in is already"),
        (EXTENDS + "groups.a = ['chanel']", "groups.a: no block 'chanel'; did you mean"),
        (EXTENDS + "groups = {a = ['crc'], b = ['crc']}", "already in the group 'a'"),
        (EXTENDS + "[[endpoints]]\naddress = 'x'", "endpoint 1: the key 'bind' is missing"),
    ],
)
def test_a_mistake_names_file_key_and_cause(text, message, write):
    with pytest.raises(ValueError, match=f"^link.toml: .*{re.escape(message)}"):
        built(write(text))


def test_check_shows_who_listens_and_finds_what_run_would(write):
    plan = command_json("check", "three_hosts", *SMALL, "--only", "channel")
    assert plan["processes"] == {"main": ["channel"]}
    links = {link["peer"]: link["binds"] for link in plan["links"]}
    assert links == {"transmitter": True, "receiver": False}
    for args, message in [
        (["harq_link", "--only", "receiver"], "add --endpoint"),
        (["three_hosts", "--only", "channel", "--channel-at", "tcp://*:5561"], "--insecure"),
        ([write(FROM_PARTS.replace(", feedback = true", ""))], "marked as feedback"),
        ([write(FROM_PARTS.replace('"source -> crc",', ""), "b.toml")], "is not connected"),
    ]:
        with pytest.raises(ValueError, match=message):
            command("check", args[0], *SMALL, *args[1:])


def test_drawings_hold_every_block_and_edge_and_no_markup(write):
    path = write("""version = 1
        remotes = ["end"]
        blocks.node.type = "RandomSource"
        edges = ['node -> end.<b>"|\\N', { path = "node -> end.back", feedback = true }]
    """)
    drawing = command("graph", path)
    assert 'b0["end<br>remote"]' in drawing
    assert 'b1 -->|"#60;b#62;#34;#124;#92;N<br>bits"| b0' in drawing
    assert 'b1 -.->|"back<br>bits"| b0' in drawing
    drawing = command("graph", path, "--dot")
    assert 'b1 -> b0 [label="&#60;b&#62;&#34;&#124;&#92;N\\nbits"];' in drawing
    if shutil.which("dot"):
        plain = subprocess.run(["dot", "-Tplain"], input=drawing, capture_output=True, text=True)
        assert plain.stdout.count("\nedge ") == 2


def test_blocks_lists_ports_and_parameters():
    listed = {block["name"]: block for block in command_json("blocks")}
    assert all(block["help"] for block in listed.values())
    assert listed["ArqSender"]["inputs"] == {"in": "bits", "feedback": "acks"}
    assert re.search(r"esn0_db .*float, default 0.0.*live", command("blocks", "AwgnChannel"), re.S)
