"""What the page draws, against theory and against numbers worked out by hand."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import welch

from polarharq.blocks import Batch
from polarharq.flowgraphs.runtime.control.tap_request import excerpt
from polarharq.tools.web.outline import Outline
from polarharq.tools.web.page_figures import PageFigures
from polarharq.tools.web.signals import edge_view, spectrum
from polarharq.tools.web.watcher import Reading

RNG = np.random.default_rng(1)


def noise(count):
    return (RNG.normal(size=count) + 1j * RNG.normal(size=count)).astype(np.complex64)


def figures_after(*statuses, description=None, ended=()):
    board = PageFigures()
    for status in statuses:
        board.add(Reading(status, Outline(description, status), list(ended)))
    return board


def link_status(seconds, ended, dropped, settled_symbols, **summary):
    """K is 100. More symbols have been sent than have settled, as in a running link."""
    delivered = sum(ended)
    figures = {"blocks": delivered + dropped, "delivered": delivered, "dropped": dropped}
    figures |= {"ended_in_round": ended, "symbols": settled_symbols + 5000}
    figures |= {"throughput": 100 * delivered / settled_symbols, "capacity": 0.7}
    return {"seconds": seconds, "summary": figures | summary}


def test_the_spectrum_is_welch_s():
    samples = np.convolve(noise(4000), [1, 0.8j, -0.3], "valid")
    cycles, decibels = spectrum([samples])
    wanted_cycles, power = welch(samples, nperseg=128, detrend=False, return_onesided=False)
    order = np.argsort(wanted_cycles)
    assert cycles == pytest.approx(wanted_cycles[order])
    assert decibels == pytest.approx(10 * np.log10(power[order]), abs=1e-6)


def test_a_tone_in_unframed_iq_is_at_its_frequency_in_hertz():
    samples = np.exp(-2j * np.pi * 125e3 / 1e6 * np.arange(100_000)) + 0.01 * noise(100_000)
    batch = Batch(samples[None].astype(np.complex64), meta={"sample_rate": 1e6})
    view = edge_view([batch], "any")
    lines, points = view["spectrum"], view["constellation"]
    assert (lines["x"][np.argmax(lines["y"])], lines["unit"]) == (-125, "kHz")
    assert np.hypot(points["x"], points["y"]) == pytest.approx(1, abs=0.06)
    assert len(json.dumps(view)) < 30_000


@pytest.mark.parametrize("dtype", [np.float32, np.int8])
def test_a_histogram_of_llrs_has_their_mean_and_spread(dtype):
    llrs = np.rint(RNG.normal(30, 20, (8, 1024))).clip(-127, 127).astype(dtype)
    bars = edge_view([Batch(llrs)], "llrs")["histogram"]
    places, shares = np.array(bars["x"]), np.array(bars["y"]) / 100
    mean = places @ shares
    assert (shares.sum(), mean) == pytest.approx((1, llrs.mean()), rel=0.01)
    assert ((places - mean) ** 2 @ shares) ** 0.5 == pytest.approx(llrs.std(), rel=0.02)


@pytest.mark.parametrize("kind", ["samples", "llrs", "any"])
@pytest.mark.parametrize(
    "data",
    [
        np.zeros((3, 200), np.complex64),
        np.full((1, 1), -128, np.int8),
        np.full((2, 300), np.nan, np.float32),
        np.array([[np.inf, 1e38, -2.0, 1e-42] * 64], np.float32),
        np.array([[complex(np.inf, np.nan), 1j] * 64], np.complex64),
        np.full((2, 64), 1e-320),
        np.ones((5, 1), bool),
        np.full((2, 2), 255, np.uint8),
    ],
)
def test_any_batch_gives_a_view_that_a_browser_can_read(data, kind):
    view = edge_view([Batch(np.zeros((0, 4))), Batch(data)], kind)
    assert json.loads(json.dumps(view, allow_nan=False))["caption"]


def test_an_excerpt_is_the_last_frames_that_fit():
    batch = Batch(np.arange(60).reshape(10, 6), columns={"ok": np.arange(10) > 7})
    assert excerpt(batch, [13, 100]).data.tolist() == batch.data[-2:].tolist()
    assert excerpt(batch, [4, 100]).data.tolist() == [[54, 55, 56, 57]]
    strip = excerpt(batch, [3, 1])
    assert (strip.block.tolist(), strip.columns["ok"].tolist()) == ([7, 8, 9], [False, True, True])


def test_recent_figures_leave_out_what_came_before():
    first = link_status(10.0, [900, 100], 0, 160_000)
    second = link_status(11.0, [920, 160], 20, 180_000, capacity=0.68)
    board = figures_after(first, second)
    seconds, throughput, capacity, predicted = board.points_after(10.0)[0]
    assert (seconds, predicted) == (11, None)
    assert throughput == pytest.approx(100 * 80 / 20_000)
    assert capacity == pytest.approx((0.68 * 185_000 - 0.7 * 165_000) / 20_000)
    assert [row[2] for row in board.figures()["rounds"]] == pytest.approx([0.2, 0.6, 0.2])
    assert ["transmissions", "1.75"] in [tile[:2] for tile in board.figures()["tiles"]]
    whole = board.last_figures(None)
    assert [row[2] for row in whole["rounds"]] == pytest.approx([920 / 1100, 160 / 1100, 20 / 1100])
    assert whole["tiles"][0][:2] == ["throughput", "0.6000"]


def test_blocks_that_end_in_a_burst_do_not_lift_the_throughput_past_capacity():
    """An adaptive link's summary counts the symbols of the blocks in flight too."""

    def status(seconds):
        """1,000 blocks of 200 symbols begin each second, but they end in bursts of 2,000."""
        begun, ended = 1000 * seconds, 2000 * (seconds // 2)
        summary = {"k": 100, "blocks": ended, "delivered": ended, "symbols": 200 * begun}
        summary |= {"throughput": 100 * ended / (200 * begun), "window": 2000}
        return {"seconds": seconds, "summary": summary}

    points = figures_after(*map(status, range(1, 20))).points_after(6)
    assert [point[1] for point in points] == pytest.approx([0.5] * 13, rel=0.201)


def test_the_capacity_at_a_named_es_n0_is_no_mean_and_a_wait_is_no_throughput():
    first = link_status(1.0, [90], 0, 9000, esn0_db=0.0)
    second = link_status(9.0, [90], 0, 9000, esn0_db=-3.0, capacity=0.49, symbols=20_000)
    assert figures_after(first, second).points_after(1) == [[9, None, 0.49, None]]


def test_a_figure_that_is_not_known_is_blank_with_its_reason():
    unknown = {
        "capacity": None,
        "throughput": None,
        "unknown": {"capacity": "the channel is yours"},
    }
    board = figures_after(*(link_status(t, [90 * t], 0, 9000 * t, **unknown) for t in (1, 2)))
    throughput, capacity = board.figures()["tiles"][:2]
    assert throughput == ["throughput", "–", "not known"]
    assert capacity == ["capacity", "–", "the channel is yours"]
    assert board.points_after(1) == [[2, None, None, None]]


def test_the_strip_has_each_block_s_round_and_the_air_link_its_offsets():
    report = {"cfo": 0.0125, "clock_ppm": -40.04, "esn0_db": None, "bursts_found": 1200}
    blocks = {"sync": {"report": report}, "channel": {"report": {"esn0_db": 3.0}}}
    blocks["receiver"] = {"type": "ArqReceiver"}
    columns = {"ok": np.array([True, False, True])}
    ended = Batch(np.zeros((3, 1)), [7, 8, 9], [0, 0, 2], [0, 5, 3], columns=columns)
    figures = figures_after({"seconds": 1, "blocks": blocks}, ended=[ended]).figures()
    assert figures["strip"] == [[7, 1, 0], [8, 0, 0], [9, 4, 2]]
    ((name, rows),) = figures["air"]
    assert (name, dict(rows)) == (
        "sync",
        {
            "frequency offset": "+1.250% of the symbol rate",
            "clock offset": "-40.0 ppm",
            "bursts found": "1,200",
        },
    )


@pytest.mark.parametrize(
    ("name", "value", "declared", "wanted"),
    [
        ("esn0_db", -3.0, {"minimum": -100, "maximum": 100}, (-13, 7, 0.1)),
        ("loss", 0.0, {"minimum": 0, "maximum": 1}, (0, 1, 0.01)),
        ("delay", 0.0, {"minimum": 0, "maximum": 3600}, (0, 1, 0.01)),
        ("memory", 32, {"minimum": 1, "type": "int"}, (1, 160, 1)),
        ("gain", -2.0, {}, (-10, 10, 0.1)),
    ],
)
def test_a_slider_covers_the_values_that_are_worth_dragging_to(name, value, declared, wanted):
    description = {"version": 1, "parameters": {f"b.{name}": declared}}
    (control,) = Outline(description, {"live": {f"b.{name}": value}}).drawing["controls"]
    assert tuple(control["slider"].values()) == pytest.approx(wanted)


_KEYS = st.sampled_from(
    [
        "version",
        "blocks",
        "edges",
        "parameters",
        "source",
        "target",
        "type",
        "feedback",
        "minimum",
        "maximum",
        "choices",
        "live",
        "summary",
        "seconds",
        "symbols",
        "delivered",
        "dropped",
        "throughput",
        "capacity",
        "ended_in_round",
        "bytes",
        "total",
        "report",
        "seen",
        "cfo",
        "links",
        "a.out",
    ]
)
_LEAVES = st.none() | st.booleans() | st.floats() | st.integers(-9, 2**63) | _KEYS | st.binary()
_TABLES = st.dictionaries(
    _KEYS,
    st.recursive(
        _LEAVES, lambda some: st.lists(some) | st.dictionaries(_KEYS, some), max_leaves=12
    ),
)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(_TABLES, _TABLES, _TABLES)
def test_whatever_a_peer_says_gives_figures_that_a_browser_can_read(graph, old, new):
    statuses = [
        {**table, "seconds": t, "summary": {"symbols": t, **table}, "live": table}
        for t, table in ((1, old), (2, new))
    ]
    graph = graph | {"version": 1}
    board, outline = figures_after(*statuses, description=graph), Outline(graph, statuses[1])
    shown = [board.figures(), board.last_figures(new), board.points_after(0), outline.drawing]
    assert json.loads(json.dumps(shown, allow_nan=False))[0]["seconds"] == 2
