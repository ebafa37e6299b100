"""Any swept name against any number, and nothing drawn that the rows do not hold."""

import json

import numpy as np
import pytest

from polarharq.tools.figures.plotting import plot
from polarharq.tools.sweep.results.result_files import write_results
from support.in_process import command

pytest.importorskip("matplotlib")


def row(esn0_db=0.0, swept=(), **more):
    figures = {"esn0_db": esn0_db, "throughput": 0.5, "bler": 0.1, "unknown": {}}
    return figures | {"swept": dict(swept)} | more


GRID = [
    row(snr, {"k": k, "list_size": paths}, reports={"decoder": {"my_iterations": k + paths + snr}})
    for k in (512, 128)
    for paths in (1, 8)
    for snr in (0.0, 1.0)
]


def curves(figure):
    """The first panel's measured points, by their labels."""
    lines = [bars.lines[0].get_xydata().tolist() for bars in figure.axes[0].containers]
    return dict(zip(legend(figure), lines, strict=False))


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def guides(figure):
    """The values of the lines that are not measurements."""
    axes = figure.axes[0]
    measured = {line for bars in axes.containers for line in bars.get_children()}
    lines = [line for line in axes.lines if line not in measured]
    return [list(line.get_ydata()) for line in lines if len(line.get_ydata())]


@pytest.mark.parametrize("form", ["rows", "frame", "a.json", "a.csv", "pandas.csv"])
def test_one_curve_for_each_value_of_the_other_names(form, tmp_path):
    given = GRID if form == "rows" else tmp_path / form
    if form == "frame":
        given = pytest.importorskip("pandas").DataFrame(GRID)
    elif form == "pandas.csv":
        pytest.importorskip("pandas").DataFrame(GRID).to_csv(given)
    elif form != "rows":
        write_results(given, GRID)
    assert curves(plot(given, x="K", y="decoder.my-iterations")) == {
        f"list_size = {paths}, Es/N0 = {snr} dB": [[k, k + paths + snr] for k in (128, 512)]
        for paths in (1, 8)
        for snr in (0, 1)
    }


def test_x_is_by_default_what_varies():
    assert curves(plot(GRID))["k = 128, list_size = 8"] == [[0, 0.1], [1, 0.1]]
    rows = [row(swept={"harq": harq, "k": k}) for harq in ("rcp", "ir") for k in (64, 128)]
    assert curves(plot(rows))["harq = ir"] == [[64, 0.1], [128, 0.1]]
    ticks = plot(rows, x="harq").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["rcp", "ir"]


def test_a_fixed_ebn0_makes_one_curve_though_esn0_moves():
    rows = [row(-k / 100, {"k": k}, ebn0_db=2.0) for k in (64, 128)]
    assert list(curves(plot(rows)).values()) == [[[64, 0.1], [128, 0.1]]]


def test_a_result_on_x_gives_a_curve_along_the_sweep():
    rows = [row(swept={"round_trip": t}, delay_mean=d) for t, d in ((0, 5), (2, 6), (1, 9))]
    (line,) = curves(plot(rows, x="delay-mean")).values()
    assert [x for x, _ in line] == [5, 9, 6]


def test_log_scales_where_asked_and_zero_keeps_its_place():
    rows = [row(swept={"feedback.loss": share}) for share in (0, 0.01, 0.1)]
    axes = plot(rows, y="throughput", log_x=True, log_y=True).axes[0]
    assert axes.get_yscale() == "log"
    assert axes.get_xlim()[0] <= 0
    places = axes.transData.transform([[x, 0.5] for x in (0, 0.01, 0.1, 1)])[:, 0]
    assert np.diff(places)[0] > 0
    assert np.diff(places)[1] == pytest.approx(np.diff(places)[2])
    assert plot(rows, y="bler", log_y=False).axes[0].get_yscale() == "linear"
    with pytest.raises(ValueError, match="above 0"):
        plot([row(-1.0), row(1.0)], log_x=True)


def test_capacity_is_each_curves_own_or_absent():
    def rows(*capacities):
        return [row(float(snr), capacity=value) for snr, value in enumerate(capacities)]

    assert guides(plot(rows(1, 2), rows(1, 2), y="throughput")) == [[1, 2]]
    assert guides(plot(rows(1, 2), rows(3, 4), y="throughput")) == [[1, 2], [3, 4]]
    assert guides(plot(rows(None, None), y="throughput")) == []
    fine = rows(1, 2, 4)
    assert guides(plot(fine, fine[::2], y="throughput")) == [[1, 2, 4]]


@pytest.mark.parametrize("axis", [{}, {"x": "esn0"}, {"x": "ebn0"}, {"x": "bler", "y": "gap-db"}])
def test_a_blank_figure_is_refused_with_its_reason(axis):
    blank = dict.fromkeys(("esn0_db", "ebn0_db", "gap_db"), "the channel states none")
    with pytest.raises(ValueError, match="the channel states none"):
        plot([row(None, unknown=blank)], **axis)


