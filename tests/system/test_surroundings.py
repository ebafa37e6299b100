"""Other operating systems, terminals, temporary folders and parent processes."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile

from polarharq.flowgraphs.harq_link import HarqLink
from support import no_posix
from support.in_process import SMALL, command, command_json, counts, small_run
from support.programs import polarharq

# Several commands in one process, since starting one costs more than any of them.
MANY = """
import contextlib, io, json, sys
from polarharq.tools.cli import main

results, encoding = [], sys.stdout.encoding
for words in json.loads(sys.argv[1]):
    streams = out, err = [io.TextIOWrapper(io.BytesIO(), encoding) for _ in range(2)]
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(words)
        except SystemExit as exit:
            texts = [stream.detach().getvalue().decode(encoding) for stream in streams]
            results.append([exit.code, *texts])
print(json.dumps(results))
"""
WAIT_FOR_A_WORKER = """
import glob, os, time
from polarharq.blocks import stateless

@stateless
def same(samples):
    open(f"{os.getpid()}.pid", "w").close()
    time.sleep(0.1 * (len(glob.glob("*.pid")) < 2))
    return samples
"""
IMPORT_ALL = """
import importlib, pkgutil
for top in ("polarharq.blocks", "polarharq.flowgraphs", "polarharq.tools"):
    for module in pkgutil.walk_packages(importlib.import_module(top).__path__, f"{top}."):
        if not module.name.endswith(("_script", "__main__")):
            importlib.import_module(module.name)
"""


def many(commands, environment, folder, before=""):
    """Each command's exit status, standard output and standard error."""
    listed = json.dumps([list(map(str, words)) for words in commands])
    program = [sys.executable, "-c", before + MANY, listed]
    done = subprocess.run(program, env=environment, cwd=folder, capture_output=True, timeout=200)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return json.loads(done.stdout)


def test_without_posix_the_main_commands_work_and_the_others_say_so(tmp_path):
    sweep = ("simulate", *SMALL, "--blocks", 40_000, "--batch", 200)
    (tmp_path / "slow.py").write_text(WAIT_FOR_A_WORKER)
    working = [
        ("run", "harq_link", *SMALL, "--json"),
        (*sweep, "--workers", 2, "--insert", "x=slow.py@channel", "-o", "a.csv", "--json"),
        ("design", "-K", 64, "-Q", 256, "-o", "scheme.toml"),
        ("plot", "a.csv"),
        ("graph", "harq_link", *SMALL),
        ("blocks",),
    ]
    refused = [
        ("run", "harq_link", *SMALL, "--placement", "split"),
        ("check", "harq_link", *SMALL, "--placement", "per-block"),
        ("run", "harq_link", *SMALL, "--control", "ipc://control"),
        *((name,) for name in ("send", "receive", "monitor", "bench", "keygen")),
    ]
    results = many(working + refused, no_posix.environment(tmp_path), tmp_path, IMPORT_ALL)
    for words, (status, _, said) in zip(working + refused, results, strict=True):
        assert status == (0 if words in working else 2), said
        assert ("needs a POSIX system" in said) == (words in refused), said
        assert "one process" not in said
    assert counts(json.loads(results[0][1])) == counts(small_run())
    assert len(list(tmp_path.glob("*.pid"))) > 1
    alone = command_json(*sweep, "--workers", 1)
    assert list(map(counts, json.loads(results[1][1]))) == list(map(counts, alone))


def test_no_command_fails_on_the_terminals_encoding_or_a_folders_name(tmp_path):
    folder = tmp_path / os.fsdecode(b"\xff \xe6\xbc\xa2 [*]")
    folder.mkdir()
    names = [line.split()[0] for line in command("--help").partition("Commands:\n")[2].splitlines()]
    commands = [
        ("blocks",),
        ("blocks", "AwgnChannel"),
        ("design", "-K", 64, "-Q", 256, "-o", folder / "scheme.toml"),
        ("run", "harq_link", *SMALL),
        ("run", "harq_link", *SMALL, "--placement", "split"),
        ("simulate", *SMALL, "-o", folder / "a.csv"),
        ("plot", folder / "a.csv", "-o", folder / "a.svg"),
        ("keygen", folder / "key"),
        *((name, "harq_link", *SMALL) for name in ("check", "graph")),
        *((name, "--help") for name in names),
    ]
    # pytest's own folder is too long for a socket, which would hide the fault.
    with tempfile.TemporaryDirectory(prefix=folder.name) as short:
        environment = os.environ | {"PYTHONIOENCODING": "latin-1", "TMPDIR": short}
        results = many(commands, environment, tmp_path)
    for words, (status, _, said) in zip(commands, results, strict=True):
        assert status == 0, (words, said)


def test_what_a_terminal_lacks_is_spelt_out():
    environment = os.environ | {"PYTHONIOENCODING": "latin-1"}
    said = polarharq("σ−漢é", status=2, env=environment, encoding="latin-1").stderr
    assert r"sigma-\u6f22é" in said


def link_counts(placement):
    return counts(HarqLink(k=128, lengths=[200, 260], blocks=200).run(placement=placement))


def test_a_worker_of_a_pool_may_run_a_split_link():
    expected = link_counts("single")
    reader, writer = multiprocessing.Pipe(duplex=False)
    daemon = multiprocessing.get_context("fork").Process(
        target=lambda: writer.send(link_counts("split")), daemon=True
    )
    daemon.start()
    writer.close()
    assert reader.recv() == expected
    daemon.join()
