import io

from hypothesis import given, settings
from hypothesis import strategies as st

from polarharq.tools.views import live_view
from polarharq.tools.views.dashboard import Dashboard, plain_line
from polarharq.tools.web.outline import Outline
from polarharq.tools.web.page_figures import PageFigures
from polarharq.tools.web.watcher import Reading


def status(seconds=1.0, blocks=100, symbols=1000, throughput=0.5, decoder=0.0, names=()):
    summary = {"blocks": blocks, "total": 400, "symbols": symbols, "throughput": throughput}
    summary |= {"capacity": 0.7, "ended_in_round": [blocks] + [0] * 39, "dropped": 1, "window": 8}
    busy = dict.fromkeys(names, 0.0) | {"decoder": decoder}
    return {
        "seconds": seconds,
        "summary": summary | {"latency_ms": {"p50": 1.0}},
        "blocks": {name: {"busy_seconds": value} for name, value in busy.items()},
        "links": [{"remote": True, "peer": "receiver", "address": "tcp://a:1"}],
    }


def drawn(dashboard, status, height=23):
    return ["".join(text for text, _ in line) for line in dashboard.lines(status, 80, height)]


def test_busy_shares_and_one_throughput_are_recent_and_the_same_as_on_the_page():
    dashboard, board = Dashboard(), PageFigures()
    # With K = 10, the first 100 blocks cost 2,000 symbols, and the next 60 as many again.
    for each in (
        status(seconds=1, blocks=10),
        status(seconds=100, decoder=1),
        status(seconds=104, blocks=160, throughput=0.4, decoder=4),
    ):
        each["summary"]["delivered"] = each["summary"]["blocks"]
        text = "\n".join(drawn(dashboard, each))
        board.add(Reading(each, Outline(None, each)))
    assert "0.3000 bit/symbol; mean 0.4000" in text
    assert "75.0 %" in text
    assert board.figures()["tiles"][0][:2] == ["throughput", "0.3000"]


def test_a_large_graph_fits_the_screen_and_keeps_its_bottleneck():
    lines = drawn(Dashboard(), status(decoder=0.9, names=[f"block{n}" for n in range(50)]))
    assert len(lines) == 23
    assert max(map(len, lines)) <= 80
    assert any("decoder" in line and "90.0 %" in line for line in lines)
    assert "receiver at tcp://a:1: absent" in lines[-1]


JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-(2**63), 2**64 - 1) | st.binary()
    | st.sampled_from(["\x1b[2J", "[red]\n", "\x9b"]),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["\x1b]0;x", b"\7"]), inner),
    max_leaves=4,
)  # fmt: skip


def spoilt(value):
    """The value, with any part of it replaced by junk."""
    if isinstance(value, dict):
        parts = st.fixed_dictionaries({key: spoilt(item) for key, item in value.items()})
    else:
        parts = (
            st.tuples(*map(spoilt, value[:2])).map(list) if type(value) is list else st.just(value)
        )
    return st.integers(0, 3).flatmap(lambda choice: JUNK if choice == 3 else parts)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(spoilt(status()), spoilt(status(seconds=2.0, symbols=2000)))
def test_any_status_is_drawn_as_harmless_text(first, second):
    dashboard = Dashboard()
    for each in (first, second):
        assert all(line.isprintable() for line in [*drawn(dashboard, each), plain_line(each)])


def test_plain_lines_are_sparse_and_never_repeat(monkeypatch):
    now, output = [0.0], io.StringIO()
    monkeypatch.setattr(live_view, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    with live_view.live_view(output) as show:
        while now[0] < 600:
            now[0] += show(status(blocks=min(int(now[0]), 300)))
    lines = output.getvalue().splitlines()
    assert lines[0] == "2 of 400 blocks (0 %), throughput 0.5000, capacity 0.7000"
    assert 10 < len(lines) == len(set(lines)) < 20
