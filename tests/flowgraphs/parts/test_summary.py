import io

import numpy as np
import pytest
from scipy import stats

from polarharq.blocks import (
    SAMPLES,
    AwgnChannel,
    Block,
    FadingChannel,
    PolarEncoder,
    SCDecoderBlock,
    find_modulation,
)
from polarharq.blocks.coding.scheme_file import save_scheme
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline
from polarharq.tools.views.summary_view import print_summary
from support.links import bpsk_capacity, linear, rayleigh_capacity, run
from support.modulations import Psk8

DOUBLE = 10 * np.log10(2)


def link(**values):
    return HarqLink(**{"k": 256, "t": 4, "q": 1024, "blocks": 2000, **values})


def text_of(summary):
    print_summary(summary, text := io.StringIO())
    return text.getvalue()


def test_qpsk_is_two_bpsk_channels_of_half_the_energy():
    lengths = [420, 450, 500, 640]
    bpsk = run(link(lengths=lengths))
    qpsk = run(link(lengths=lengths, modulation="qpsk", esn0=DOUBLE))
    assert qpsk["ended_in_round"] == bpsk["ended_in_round"]
    for name in ("throughput", "goodput", "predicted_throughput", "capacity"):
        assert qpsk[name] == pytest.approx(2 * bpsk[name])
    assert qpsk["capacity"] == pytest.approx(2 * bpsk_capacity(1.0))
    assert qpsk["gap_db"] == pytest.approx(bpsk["gap_db"])
    assert qpsk["design_esn0_db"] == pytest.approx(DOUBLE)


def test_the_padding_of_odd_rounds_counts_as_symbols():
    summary = run(link(lengths=[401, 402, 405], modulation="qpsk", esn0=3))
    ended = summary["ended_in_round"]
    assert min(ended) > 0
    assert summary["symbols"] == np.dot([201, 202, 204, 204], [*ended, summary["dropped"]])


def test_a_stored_scheme_runs_at_its_design_snr_with_qpsk(tmp_path):
    save_scheme(link(esn0=-1).make_scheme(), tmp_path / "s.toml")
    summary = run(HarqLink(scheme=str(tmp_path / "s.toml"), modulation="qpsk", blocks=2000))
    assert summary["esn0_db"] == summary["design_esn0_db"] == pytest.approx(DOUBLE - 1)
    assert summary["throughput"] == pytest.approx(summary["predicted_throughput"], rel=0.04)


@pytest.mark.parametrize("change", [{"modulation": "complex-bpsk"}, {"trace": "0"}])
def test_the_same_channel_in_another_form_gives_the_same_figures(change):
    plain, other = run(link()), run(link(**change))
    assert other["throughput"] == pytest.approx(plain["throughput"], rel=0.015)
    assert other["predicted_throughput"] == plain["predicted_throughput"]


def test_estimating_the_noise_costs_next_to_nothing():
    told, estimated = run(link(esn0=3)), run(link(esn0=3), demodulator__estimate=True)
    assert estimated["throughput"] == pytest.approx(told["throughput"], rel=0.005)


@pytest.mark.parametrize(("modulation", "bits"), [("bpsk", 1), ("qpsk", 2)])
def test_fading_has_its_ergodic_capacity_and_no_prediction(modulation, bits):
    summary = run(link(fading=True, esn0=5, design_esn0=1, modulation=modulation))
    assert summary["capacity"] == pytest.approx(bits * rayleigh_capacity(linear(5) / bits), 1e-4)
    needed = linear(5 - summary["gap_db"]) / bits
    assert summary["throughput"] == pytest.approx(bits * rayleigh_capacity(needed), 1e-4)
    assert summary["predicted_throughput"] is None
    assert "Rayleigh" in text_of(summary)


