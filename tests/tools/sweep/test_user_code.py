"""A user's classes and functions in a sweep: as objects, in workers, in reports and checkpoints."""

import json
import multiprocessing
import pickle
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from polarharq.blocks import Block, Modulation
from polarharq.blocks.coding import Code, design_scheme
from polarharq.flowgraphs.loading.changes import Changes
from polarharq.tools.sweep import simulate
from polarharq.tools.sweep.counting.counts import count_chunk
from polarharq.tools.sweep.planning.plan import Plan
from polarharq.tools.sweep.running import engine
from polarharq.tools.sweep.running.workers import map_unordered
from polarharq.tools.sweep.user_code.fingerprint import fingerprint
from support.sweeps import SMALL, counts


def halve(samples, by=2.0):
    return samples / by


class Halve(Block):
    by: float = 2.0

    def process(self, batch):
        return batch.replace(batch.data / self.by)


@pytest.mark.parametrize(
    "insert",
    [
        {"half@modulator": halve},
        {"half": (Halve, "modulator")},
        {"modulator": partial(halve, by=2)},
        [("half", Halve(by=2), "modulator.out")],
        ("half", lambda samples: samples / 2, "modulator"),
    ],
)
def test_the_ways_to_name_an_insertion(insert):
    (row,) = simulate(6, **SMALL, blocks=100, insert=insert)
    text = simulate(6, **SMALL, blocks=100, insert={"half": "numpy:positive@modulator"})
    assert row["ended_in_round"][0] < text[0]["ended_in_round"][0] == 100
    assert counts([row]) == counts(simulate(6, **SMALL, blocks=100, insert={"h@modulator": halve}))


def test_objects_can_be_swept_and_set():
    sweep = {"swap": [("channel", halve), ("channel", Halve)]}
    rows = simulate(**SMALL, blocks=40, sweep=sweep, set={"channel.by": np.float32(-1)})
    assert [row["swept"] for row in rows] == [{"swap": "channel=halve"}, {"swap": "channel=Halve"}]
    assert [row["delivered"] for row in rows] == [0, 0]
    twins = [("channel", lambda x: x), ("channel", lambda x: -x)]
    with pytest.raises(ValueError, match="one name"):
        simulate(**SMALL, sweep={"swap": twins})
    with pytest.raises(ValueError, match="swap takes"):
        simulate(**SMALL, swap=halve)


# No guard for __main__, a class that exists only there, and OpenMP at work before the sweep.
SCRIPT = """
import json, os, numba, numpy as np
from polarharq.blocks import Block, merges
from polarharq.tools.sweep import simulate
from polarharq.tools.sweep.running import workers

@numba.njit(parallel=True)
def copy(x):
    out = np.empty_like(x)
    for i in numba.prange(len(x)):
        out[i] = x[i]
    return out

class Parallel(Block, stateless=True):
    def process(self, batch):
        if batch.block[0] < 64 or os.getpid() != PARENT:
            return batch.replace(copy(batch.data.flatten()).reshape(batch.data.shape))
        return batch

    @merges(elsewhere="any")
    def report(self):
        return {"elsewhere": os.getpid() != PARENT}

PARENT = os.getpid()
copy(np.zeros(9, np.float32))
workers._SLOW_SECONDS = 0  # so that the chunks wait for the new processes
print(json.dumps(simulate(**SMALL, blocks=1000, workers=2, insert="u=__main__:Parallel@channel")))
"""


def test_a_script_whose_block_uses_openmp_gets_the_counts_of_one_worker(tmp_path):
    (tmp_path / "script.py").write_text(f"SMALL = {SMALL}\n{SCRIPT}")
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, timeout=200
    )
    assert (done.returncode, done.stderr) == (0, b"")
    rows = json.loads(done.stdout)
    assert rows[0]["reports"]["u"] == {"elsewhere": True}
    assert counts(rows) == counts(simulate(**SMALL, blocks=1000, workers=1))


def long_sweep():
    engine._LONG_SWEEP_BITS = 0
    return counts(simulate(**SMALL, blocks=1000, workers=2))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_sweep_works_in_the_worker_of_a_pool():
    expected = counts(simulate(**SMALL, blocks=1000, workers=1))
    ours, theirs = multiprocessing.Pipe()
    fork = multiprocessing.get_context("fork")
    daemon = fork.Process(target=lambda: theirs.send(long_sweep()), daemon=True)
    daemon.start()
    daemon.join(100)
    assert ours.poll()
    assert ours.recv() == expected


def test_what_cannot_be_pickled_runs_here_with_a_warning(caplog):
    lock = threading.Lock()
    ended = map_unordered([lambda: lock.locked()] * 3, workers=2, may_fork=True, slow=True)
    assert sorted(ended) == [(0, False), (1, False), (2, False)]
    assert "runs in one process" in caplog.text
    assert "_thread.lock" in caplog.text


