"""A policy's choices reach the channel, and every figure counts what was really sent."""

from dataclasses import replace

import numpy as np
import pytest

from polarharq.blocks import SAMPLES, Block, Policy, RunError, Transmission, function_block
from polarharq.blocks.coding import save_scheme
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline
from polarharq.tools.sweep import simulate
from support.in_process import command, counts
from support.links import run
from support.policies import Restless, Scheduled
from support.transfers import Transfer

SMALL = {"k": 128, "crc": 16, "lengths": [176, 224, 288, 400], "blocks": 600, "esn0": 0.0}
FADING = SMALL | {"channel": "rayleigh", "harq": "ir"}


class Frames(Block):
    """Notes the identity, width and mean power of each frame."""

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    def start(self):
        self.seen = []

    def process(self, batch):
        power = np.mean(np.abs(batch.data) ** 2, axis=1)
        self.seen += zip(batch.block, batch.round, [batch.width] * len(batch), power, strict=True)
        return batch


@pytest.mark.parametrize(
    "code",
    [
        {},
        {"code": "nr-ldpc", "modulation": "16qam", "esn0": 6},
        {"code": "nr-ldpc", "rv": [0, 2, 3, 1], "channel": "tdl-a"},
        {"code": "lte-turbo", "channel": "rayleigh", "channel_options": "doppler=300"},
        {"harq": "chase", "lengths": [176, 352], "modulation": "qpsk"},
    ],
)
def test_a_policy_that_keeps_to_the_scheme_gives_the_counts_of_fixed(code):
    settings = SMALL | code | {"round_trip": 500, "processes": 2}
    fixed, same = run(HarqLink(**settings)), run(HarqLink(**settings, policy=Scheduled))
    assert counts(same) == counts(fixed)
    assert same["delay_mean"] == fixed["delay_mean"]
    assert 0 < fixed["ended_in_round"][1] < fixed["blocks"]


@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
def test_the_figures_count_the_frames_that_were_sent(modulation):
    frames = Frames()
    esn0 = {"bpsk": 0.0, "16qam": 9.0}[modulation]
    timed = {"round_trip": 100, "processes": 1, "modulation": modulation, "esn0": esn0}
    link = HarqLink(**FADING | timed, policy=Restless, feedback_bits=3)
    result = run(link, lambda graph: graph.insert("frames", frames, after="modulator"))
    block, round, width, power = np.transpose(frames.seen)
    assert len(set(zip(block, round, strict=True))) == len(block)
    assert len(set(width)) > 4
    assert result["symbols"] == width.sum()
    assert result["esn0_db"] == pytest.approx(
        esn0 + 10 * np.log10(width @ power / width.sum()), abs=0.02
    )
    periods = width.sum() + 100 * len(block)
    assert result["timed_throughput"] == pytest.approx(128 * result["delivered"] / periods)
    # Every block ends with an ACK, or with the NACK at which it is dropped.
    nacks = (result["feedback_bits_per_block"] * 600 - len(block)) / 3
    assert len(block) - 600 < nacks <= len(block) - result["delivered"]


def test_the_counts_are_the_same_however_the_link_is_run():
    errors = {"set": ["feedback.report_errors=0.1"]}
    settings = FADING | {"policy": Restless}
    usual = counts(run(HarqLink(**settings), feedback__report_errors=0.1))
    assert usual != counts(run(HarqLink(**settings)))
    assert 0 < usual["dropped"] < 300
    for streaming in ({"window": 1}, {"window": 50, "batch": 7}):
        assert counts(run(HarqLink(**settings, **streaming), feedback__report_errors=0.1)) == usual
    assert counts(simulate(**settings, **errors, workers=2)[0]) == usual


def test_a_process_for_each_block_gives_the_same_counts(tmp_path, monkeypatch):
    from support.programs import polarharq_json

    monkeypatch.setenv("PYTHONPATH", __file__.rpartition("/blocks/harq/")[0])
    flags = ["-K", 128, "--crc", 16, "--lengths", "176,224,288,400", "--blocks", 600]
    flags += ["--channel", "rayleigh", "--harq", "ir", "--policy", "support.policies:Restless"]
    apart = polarharq_json("run", "harq_link", *flags, "--placement", "per-block")
    assert counts(apart) == counts(run(HarqLink(**FADING, policy=Restless)))


