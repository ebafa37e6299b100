"""Checkpoints, signals and workers that die."""

import hashlib
import json
import os
import signal
import sys
from contextlib import suppress
from functools import partial

import psutil
import pytest
from released.cases import STORED

from polarharq.blocks.support.errors import RunError
from polarharq.tools.sweep import simulate
from polarharq.tools.sweep.running.workers import map_unordered
from support.programs import finish, started, wait_until
from support.sweeps import SMALL, SMALL_FLAGS, counts


def saved_blocks(path):
    points = json.loads(path.read_text())["points"] if path.exists() else {}
    return sum(point["counts"]["sink"]["blocks"] for point in points.values())


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_leaves_no_worker_and_resumes_exactly(stop, tmp_path):
    output, checkpoint = tmp_path / "out.csv", tmp_path / "out.csv.checkpoint"
    flags = ("simulate", *SMALL_FLAGS, "--blocks", 10**9, "--workers", 2, "-o", output)
    with started(*flags, start_new_session=True) as sweep:
        parent = psutil.Process(sweep.pid)
        wait_until(lambda: parent.children() and saved_blocks(checkpoint), 90, pause=0.02)
        workers = parent.children()
        (os.killpg if stop == signal.SIGINT else os.kill)(sweep.pid, stop)
        finish(sweep, 130 if stop == signal.SIGINT else -stop)
    wait_until(lambda: all(map(is_gone, workers)), 20, pause=0.02)

    saved, shown = saved_blocks(checkpoint), []
    settings = {"esn0": 0, **SMALL, "blocks": saved + 1000}
    resumed = simulate(**settings, output=output, on_progress=lambda _, share: shown.append(share))
    assert shown[0] == saved / (saved + 1000)
    assert counts(resumed) == counts(simulate(**settings, workers=1))
    assert output.exists()
    assert not checkpoint.exists()


def test_finished_rows_are_written_and_a_goal_survives_an_interrupt(tmp_path):
    settings = {"esn0": "-1,0.5", **SMALL, "errors": 150, "workers": 1}

    def interrupt(doing, share):
        if doing != "designing" and share > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(**settings, output=tmp_path / "out.json", on_progress=interrupt)
    whole = counts(simulate(**settings))
    assert counts(json.loads((tmp_path / "out.json").read_text())) == whole[:1]
    assert counts(simulate(**settings, output=tmp_path / "out.json")) == whole


def test_a_kept_checkpoint_can_be_extended(tmp_path):
    simulate(0, **SMALL, blocks=300, checkpoint=tmp_path / "c")
    extended = simulate("0,1", **SMALL, blocks=900, checkpoint=tmp_path / "c")
    assert counts(extended) == counts(simulate("0,1", **SMALL, blocks=900))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "seed was 3, and is now 4"),
        ({"precision": "float32"}, "precision was None"),
        ({"set": "channel.seed=9"}, "set was"),
        ({"errors": 5}, "errors was None"),
        ({"blocks": 100}, "already has 200 blocks"),
        ({"esn0": 1}, "also holds the point"),
    ],
)
def test_other_settings_are_refused(change, message, tmp_path):
    settings = {"esn0": 0, **SMALL, "blocks": 200, "checkpoint": tmp_path / "c"}
    simulate(**settings)
    before = (tmp_path / "c").read_bytes()
    with pytest.raises(ValueError, match=message):
        simulate(**settings | change)
    assert (tmp_path / "c").read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-40], "not a checkpoint"),
        (lambda text: "[1]", "not a checkpoint"),
        (lambda text: text.replace('"blocks": 200', '"blocks": 100'), "damaged"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "version 4"),
    ],
)
def test_a_damaged_checkpoint_is_refused(damage, message, tmp_path):
    path = tmp_path / "c"
    simulate(**SMALL, blocks=200, checkpoint=path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        simulate(**SMALL, blocks=200, checkpoint=path)


def test_an_edited_block_is_refused_by_a_resume_and_used_by_a_new_sweep(tmp_path):
    helper = tmp_path / "resume_gain.py"
    helper.write_text("GAIN = 1.0\n")
    (tmp_path / "mine.py").write_text(
        "from resume_gain import GAIN\ndef scale(samples):\n    return GAIN * samples\n"
    )
    settings = {**SMALL, "blocks": 200, "insert": f"gain={tmp_path}/mine.py:scale@modulator"}
    same = simulate(**settings, checkpoint=tmp_path / "c")
    assert counts(same) == counts(simulate(**SMALL, blocks=200))
    helper.write_text("GAIN = 0.001\n")
    with pytest.raises(ValueError, match="file has changed"):
        simulate(**settings, checkpoint=tmp_path / "c")
    assert simulate(**settings)[0]["delivered"] == 0


def children():
    """Without the pools' resource trackers, which live as long as this process."""
    found = set()
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if (words := " ".join(child.cmdline())) and "resource_tracker" not in words:
                found.add(child)
    return found


def test_the_work_of_a_killed_local_worker_is_done_again(monkeypatch):
    monkeypatch.setattr(
        "polarharq.tools.sweep.running.workers._SLOW_SECONDS", 0
    )  # use workers at once
    settings, killed = {"esn0": 0, **SMALL, "errors": 15_000}, []
    others = children()

    def kill_one(doing, share):
        if not killed and (workers := children() - others):
            killed.append(workers.pop())
            killed[0].kill()

    rows = simulate(**settings, workers=3, on_progress=kill_one)
    assert killed
    assert counts(rows) == counts(simulate(**settings, workers=1))
    assert children() <= others


@pytest.mark.parametrize(("workers", "blocks"), [(1, 100_000), (2, 32)])
def test_one_worker_or_a_small_run_starts_no_process(workers, blocks, monkeypatch):
    monkeypatch.setattr(os, "fork", pytest.fail)
    assert simulate(**SMALL, workers=workers, blocks=blocks)[0]["blocks"] == blocks


def crash(parent):
    if os.getpid() != parent:
        os._exit(7)


def refuse(parent):
    if os.getpid() != parent:
        raise ValueError("a clear cause")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [(crash, RunError, r"status EXIT\(7\)"), (refuse, ValueError, "a clear")],
)
def test_work_that_always_fails_ends_the_sweep(call, error, message):
    calls = [partial(call, os.getpid())] * 2
    with pytest.raises(error, match=message):
        list(map_unordered(calls, workers=2, may_fork=True, slow=True))