def repetition(times):
    class Repeat(Code):
        family = "again"

        def encode(self, bits):
            return np.tile(bits, times)

        def decode(self, llr):
            return llr.reshape(len(llr), times, self.k).sum(axis=1) < 0

    return Repeat


class Pam(Modulation):
    points, labels = [-3, -1, 1, 3], [0, 1, 3, 2]


def test_files_and_classes_reach_a_host_that_lacks_them(tmp_path):
    (tmp_path / "far_gain.py").write_text("GAIN = 0.5\n")
    (tmp_path / "far.py").write_text("def f(x):\n    import far_gain\n    return x * far_gain.GAIN")
    (tmp_path / "twice.py").write_text(
        "import numpy as np\n"
        "from polarharq.blocks.coding import Code\n"
        "class Twice(Code):\n"
        "    family = 'again'\n"
        "    def encode(self, bits): return np.tile(bits, 2)\n"
        "    def decode(self, llr): return llr[:, :self.k] + llr[:, self.k:] < 0\n"
    )
    changes = Changes(insert=f"f={tmp_path}/far.py@modulator")
    codes = {"code": [repetition(3), tmp_path / "twice.py"]}
    values = {"k": 32, "crc": 16, "lengths": [64, 96], "modulation": Pam}
    points = Plan(None, values | {"esn0": 13}, codes, changes).points(1, lambda *_: None)
    calls = [partial(count_chunk, each.make_graph, 0, 50) for each in points]
    sent, here = pickle.dumps(calls), [call()["sink"] for call in calls]
    assert all(0 < sink["delivered"] < 50 for sink in here)
    for path in tmp_path.glob("*.py"):
        path.unlink()
    program = "import json, pickle, sys\n"
    program += "print(json.dumps([call()['sink'] for call in pickle.load(sys.stdin.buffer)]))"
    assert json.loads(subprocess.check_output([sys.executable, "-c", program], input=sent)) == here


def test_a_checkpoint_knows_a_code_s_and_a_modulation_s_class(tmp_path):
    class Other(Pam):
        name, labels = "Pam", [0, 1, 2, 3]

    settings = {"k": 32, "crc": 16, "lengths": [64], "blocks": 40, "checkpoint": tmp_path / "c"}
    (first,) = simulate(**settings, code=repetition(2), modulation=Pam)
    (again,) = simulate(**settings, code=repetition(2), modulation=Pam)
    assert again["seconds"] == first["seconds"]
    with pytest.raises(ValueError, match="definition has changed: Repeat"):
        simulate(**settings, code=repetition(3), modulation=Pam)
    with pytest.raises(ValueError, match="modulation was 'Pam'"):
        simulate(**settings, code=repetition(2), modulation=Other)


def test_schemes_can_be_swept_as_objects():
    schemes = [design_scheme(128, lengths=[n]) for n in (200, 256)]
    rows = simulate(blocks=40, sweep={"scheme": schemes})
    assert [row["lengths"] for row in rows] == [[200], [256]]
    assert json.loads(json.dumps(rows)) == rows


CELL = """
import functools, numpy as np
from polarharq.blocks import Block, param
TABLE, NAMES = np.arange(3.0), {"a", "b"}
@functools.cache
def helper(): return TABLE[1] + len(NAMES)
def make(offset):
    def inner(x, power=1): return (x + offset) ** power * helper()
    return inner
f = make(0)
class Mine(Block):
    gain: float = param(1.0)
    def process(self, batch): return batch.replace(f(batch.data) * self.gain)
"""


def defined(text, name="<cell 1>"):
    space = {"__name__": "__main__"}
    exec(compile(text, name, "exec"), space)
    return space["Mine"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("arange(3.0)", "arange(4.0)"),
        ('"b"}', '"c"}'),
        ("TABLE[1]", "TABLE[2]"),
        ("make(0)", "make(1)"),
        ("power=1", "power=3"),
        ("param(1.0)", "param(2.0)"),
        ("* self.gain", "/ self.gain"),
    ],
)
def test_a_fingerprint_follows_all_that_a_class_uses(old, new):
    assert fingerprint(defined(CELL.replace(old, new))) != fingerprint(defined(CELL))


def test_a_redefined_class_is_refused_and_the_same_one_resumes(tmp_path):
    settings = {**SMALL, "blocks": 100, "checkpoint": tmp_path / "c"}
    mine = defined(CELL)
    (first,) = simulate(**settings, insert={"channel": mine})
    for same in (mine, defined("\n# another cell\nother = 1" + CELL, "<cell 2>")):
        assert simulate(**settings, insert={"channel": same})[0]["seconds"] == first["seconds"]
    with pytest.raises(ValueError, match="definition has changed: Mine"):
        simulate(**settings, insert={"channel": defined(CELL.replace("make(0)", "make(1)"))})
