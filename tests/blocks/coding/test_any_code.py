"""What a user's code gets from `encode` and `decode` alone."""

import pickle

import numpy as np
import pytest
from scipy import stats

from polarharq.blocks import Batch, Combiner, Harness, RunError, SigmfRecorder, scheme_of
from polarharq.blocks.coding import Code, Crc, Scheme, design_scheme, load_scheme, save_scheme
from polarharq.blocks.coding.recipe import from_recipe, recipe_of
from polarharq.flowgraphs.adaptive_link import AdaptiveLink
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.replay import Replay
from support.links import run


class Repeat(Code):
    """Its error rate has a closed form."""

    def __init__(self, k, times=3):
        self.times = times

    def encode(self, bits):
        return np.tile(bits, self.times)

    def decode(self, llr):
        return llr.reshape(len(llr), self.times, self.k).sum(axis=1) < 0


class Versions(Repeat):
    def start(self, round, sent):
        return [0, 100, 50][round % 3]


class Picked(Repeat):
    def rounds(self):
        return [np.arange(self.k)[::-1], [3, 3, self.n + 1, 7], np.arange(0, self.n, 2)]


SCHEMES = {
    "ir": ({"code": Repeat, "lengths": [40, 55, 130, 400]}, np.arange(400) % 120),
    "chase": ({"code": Repeat, "lengths": [50, 100], "harq": "chase"}, np.tile(range(50), 2)),
    "long chase": (
        {"code": Repeat, "lengths": [150, 300], "harq": "chase"},
        [*range(120), *range(30)] * 2,
    ),
    "versions": (
        {"code": Versions, "lengths": [45, 90, 135]},
        [*range(45), *range(100, 120), *range(25), *range(50, 95)],
    ),
    "picked": (
        {"code": Picked, "lengths": [40, 44, 104]},
        [*range(39, -1, -1), 3, 3, 1, 7, *range(0, 120, 2)],
    ),
}


@pytest.mark.parametrize("name", SCHEMES)
def test_each_round_sends_its_positions_and_the_combiner_adds_them_there(name):
    request, positions = SCHEMES[name]
    scheme, rng = design_scheme(40, crc=16, **request), np.random.default_rng(0)
    bits = rng.integers(0, 2, (3, 40), np.uint8)
    combiner, soft = Harness(Combiner()), np.zeros((3, 120), np.float32)
    for round, places in enumerate(np.split(np.array(positions), scheme.lengths[:-1])):
        assert (scheme.select(scheme.mother(bits), bits, round) == bits[:, places % 40]).all()
        llrs = rng.integers(-9, 9, (3, len(places))).astype(np.float32)
        np.add.at(soft, (slice(None), places), llrs)
        out = combiner.process(Batch(llrs, round=round), scheme=scheme.to_wire())
        assert (out.data == soft).all()


@pytest.mark.parametrize("name", SCHEMES)
def test_a_scheme_comes_back_from_a_file_the_wire_a_recipe_and_a_pickle(name, tmp_path):
    scheme = design_scheme(40, crc=Crc(11, 0x621), code_options={"times": 3}, **SCHEMES[name][0])
    save_scheme(scheme, tmp_path / "s.toml")
    assert load_scheme(tmp_path / "s.toml") == Scheme.from_wire(scheme.to_wire()) == scheme
    assert pickle.loads(pickle.dumps(scheme)) == from_recipe(recipe_of(scheme)) == scheme
    assert (scheme.format_version, scheme.check) == (2, Crc(11, 0x621))


@pytest.mark.parametrize("harq", ["chase", "ir"])
def test_the_link_has_the_error_rates_of_theory(harq):
    link = HarqLink(code=Repeat, k=48, lengths=[48, 96, 144], harq=harq, esn0=1, blocks=20_000)
    summary = run(link)
    first = stats.norm.cdf(np.sqrt(2 * 10**0.1)) ** 48
    assert summary["ended_in_round"][0] / 20_000 == pytest.approx(first, abs=0.006)
    third = 1 - stats.norm.cdf(np.sqrt(6 * 10**0.1)) ** 48
    assert 0.6 * third < summary["bler"] < third  # some are right early, and would turn wrong later
    assert (summary["code"], summary["decoder"]) == ("Repeat", "Repeat.decode")
    assert summary["predicted_throughput"] is None