def released_checkpoint(path, **settings):
    """The stored one, as if it had been written with these settings."""
    document = json.loads((STORED / "sweep.checkpoint").read_text())
    document["settings"] |= settings
    state = json.dumps({name: document[name] for name in ("settings", "points")}, sort_keys=True)
    path.write_text(json.dumps(document | {"sha256": hashlib.sha256(state.encode()).hexdigest()}))
    return {"esn0": "-2:0:1", "k": 128, "lengths": [208, 240, 300], "seed": 5, "checkpoint": path}


def test_only_what_changes_the_counts_refuses_a_checkpoint(tmp_path):
    settings = released_checkpoint(tmp_path / "c", version="0.0.9")
    same = {"harq": "rcp", "t": 5, "window": 7, "m": 208}
    assert simulate(**settings, **same, blocks=200)[0]["seconds"] == pytest.approx(0.0165444)
    rows = simulate(**settings, blocks=300)
    assert counts(rows) == counts(simulate(**settings | {"checkpoint": None}, blocks=300))
    with pytest.raises(ValueError, match=r"lengths was \[208, 240, 300\]"):
        simulate(**settings | {"lengths": [208, 240]})


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("set", "feedback.ack_as_nack=0.3", r"feedback.ack_as_nack = 0.3, whose counts were wrong"),
        ("insert", "f=__main__:f@channel", "does not record how __main__"),
    ],
)
def test_a_released_checkpoint_that_cannot_be_trusted_is_named(kind, text, message, tmp_path):
    settings = released_checkpoint(tmp_path / "c", **{kind: [text]})
    with pytest.raises(ValueError, match=message):
        simulate(**settings)


def test_ctrl_c_keeps_the_rows_so_far(monkeypatch):
    def interrupt(row):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as raised:
        simulate("0,1", **SMALL, blocks=100, on_row=interrupt)
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    rows = simulate("0,1", **SMALL, blocks=100, on_row=interrupt)
    assert counts(rows) == counts(raised.value.rows) == counts(simulate(0, **SMALL, blocks=100))


def test_a_figure_that_a_released_checkpoint_lacks_is_not_counted_from_midway(tmp_path):
    settings = released_checkpoint(tmp_path / "c")
    simulate(**settings, blocks=300)
    for point in json.loads((tmp_path / "c").read_text())["points"].values():
        assert point["counts"]["sink"]["blocks"] == 300
        assert point["counts"]["reports"].keys() == {"demodulator"}


def test_what_release_0_2_counted_in_chunks_is_counted_again_if_it_has_state(tmp_path, caplog):
    """A generator of faults repeated its draws in every chunk."""
    path = tmp_path / "c"
    for changes, is_kept in (({}, True), ({"feedback.duplicate": 0.1}, False)):
        settings = {**SMALL, "blocks": 100, "set": changes, "checkpoint": path}
        (first,) = simulate(**settings)
        path.write_text(path.read_text().replace('"version": 3', '"version": 2'))
        assert (simulate(**settings)[0]["seconds"] == first["seconds"]) == is_kept
        assert ("is counted again" in caplog.text) != is_kept
        path.unlink()
