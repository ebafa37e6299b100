"""Every role swapped, against every figure: each is true of what ran, or None with a reason."""

import numpy as np
import pytest
from scipy import optimize

from polarharq.blocks import (
    SAMPLES,
    AwgnChannel,
    Block,
    Demodulator,
    FadingChannel,
    Impairment,
    ListDecoderBlock,
    Meter,
    Modulator,
    QpskModulator,
    param,
    scheme_of,
)
from polarharq.blocks.coding import SCDecoder
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.loading.changes import Changes
from polarharq.flowgraphs.runtime import Graph, run_inline
from polarharq.tools.sweep import simulate
from polarharq.tools.views.dashboard import Dashboard
from support.links import bpsk_capacity, linear, rayleigh_capacity

LINK = {"k": 128, "crc": 16, "lengths": [200, 256, 320], "design_esn0": 0, "blocks": 400}
ESN0 = 1.0
FIGURES = ("esn0_db", "ebn0_db", "modulation", "capacity", "code", "harq", "decoder", "predicted")


def decibels(ratio):
    return 10 * np.log10(ratio)


def noise(batch, esn0_db):
    sigma = np.sqrt(0.5 / linear(esn0_db))
    keys = np.transpose(batch.identity).tolist()
    return sigma * np.array([np.random.default_rng(key).normal(size=batch.width) for key in keys])


def same(data):
    return data.copy()


def doubled(data):
    return 2 * data


def pam(bits):
    """Each frame is scaled to energy 1, since a short code's bits are not all equally likely."""
    levels = 3.0 - 2 * (2 * bits[:, ::2] + (bits[:, ::2] ^ bits[:, 1::2]))
    return levels / np.sqrt(np.mean(levels**2, axis=1, keepdims=True))


def unpam(samples):
    return np.stack([samples, abs(samples) - 2 / 5**0.5], -1).reshape(len(samples), -1)


def loud(bits):
    return 2.0 - 4.0 * bits


def own_noise(samples, batch, esn0_db):
    return samples + noise(batch, esn0_db)


def fixed_noise(samples, batch):
    return samples + noise(batch, 4.0)


def twice(samples):
    return np.tile(samples, 2)


def folded(llrs):
    return np.add(*np.split(llrs, 2, axis=1))


def own_decoder(llrs, code):
    return SCDecoder(code).decode(np.sign(llrs))


class Stating(Block):
    inputs, outputs = {"in": SAMPLES}, {"out": SAMPLES}
    esn0_db: float = param(0.0)

    def process(self, batch):
        told = {"esn0_db": self.esn0_db, "capacity": bpsk_capacity(linear(self.esn0_db))}
        return batch.replace(batch.data + noise(batch, self.esn0_db)).with_meta(told)


class OwnEncoder(Block):
    def process(self, batch):
        scheme = HarqLink(**LINK).make_scheme()
        words = batch.replace(scheme.mother(batch.data), columns={"info": batch.data})
        return words.with_meta(scheme=scheme.to_wire())


class OwnPuncturer(Block):
    def process(self, batch):
        sent = scheme_of(batch).select(batch.data, batch.columns["info"], batch.round[0])
        return batch.replace(sent, columns={})


class OwnMeter(Meter):
    def process(self, batch):
        super().process(batch)


class Estimating(Demodulator):
    estimate = True


def truth(esn0_db=ESN0, /, symbols=200, **changed):
    return {
        "esn0_db": esn0_db,
        "ebn0_db": esn0_db + decibels(symbols / 112),
        "modulation": "bpsk",
        "capacity": bpsk_capacity(linear(esn0_db)),
        "code": "polar",
        "harq": "rcp",
        "decoder": "SC",
        "predicted": True,
    } | changed