@pytest.mark.parametrize(
    ("code", "harq"), [(Repeat, "ir"), (Repeat, "chase"), (Versions, "ir"), (Picked, "ir")]
)
def test_a_design_delivers_what_it_predicts_and_beats_a_guess(code, harq):
    link = {"code": code, "harq": harq, "k": 40, "crc": 24, "esn0": 2, "q": 400, "blocks": 8000}
    designed = run(HarqLink(**link))
    assert designed["throughput"] == pytest.approx(designed["predicted_throughput"], rel=0.05)
    if code is not Picked:
        assert designed["throughput"] > run(HarqLink(**link, lengths=[120, 240]))["throughput"]


def test_a_users_code_adapts():
    link = {"code": Repeat, "k": 40, "crc": 24, "t": 3, "q": 600, "blocks": 3000}
    summary = run(AdaptiveLink(**link, designs=[-2, 6], trace="-2,8", window=64, batch=16))
    assert min(scheme["attempts"] for scheme in summary["schemes"]) > 500
    assert summary["bler"] < 0.2


def test_a_receiver_that_lacks_the_code_or_has_another_says_so():
    def variant(order):
        class Mine(Repeat):
            def encode(self, bits):
                return super().encode(bits)[:, ::order]

        return design_scheme(40, code=Mine, lengths=[50]).to_wire()

    theirs = Batch(np.zeros((1, 50)), meta={"scheme": variant(1)})
    variant(-1)
    with pytest.raises(RunError, match="another version of the code Mine"):
        scheme_of(theirs)
    del Code.loaded["Mine"]
    with pytest.raises(RunError, match=r"the code 'Mine', which is not loaded here: add --code"):
        scheme_of(theirs)


def broken(**methods):
    return type("Broken", (Repeat,), methods)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"code": "ldcp"}, "no code 'ldcp'"),
        ({"code": dict}, "not a subclass"),
        ({"code": Repeat, "harq": "rcp"}, "Repeat has no harq .rcp."),
        ({"code": Repeat, "m": 50}, "for polar codes"),
        ({"code": Repeat, "code_options": {"time": 2}}, "did you mean 'times'"),
        ({"code_options": {"rv": [0]}}, "polar has no option 'rv'"),
        ({"code": Picked, "lengths": [40, 50]}, "have the lengths 40, 44, 104"),
        ({"code": type("Empty", (Code,), {})}, "does not define encode"),
        ({"code": broken(encode=lambda self, bits: bits[0])}, r"return \(frames, n\)"),
        ({"code": broken(encode=lambda self, bits: 1.0 - 2 * bits)}, "only 0 and 1"),
        ({"code": broken(decode=lambda self, llr: llr < 0)}, r"decode\(\) must return the shape"),
        ({"code": broken(decode=lambda self, llr: 1 // 0)}, r"ZeroDivision.*test_any_code.py"),
        ({"code": broken(rounds=lambda self: [[0.5]])}, "whole numbers"),
        ({"crc": 11}, "with a polynomial"),
        ({"crc": 11, "crc_polynomial": 0x620}, "term 1"),
        ({"crc": 8, "crc_polynomial": 0x621}, "polynomial of a 8-bit CRC"),
        ({"crc": Crc(16, start=0)}, "starts at all ones"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_code_or_crc_is_refused_by_cause(request_, cause):
    with pytest.raises(ValueError, match=cause):
        design_scheme(40, **{"crc": 16, "q": 300} | request_)


@pytest.mark.parametrize("list_size", [1, 4])
def test_any_crc_passes_wrong_words_as_often_as_its_length_says(list_size):
    link = {"k": 64, "lengths": [128], "esn0": -20, "design_esn0": 0, "list_size": list_size}
    summary = run(HarqLink(**link, crc=6, crc_polynomial="0x61", blocks=20_000))
    assert summary["crc_polynomial"] == 0x21
    assert summary["undetected"] / 20_000 == pytest.approx(list_size / 64, rel=0.25)


def test_a_users_code_is_recorded_and_replayed(tmp_path):
    pytest.importorskip("sigmf")
    recorder = SigmfRecorder(path=tmp_path / "capture")
    link = HarqLink(code=Versions, k=40, crc=24, lengths=[45, 90, 135], esn0=2, blocks=500)
    live = run(link, lambda graph: graph.insert("recorder", recorder, after="channel"))
    again = run(Replay(recording=tmp_path / "capture", code=Versions))
    for name in ("ended_in_round", "symbols", "code", "gap_db"):
        assert again[name] == live[name]


def test_a_code_that_names_its_rounds_is_not_held_to_the_default_q():
    class Long(Repeat):
        def rounds(self):
            return [np.arange(5000), np.arange(3000)]

    link = HarqLink(code=Long, k=40, crc=16, esn0=-12)
    assert link.make_scheme().lengths == (5000, 8000)