def test_lost_frames_and_lost_reports_change_no_outcome():
    class Decoding(Restless):
        verdict = Policy.verdict

    link, any_cost = HarqLink(**FADING, policy=Decoding), {"symbols": None}
    lossy = run(link, feedback__loss=0.3, feedback__duplicate=0.2, sender__timeout=0.002)
    assert counts(lossy) | any_cost == counts(run(link)) | any_cost


def test_the_receiving_half_sees_the_gains_the_soft_buffer_and_the_crc():
    seen = []

    class Watching(Policy):
        def report(self, reception):
            seen.append(reception)
            return 0

    result = run(HarqLink(**FADING, policy=Watching))
    assert sum(each.passed.sum() for each in seen) == result["delivered"] + result["undetected"]
    first = next(each for each in seen if not each.round.any())
    # The mean of a true LLR's magnitude is about 4 |h|² Es/N0, where that is large.
    strong = first.gains[:, 0] > 1.3
    assert np.abs(first.soft[strong]).mean(axis=1) == pytest.approx(
        4 * first.gains[strong, 0] ** 2, rel=0.2
    )


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"choose": lambda self, history: 5}, "must return a Transmission"),
        ({"choose": lambda self, history: Transmission(0)}, "round 0 must have 1 to"),
        ({"choose": lambda self, history: Transmission(180.5)}, "count must be a whole number"),
        ({"choose": lambda self, history: Transmission([1, 2, 3])}, r"count has the shape"),
        ({"choose": lambda self, history: Transmission(176, power=np.nan)}, "power must be"),
        ({"report": lambda self, reception: 16}, "report must be a whole number to 15, not 16"),
        ({"verdict": lambda self, reception: 1 / 0}, r"verdict\(\) failed: ZeroDivisionError"),
    ],
)
def test_a_faulty_policy_is_named_with_its_fault(methods, cause):
    with pytest.raises(RunError, match=f"the policy Faulty: .*{cause}"):
        run_inline(HarqLink(**FADING, policy=type("Faulty", (Policy,), methods)).build())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--policy", "adaptve"], "adaptive"),
        (["--policy", "adaptive", "--policy-options", "fadd=1"], "faded"),
        (["--policy", "json:JSONDecoder"], "not a subclass"),
    ],
)
def test_a_wrong_name_is_refused_with_a_suggestion(flags, cause):
    with pytest.raises(ValueError, match=cause):
        command("design", "-K", 128, "--lengths", "200,256", *flags)


def test_a_stored_scheme_never_loads_its_policy(tmp_path):
    scheme = replace(HarqLink(**SMALL).make_scheme(), policy={"name": "os:abort"})
    save_scheme(scheme, tmp_path / "scheme.toml")
    with pytest.raises(ValueError, match="needs the policy 'os:abort', which this end lacks"):
        command("run", "harq_link", "--scheme", tmp_path / "scheme.toml")


def test_a_file_arrives_only_at_a_receiver_that_has_the_policy(tmp_path):
    (own := tmp_path / "own.py").write_text(
        "from polarharq.blocks import Policy, Transmission\n"
        "class More(Policy):\n"
        "    def choose(self, history):\n"
        "        return Transmission(32 * (16 - history.report) if history.round else 1300)\n"
    )
    flags = "--policy", own, "--harq", "ir", "--lengths", "1300,2000,3000,4096", "--esn0", 1
    with Transfer(tmp_path, 50_000) as transfer:
        said = transfer.require_failure(transfer.receive(), transfer.send(*flags))
        assert all("needs the policy 'More', which this end lacks" in text for text in said)
        transfer.require_whole(transfer.receive(*flags[:2]), transfer.send(*flags))


def test_an_adaptive_link_refuses_a_policy():
    with pytest.raises(ValueError, match="a policy works on one scheme"):
        command("run", "adaptive_link", "-K", 128, "--policy", "support.policies:Restless")


def test_a_user_s_modulator_meets_the_same_fading_in_time():
    class Longer(Policy):
        def choose(self, history):
            return Transmission(176 + 8 * history.report)

    def modulate(bits):
        return 1 - 2 * bits.astype(np.float32)

    link = HarqLink(**FADING, channel_options="doppler=500", policy=Longer)
    own = function_block(modulate, like=link.make_modulator())()
    assert counts(run(link, lambda graph: graph.swap("modulator", own))) == counts(run(link))
