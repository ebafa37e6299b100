"""Designs for fading, and the bound on dropped blocks, checked on a link with a fresh seed."""

import re

import pytest

from polarharq.blocks import ChannelModel, find_modulation
from polarharq.blocks.coding import design_scheme, load_scheme, save_scheme
from polarharq.flowgraphs.harq_link import HarqLink
from support.links import run

SMALL = {"k": 64, "crc": 16, "t": 4, "seed": 3}


def test_a_design_for_fading_meets_its_bound_and_its_prediction_and_says_so(tmp_path):
    link = HarqLink(channel="rayleigh", max_bler=0.03, blocks=10_000, **SMALL)
    result = run(link)
    assert result["harq"] != "rcp"
    assert 0.005 < result["bler"] <= 0.03 < run(HarqLink(fading=True, blocks=500, **SMALL))["bler"]
    assert result["predicted_throughput"] == pytest.approx(result["throughput"], rel=0.05)

    save_scheme(link.make_scheme(), tmp_path / "s.toml")
    assert load_scheme(tmp_path / "s.toml").channel == {"name": "rayleigh", "options": {}}
    again = run(HarqLink(scheme=tmp_path / "s.toml", blocks=10_000, seed=3))
    assert (again["channel"], again["symbols"]) == ("rayleigh", result["symbols"])
    gaussian = run(HarqLink(scheme=tmp_path / "s.toml", channel="awgn", blocks=10))
    assert gaussian["predicted_throughput"] is None


def test_a_model_that_erases_rounds_gets_the_rounds_that_theory_asks_for():
    class Erasing(ChannelModel):
        def gains(self, frames):
            return 1.0 * (frames.uniform() > 0.3)

    link = {"channel": Erasing, "esn0": 10, "max_bler": 0.05, "k": 64, "crc": 16, "harq": "chase"}
    assert run(HarqLink(t=3, blocks=10_000, **link))["bler"] == pytest.approx(0.3**3, abs=0.006)
    with pytest.raises(ValueError, match=r"drops 0\.(08|09|1)"):
        HarqLink(t=2, q=200, **link).make_scheme()


@pytest.mark.parametrize("more", [{}, {"t": 1}, {"t": 2, "list_size": 2}])
def test_the_bound_holds_in_gaussian_noise_too(more):
    link = SMALL | more | {"blocks": 50_000, "q": 1000}
    assert run(HarqLink(max_bler=5e-4, **link))["bler"] <= 5e-4 < run(HarqLink(**link))["bler"]


def test_each_remedy_for_a_bound_that_cannot_be_met_works():
    link = SMALL | {"q": 130, "max_bler": 1e-4, "t": 1}
    with pytest.raises(ValueError, match="too many for") as refusal:
        HarqLink(**link).make_scheme()
    found = re.search(r"take --max-bler (\S+),.* is (\S+) dB.* -Q (\d+)", str(refusal.value))
    for name, value in zip(("max_bler", "esn0", "q"), found.groups(), strict=True):
        HarqLink(**link | {name: value}).make_scheme()


@pytest.mark.parametrize(("code", "esn0"), [("polar", 14), ("nr-ldpc", 8), ("lte-turbo", 5)])
def test_a_default_decoder_is_close_to_the_exact_one_on_uneven_rounds(code, esn0):
    link = {"k": 128, "crc": 16, "code": code, "harq": "ir", "lengths": [160, 320, 480]}
    link |= {"channel": "rayleigh", "modulation": "qpsk", "esn0": esn0, "blocks": 30_000}
    fast, exact = (run(HarqLink(precision=each, **link))["bler"] for each in (None, "exact"))
    assert 0.0005 < fast <= 1.25 * exact


def test_given_lengths_keep_their_code_on_a_fading_channel():
    plain, faded = (HarqLink(lengths=[100, 200], k=64, channel=c) for c in ("awgn", "rayleigh"))
    assert plain.make_scheme().digest() == faded.make_scheme().digest()
    assert (plain.make_scheme().format_version, faded.make_scheme().format_version) == (1, 3)


def test_with_no_bound_a_design_keeps_the_lengths_that_release_0_2_0_gave():
    scheme = design_scheme(
        64, 4, 400, crc=16, esn0_range=(4, 8), modulation=find_modulation("16qam")
    )
    assert scheme.lengths == (124, 166, 197, 245)