BLANK_CHANNEL = {"capacity": None, "predicted": None}
NO_SNR = {"esn0_db": None, "ebn0_db": None, **BLANK_CHANNEL}
TABLE = {
    "nothing": ({}, truth()),
    "a counter anywhere": (
        {"insert": {f"x{at}": (same, at) for at in ("crc", "modulator", "channel", "decoder")}},
        truth(),
    ),
    "encoder": (
        {"swap": {"encoder": OwnEncoder}},
        truth(code=None, harq=None, decoder=None, predicted=None),
    ),
    "puncturer": ({"swap": {"puncturer": OwnPuncturer}}, truth(harq=None, predicted=None)),
    "our other modulator": (
        {"swap": {"modulator": QpskModulator}},
        truth(symbols=100, modulation="qpsk", capacity=2 * bpsk_capacity(linear(ESN0) / 2)),
    ),
    "modem": (
        {"swap": {"modulator": pam, "demodulator": unpam}},
        truth(symbols=100, modulation=None, **BLANK_CHANNEL),
    ),
    "a louder modulator": (
        {"swap": {"modulator": loud}},
        truth(ESN0 + decibels(4), modulation=None, **BLANK_CHANNEL),
    ),
    "a gain before the channel": ({"insert": {"x": (doubled, "modulator")}}, truth(**NO_SNR)),
    "more symbols": (
        {"insert": {"x": (twice, "modulator"), "y": (folded, "demodulator")}},
        truth(ebn0_db=None, **BLANK_CHANNEL),
    ),
    "a channel that takes the Es/N0": ({"swap": {"channel": own_noise}}, truth(**BLANK_CHANNEL)),
    "a channel that ignores it": ({"swap": {"channel": fixed_noise}}, truth(**NO_SNR)),
    "a modulator and a channel, so that nobody measures the energy": (
        {"swap": {"modulator": loud, "channel": own_noise}},
        truth(modulation=None, **NO_SNR),
    ),
    "no channel": ({"swap": {"channel": same}}, truth(**NO_SNR)),
    "a channel with a capacity": ({"swap": {"channel": Stating}}, truth(predicted=None)),
    "fading": (
        {"swap": {"channel": FadingChannel}},
        truth(capacity=rayleigh_capacity(linear(ESN0)), predicted=None),
    ),
    "a second channel": (
        {"insert": {"x": (AwgnChannel, "channel")}, "set": ["x.esn0_db=10"]},
        truth(-decibels(0.1 + linear(-ESN0))),
    ),
    "a second channel, and a user's demodulator": (
        {"insert": {"x": (AwgnChannel, "channel")}, "swap": {"demodulator": doubled}},
        truth(-decibels(1 + linear(-ESN0)), predicted=None),
    ),
    "more noise": (
        {"insert": {"x": (fixed_noise, "channel")}},
        truth(ebn0_db=None, **BLANK_CHANNEL),
    ),
    "demodulator": ({"swap": {"demodulator": doubled}}, truth(predicted=None)),
    "our demodulator's subclass": ({"swap": {"demodulator": Estimating}}, truth()),
    "decoder": ({"swap": {"decoder": own_decoder}}, truth(decoder="own_decoder", predicted=None)),
    "our other decoder": (
        {"swap": {"decoder": ListDecoderBlock}},
        truth(decoder="list of 8", predicted=None),
    ),
    "feedback": ({"set": ["feedback.ack_as_nack=0.5"]}, truth(predicted=None)),
    "sender": ({"set": ["sender.rounds=2"]}, truth(predicted=None)),
    "losses": (
        {"insert": {"x": (Impairment, "channel")}, "set": ["x.loss=0.2"]},
        truth(predicted=None),
    ),
    "sink": ({"swap": {"sink": OwnMeter}}, truth()),
}


def by_run(changes):
    link = HarqLink(**LINK, esn0=ESN0)
    graph = Changes(**changes).apply(link.build())
    return link.summarise(graph, run_inline(graph))


def by_simulate(changes):
    return simulate(ESN0, **LINK, **changes, workers=1)[0]