def test_without_a_true_esn0_the_axis_is_the_setting_and_says_so(caplog):
    blank = {"esn0_db": "the channel states none"}
    rows = [row(None, {"k": 64}, set_esn0_db=snr, unknown=blank) for snr in (1.0, 0.0)]
    figure = plot(rows, [row(2.0)], labels=["own", "plain"])
    assert curves(figure) == {"own": [[0, 0.1], [1, 0.1]], "plain": [[2, 0.1]]}
    assert "not the true" in figure.axes[0].get_xlabel()
    assert caplog.text.count("the channel states none") == 1
    assert list(curves(plot(rows, x="k"))) == ["esn0 = 1 dB", "esn0 = 0 dB"]


def test_the_offset_of_a_trace_is_not_called_esn0():
    assert "not the true" in plot([row(0.0, esn0_range_db=[3, 9])]).axes[0].get_xlabel()


def test_points_that_are_left_out_are_named(caplog):
    rows = [row(0.0, gap_db=None, unknown={"gap_db": "nothing arrived"}), row(1.0, gap_db=2.0)]
    plot(rows, y="gap_db")
    assert "1 of 2 points, which have no gap_db: nothing arrived" in caplog.text


def test_the_first_releases_figures_for_a_swapped_modulator_are_not_drawn():
    old = {"esn0_db": 8.0, "ebn0_db": 10.52, "throughput": 2.0, "capacity": 1.0}
    old |= {"predicted_throughput": 0.6, "settings": {"swap": ["modulator=qam.py:mod"]}}
    assert guides(plot([old])) == []
    with pytest.raises(ValueError, match="swapped"):
        plot([old], x="ebn0")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": "decoder.iterations"}, "did you mean 'decoder.my_iterations'"),
        ({"x": "listsize"}, "did you mean 'list_size'"),
        ({"labels": ["a", "b"]}, "4 curves need as many labels"),
        ({"output": "a.bmp"}, "ends in .png"),
    ],
)
def test_a_wrong_request_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        plot(GRID, **options)


def test_the_command_keeps_names_as_text_and_a_notebook_gets_a_picture(tmp_path):
    rows = [row(swept={"a.$x{$": f"$\\{n}{{$"}, reports={"b": {"$y{$": 1}}) for n in "pq"]
    (tmp_path / "a.json").write_text(json.dumps(rows))
    command("plot", tmp_path / "a.json", "-y", "b.$y{$", "-y", "bler", "--no-log-y")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert plot(rows)._repr_png_().startswith(b"\x89PNG")


def test_theory_is_drawn_under_each_bler_curve():
    gaussian = [row(s, outage=0.0, normal_approximation=p) for s, p in ((0.0, 0.03), (1.0, 1e-9))]
    fading = [row(0.0, outage=0.05), row(1.0, outage=0.02)]
    figure = plot(gaussian, fading, y="bler", labels=["a", "b"])
    assert guides(figure) == [[0.03, 1e-9], [0.05, 0.02]]
    assert legend(figure) == ["a", "b", "Normal approximation", "Outage"]
    assert 1e-4 < figure.axes[0].get_ylim()[0] < 0.02
    assert guides(plot(fading, y="bler", prediction=False)) == []


@pytest.mark.parametrize("form", ["rows", "a.csv", "pandas.csv"])
def test_a_figure_by_round_has_a_curve_for_each_round(form, tmp_path):
    rows = [
        row(0.0, blocks=100, bler_by_round=[0.5, 0.1], outage_by_round=[0.4, 0.05]),
        row(1.0, blocks=100, bler_by_round=[0.3, 0.2, 0.1], outage_by_round=[0.2, 0.01, None]),
    ]
    given = rows if form == "rows" else tmp_path / form
    if form == "pandas.csv":
        pytest.importorskip("pandas").DataFrame(rows).to_csv(given)
    elif form == "a.csv":
        write_results(given, rows)
    figure = plot(given, y=["bler-by-round", "throughput"])
    assert curves(figure) == {
        "round = 1": [[0, 0.5], [1, 0.3]],
        "round = 2": [[0, 0.1], [1, 0.2]],
        "round = 3": [[1, 0.1]],
    }
    assert guides(figure) == [[0.4, 0.2], [0.05, 0.01]]
    bar = figure.axes[0].collections[0].get_segments()[0][:, 1]
    assert bar == pytest.approx([0.3983, 0.6017], abs=1e-4)  # Clopper and Pearson, 50 of 100
    over_rounds = curves(plot(given, x="round", y="outage_by_round"))
    assert over_rounds["Es/N0 = 0 dB"] == [[1, 0.4], [2, 0.05]]


def test_an_option_goes_by_its_own_name():
    rows = [row(swept={"channel_options.doppler": hz}) for hz in (5, 100)]
    for x in ("doppler", "channel-options.doppler"):
        assert list(curves(plot(rows, x=x)).values()) == [[[5, 0.1], [100, 0.1]]]


@pytest.mark.parametrize("panels", [["bler"], ["bler", "throughput"]])
def test_no_legend_covers_a_panel(panels):
    figure = plot(GRID, y=panels)
    figure.draw_without_rendering()
    (box,) = (each.get_window_extent() for each in figure.legends)
    assert not any(axes.get_legend() or box.overlaps(axes.get_tightbbox()) for axes in figure.axes)
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1


def test_a_list_of_rounds_with_other_things_than_rates_draws_the_numbers():
    rows = [row(blocks=10, bler_by_round=[0.5, "x", 7, {}])]
    assert curves(plot(rows, y="bler_by_round"))["round = 1"] == [[0, 0.5]]