@pytest.mark.parametrize(("ebn0_db", "bler"), [(0.55185, 0.1), (1.13563, 1e-3), (1.64448, 1e-6)])
def test_the_normal_approximation_is_the_published_one(ebn0_db, bler):
    """SPECTRE, the short-packet toolbox of Durisi et al., stores these for a (1000, 500) code."""
    summary = run(HarqLink(k=532, lengths=[900, 1000], esn0=ebn0_db - DOUBLE, blocks=1))
    assert summary["normal_approximation"] == pytest.approx(bler, rel=0.002)
    assert summary["normal_approximation_by_round"][0] > 5 * bler


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", Psk8])
def test_the_normal_approximation_is_that_of_the_constellation(modulation):
    points, random = find_modulation(modulation).symbols, np.random.default_rng(0)
    sent = np.tile(points, 200_000 // len(points))
    noise = random.normal(0, np.sqrt(0.5 / linear(4)), (len(sent), 2)) @ [1, 1j]
    others = np.exp(-linear(4) * abs((sent + noise)[:, None] - points) ** 2).mean(axis=1)
    density = np.log2(np.exp(-linear(4) * abs(noise) ** 2) / others)
    summary = run(
        link(modulation=modulation, esn0=4, lengths=[160 * int(np.log2(len(points)))], blocks=1)
    )
    margin = 160 * summary["capacity"] - 224 + np.log2(160) / 2
    expected = margin / np.sqrt(160 * density.var())
    assert stats.norm.isf(summary["normal_approximation"]) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("channel", "options"),
    [("rayleigh", None), ("rayleigh", "doppler=50"), ("tdl-c", "doppler=900")],
)
def test_outage_is_that_of_the_gains_that_the_link_met(channel, options):
    snr = np.geomspace(1e-5, 30, 60)
    capacities = [bpsk_capacity(x) for x in snr]

    class Witness(Block):
        carried = np.zeros((3000, 3))

        def process(self, batch):
            power = batch.columns["gain"].reshape(len(batch), -1) ** 2
            bits = np.interp(power, snr, capacities).mean(axis=1)
            self.carried[batch.block, batch.round] = batch.width * bits
            return batch

    flowgraph = link(
        channel=channel,
        channel_options=options,
        lengths=[400, 500, 700],
        blocks=3000,
        round_trip=2000,
    )
    summary = run(flowgraph, lambda graph: graph.insert("witness", Witness(), after="channel"))
    expected = (Witness.carried.cumsum(axis=1) < 224).mean(axis=0)
    assert summary["outage_by_round"] == pytest.approx(expected, abs=0.025)
    assert summary["outage"] == summary["outage_by_round"][-1] < summary["bler"]
    assert summary["capacity"] == pytest.approx(rayleigh_capacity(1.0), rel=1e-4)
    assert (summary["channel"], summary["normal_approximation"]) == (channel, None)
    assert "perfect code" in text_of(summary)


def test_a_swapped_channel_gives_what_its_flag_does():
    swapped = run(link(), lambda graph: graph.swap("channel", FadingChannel()))
    flagged = run(link(fading=True))
    for name in ("symbols", "delivered", "capacity", "gap_db", "channel"):
        assert swapped[name] == flagged[name]


def test_a_trace_has_its_mean_capacity_whatever_the_rounds():
    flowgraph = link(trace="-2,4", lengths=[400, 600])
    summary = run(flowgraph, channel__steps=True)
    expected = (bpsk_capacity(linear(-2)) + bpsk_capacity(linear(4))) / 2
    assert summary["capacity"] == pytest.approx(expected, 1e-4)
    assert summary["esn0_range_db"] == [-2, 4]
    assert summary["esn0_db"] is summary["gap_db"] is summary["predicted_throughput"] is None


def test_the_capacity_of_a_users_fading_block_does_not_depend_on_the_rounds():
    class Slow(Block):
        inputs, outputs = {"in": SAMPLES}, {"out": SAMPLES}

        def process(self, batch):
            gain = np.sqrt(-np.log((batch.block + 0.5) / 2000))
            noise = np.random.default_rng(batch.block[0]).normal(0, 0.5**0.5, batch.data.shape)
            heard = batch.replace(gain[:, None] * batch.data + noise, columns={"gain": gain})
            return heard.with_meta(esn0_db=0.0, channel="awgn")

    for lengths in ([400], [400, 600, 800, 1000]):
        summary = run(link(lengths=lengths), lambda graph: graph.swap("channel", Slow()))
        assert summary["capacity"] == pytest.approx(rayleigh_capacity(1.0), rel=1e-3)


def test_parts_of_a_run_merge_into_the_whole():
    flowgraph, reports = link(lengths=[600]), []
    for esn0 in (4, -2):
        status = run_inline(graph := link(lengths=[600], esn0=esn0).build())
        reports.append(status["blocks"]["demodulator"]["report"])
    status["blocks"]["demodulator"]["report"] = parts.merge_demodulator_reports(reports)
    summary = flowgraph.summarise(graph, status)
    expected = (bpsk_capacity(linear(-2)) + bpsk_capacity(linear(4))) / 2
    assert (summary["channel"], summary["capacity"]) == ("varying", pytest.approx(expected))


def test_a_setting_or_a_second_channel_moves_the_figures():
    moved = run(link(), channel__esn0_db=2)
    assert (moved["esn0_db"], moved["design_esn0_db"]) == (2, 0)
    assert moved["capacity"] == pytest.approx(bpsk_capacity(linear(2)))
    twice = run(link(esn0=3), lambda graph: graph.insert("more", AwgnChannel(), after="channel"))
    assert twice["capacity"] == pytest.approx(bpsk_capacity(1 / (1 + linear(-3))))