@pytest.mark.parametrize("measure", [by_run, by_simulate])
@pytest.mark.parametrize("case", TABLE)
def test_a_figure_is_true_of_what_ran_or_blank_with_a_reason(case, measure):
    changes, expected = TABLE[case]
    result = measure(changes)
    predicted = result["predicted_throughput"]
    found = result | {"predicted": predicted and True}
    assert {name: found[name] for name in FIGURES} == pytest.approx(expected, abs=0.011)
    if predicted and result["throughput"] > 0.45:  # the bound is loose on a poor channel
        assert predicted == pytest.approx(result["throughput"], rel=0.1)
    for name in (*FIGURES[:-1], "predicted_throughput", "gap_db", "goodput_gap_db"):
        assert (result[name] is None) == (name in result["unknown"]), name
    if result["gap_db"] is not None and result["channel"] == "awgn":
        bits = 2 if result["modulation"] == "qpsk" else 1
        needed = optimize.brentq(
            lambda db: bits * bpsk_capacity(linear(db) / bits) - result["throughput"], -40, 20
        )
        assert result["gap_db"] == pytest.approx(result["esn0_db"] - needed, abs=1e-3)
    assert result["gap_db"] is None or result["capacity"] is not None


def test_a_sweep_over_ebn0_meets_it_with_a_users_modulator():
    (row,) = simulate(ebn0=4.5, **LINK, swap={"modulator": pam, "demodulator": unpam})
    assert row["ebn0_db"] == pytest.approx(4.5)
    assert row["esn0_db"] == pytest.approx(4.5 + decibels(112 / 100))
    with pytest.raises(ValueError, match="Eb/N0 of this link is not known"):
        simulate(ebn0=4.5, **LINK, swap={"channel": fixed_noise})


class Boost(Modulator, stateless=True):
    def process(self, batch):
        sent = super().process(batch)
        return sent.replace(sent.data * np.where(sent.round > 0, 2, 1)[:, None].astype(np.float32))


def told_power(bits, batch):
    return batch.replace(columns={"power": np.where(batch.round > 0, 4.0, 1.0)})


@pytest.mark.parametrize("batch", [16, 1000])
@pytest.mark.parametrize(
    "changes", [{"swap": {"modulator": Boost}}, {"insert": {"x": (told_power, "puncturer")}}]
)
def test_energy_is_measured_over_the_whole_run(changes, batch):
    link = {"k": 128, "crc": 16, "harq": "chase", "lengths": [256, 512], "blocks": 1000}
    (row,) = simulate(-4, **link, batch=batch, workers=1, **changes)
    again = row["symbols"] / 256 - 1000
    energy = (1000 + 4 * again) / (1000 + again)
    assert row["esn0_db"] == pytest.approx(-4 + decibels(energy), abs=1e-3)
    assert row["ebn0_db"] == pytest.approx(-4 + decibels(256 / 112))
    # Only a receiver that is told of the power still sees BPSK.
    capacity = bpsk_capacity(linear(row["esn0_db"])) if "insert" in changes else None
    assert row["capacity"] == pytest.approx(capacity)


def test_the_live_view_shows_no_figure_that_the_summary_lacks():
    link = HarqLink(**LINK, esn0=ESN0)
    graph = Changes(swap={"channel": fixed_noise}).apply(link.build())
    status = run_inline(graph) | {"running": True}
    lines = Dashboard().lines(status | {"summary": link.summarise(graph, status)}, 80, 40)
    text = "".join(piece for line in lines for piece, _ in line)
    assert "throughput" in text
    assert not {"Es/N0", "dB", "capacity", "predicted"} & set(text.split())


def test_blocks_are_found_by_role_whatever_they_are_called():
    link = HarqLink(**LINK, esn0=ESN0)
    usual, renamed = link.build(), Graph()
    for name, block in link.build().blocks.items():
        renamed.add(f"my_{name}", block)
    for edge in usual.edges:
        renamed.connect(f"my_{edge.source}", f"my_{edge.target}", feedback=edge.feedback)
    ours, theirs = (
        parts.LinkFlowgraph().summarise(graph, run_inline(graph)) for graph in (usual, renamed)
    )
    for name in ("throughput", "ebn0_db", "gap_db", "predicted_throughput", "decoder", "code"):
        assert theirs[name] == ours[name] is not None