def test_a_change_in_mid_run_leaves_no_single_snr():
    class Knob(Block):
        def process(self, batch):
            if batch.block.max() > 1500:
                self.channel.configure(esn0_db=6)
            return batch

    def add_knob(graph):
        graph.insert("knob", knob := Knob(), after="modulator")
        knob.channel = graph.block("channel")

    summary = run(link(batch=100), add_knob)
    assert summary["esn0_db"] is summary["gap_db"] is summary["predicted_throughput"] is None
    assert bpsk_capacity(1.0) < summary["capacity"] < 0.85
    assert "from 0.00 to 6.00 dB" in text_of(summary)


def test_a_channel_that_tells_nothing_is_estimated_and_has_no_capacity():
    class Quiet(Block):
        inputs, outputs = {"in": SAMPLES}, {"out": SAMPLES}

        def process(self, batch):
            random = np.random.default_rng(batch.block[0])
            return batch.replace(batch.data + random.normal(0, 0.5**0.5, batch.data.shape))

    summary = run(link(), lambda graph: graph.swap("channel", Quiet()))
    assert summary["estimated_esn0_db"] == pytest.approx(0, abs=0.1)
    assert summary["throughput"] == pytest.approx(run(link())["throughput"], rel=0.02)
    assert summary["capacity"] is summary["predicted_throughput"] is None
    assert "\ncapacity" not in text_of(summary)
    assert text_of(summary).count("(Quiet) does not apply the Es/N0") == 1


def test_an_encoder_that_hides_its_scheme_still_has_rates():
    class Wrapped(Block):
        def process(self, batch):
            return PolarEncoder(scheme=link().make_scheme()).process(batch)

    summary, plain = run(link(), lambda graph: graph.swap("encoder", Wrapped())), run(link())
    assert (summary["throughput"], summary["goodput"]) == (plain["throughput"], plain["goodput"])
    assert summary["predicted_throughput"] is None
    assert "goodput" in text_of(summary)


def test_the_summary_names_the_decoder_that_ran():
    flowgraph = link(lengths=[420, 500], decoder="scl", blocks=10)
    assert run(flowgraph, lambda graph: graph.swap("decoder", SCDecoderBlock()))["list_size"] == 1


def test_blocks_in_flight_do_not_lower_the_throughput():
    flowgraph = link()
    status = run_inline(graph := flowgraph.build())
    final = flowgraph.summarise(graph, status)["throughput"]
    status["running"] = True
    status["blocks"]["modulator"]["ports"]["out"]["items"] += 500_000
    status["blocks"]["demodulator"]["ports"]["in"]["items"] += 500_000
    assert flowgraph.summarise(graph, status)["throughput"] == pytest.approx(final)
    status["blocks"] = {n: b for n, b in status["blocks"].items() if graph.groups[n] == "receiver"}
    assert flowgraph.summarise(graph, status)["throughput"] == pytest.approx(final)


def test_after_a_live_change_the_prediction_is_for_the_present_snr():
    flowgraph = link()
    status = run_inline(graph := flowgraph.build()) | {"running": True}
    for name in ("channel", "demodulator"):
        status["blocks"][name]["report"]["seen"] |= {"channel": "varying", "esn0_db": None}
    status["blocks"]["channel"]["report"]["esn0_db"] = 1.0
    expected = flowgraph.make_scheme().predicted_throughput(1.0)
    assert flowgraph.summarise(graph, status)["predicted_now"] == pytest.approx(expected)


@pytest.mark.parametrize("group", ["transmitter", "receiver"])
def test_one_end_alone_knows_the_channel_and_the_rates(group):
    flowgraph = link(modulation="qpsk", esn0=3)
    status = run_inline(graph := flowgraph.build())
    whole = flowgraph.summarise(graph, status)
    status["blocks"] = {
        n: block for n, block in status["blocks"].items() if graph.groups[n] == group
    }
    alone = flowgraph.summarise(graph, status)
    for name in ("throughput", "capacity", "predicted_throughput", "gap_db", "design_esn0_db"):
        assert alone[name] == whole[name]


def test_fading_and_a_trace_together_are_refused():
    with pytest.raises(ValueError, match="either fading or a trace"):
        link(fading=True, trace="1,2").build()


def test_a_file_is_called_verified_only_once_it_is():
    summary = {"bytes": 1, "sha256": "ab", "symbols": 0, "malformed": 1, "complete": False}
    summary["reports"] = {"recorder": {"remark": "kept \x1b[2J"}}
    text = text_of(summary)
    for expected in ("1 byte\n", "(not verified)", "1 message dropped", "kept \\x1b[2J"):
        assert expected in text
    assert "(verified)" in text_of(summary | {"complete": True})


def test_fading_points_to_the_channel_model(caplog):
    HarqLink(k=128, lengths=[200, 256], blocks=10, fading=True).run()
    assert caplog.text.count("--channel rayleigh designs for fading") == 1
