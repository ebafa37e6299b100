"""The page of --web, served by real commands: through its WebSocket, and in a browser."""

import json
import os
import re
import signal
import socket
import urllib.error
import urllib.request
from contextlib import contextmanager
from urllib.parse import urlsplit

import psutil
import pytest

from polarharq.blocks import RunError
from polarharq.flowgraphs.runtime.transport.keys import generate_keys
from support.browser import PageClient, chromium, printed_url
from support.in_process import SMALL, command, command_json
from support.programs import finish, free_address, started, wait_until
from support.proxy import Proxy

pytest.importorskip("bokeh")

# The delay keeps it from taking a whole core.
SLOW = ("--window", 64, "--batch", 32, "--set", "feedback.delay=0.03")
ENDLESS = ("run", "harq_link", *SMALL, "--blocks", 0, "--esn0", 4, *SLOW)
HIDE = """() => {
  [window.held, window.usual] = [[], requestAnimationFrame];
  window.requestAnimationFrame = (call) => held.push(call);
}"""
SHOW = "() => { window.requestAnimationFrame = usual; held.forEach((call) => call()); }"
MARKUP = "<img src=x onerror=document.title=1>$$x$$"
USERS_FLOWGRAPH = f"""
import numpy as np
from typing import Literal
from polarharq.blocks import SAMPLES, Batch, Block, param
from polarharq.flowgraphs.runtime import Flowgraph, Graph

class Tone(Block):
    inputs, outputs = {{}}, {{"out": SAMPLES}}
    shape: Literal["plain", {MARKUP!r}] = param("plain", {MARKUP!r}, live=True)
    broken: bool = param(False, live=True)

    def step(self):
        if self.broken:
            raise ValueError({MARKUP!r})
        tone = np.exp(0.5j * np.pi * np.arange(512))[None]
        self.emit(Batch(tone, meta={{"sample_rate": 48_000}}))
        return 0.05

    def busy(self):
        return True

    def report(self):
        measured = {{"subcarrier_hz": [2000, 4000, 6000], "response_db": [-3, 0, -9]}}
        measured["subcarrier_snr_db"] = [12, float("nan"), 6]
        return {{"cfo": 0.01, "bursts_lost": 3, "note": {MARKUP!r}, **measured}}

class Drain(Block):
    outputs = {{}}

    def process(self, batch):
        pass

class Mine(Flowgraph):
    def build(self):
        graph = Graph()
        graph.add("tone", type({MARKUP!r}, (Tone,), {{}})())
        graph.add("drain", Drain())
        graph.connect("tone", "drain")
        return graph
"""


@contextmanager
def with_page(*args):
    with started(*args, "--web", start_new_session=True) as process:
        yield process, printed_url(process)
        process.terminate()
        process.wait(30)


@pytest.fixture(scope="module")
def link():
    """The URL of a link that tests share, and so may only read."""
    with with_page(*ENDLESS) as (_, url):
        yield url


@pytest.fixture
def own_link():
    """The URL and the control address of a link that the test may change."""
    address = free_address()
    with with_page(*ENDLESS, "--control", address) as (_, url):
        yield url, address


@pytest.fixture
def browser():
    with chromium() as opened:
        yield opened


@contextmanager
def opened(browser, url):
    """A tab, which may report no error and ask no other server for anything."""
    page, faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.set_default_timeout(100_000)
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    origin = url.partition("?")[0]
    page.on("request", lambda request: request.url.startswith(origin) or faults.append(request.url))
    page.goto(url)
    yield page
    page.close()
    assert not faults


def until(page, condition):
    wait_until(lambda: page.evaluate(condition), pause=0.1)


def status_of(url, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, headers=headers), timeout=100) as answer:
            return answer.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def test_the_link_is_seen_and_steered_in_a_browser_and_its_figures_stay(browser):
    first_round = "parseFloat(document.querySelector('.round b')?.textContent)"
    with with_page(*ENDLESS) as (process, url), opened(browser, url) as page:
        until(page, f"{first_round} > 90 && charts.constellation.source.data.x.length > 100")
        assert page.locator(".box").count() == 14
        assert page.locator(".edge.feedback").count() == 2
        assert "in process main" in page.inner_text(".band")

        page.get_by_label("demodulator → combiner").click()
        page.wait_for_selector("#histogram:visible")
        assert "LLRs" in page.inner_text("#edge-caption")
        assert page.is_hidden("#constellation")

        slider = page.get_by_label("channel.esn0_db slider")
        box = slider.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.25 * box["width"], box["y"], steps=4)
        page.mouse.up()
        until(page, f"{first_round} < 60 && /2/.test(byId('strip').textContent)")
        until(page, "charts.rates.source.data.capacity.at(-1) < 0.7")

        field = page.get_by_label("channel.esn0_db", exact=True)
        field.fill("1e9")
        field.press("Enter")
        page.wait_for_selector(".refusal:has-text('less than or equal to 100')")

        page.set_viewport_size({"width": 360, "height": 740})
        until(page, "picture.width < 360 && document.documentElement.scrollWidth <= 360")

        os.killpg(process.pid, signal.SIGINT)
        printed = finish(process, 130)[0]
        page.wait_for_selector("#state.ended")
        assert page.inner_text("#notice").startswith("The run was stopped.")
        assert re.fullmatch(r"0\.\d{4}", page.inner_text(".tile b"))
        assert page.locator("#strip i").count() > 20
        assert slider.is_disabled()
        assert re.search(r"Es/N0 from -[0-2]\.\d+ to 4.00 dB\n.*delivered", printed), printed


def test_any_flowgraph_is_shown_and_its_text_stays_text(browser, tmp_path):
    (tmp_path / "<b>mine.py").write_text(USERS_FLOWGRAPH)
    with with_page("run", tmp_path / "<b>mine.py") as (process, url), opened(browser, url) as page:
        until(page, "globalThis.Bokeh && charts.spectrum?.source.data.x.length")
        peak = page.evaluate(
            "(({x, y}) => x[y.indexOf(Math.max(...y))])(charts.spectrum.source.data)"
        )
        assert peak == 12
        assert page.is_hidden("#rates-card")
        assert "+1.000% of the symbol rate" in page.inner_text("#air")
        assert page.evaluate("charts.response.source.data") == {"x": [2, 4, 6], "y": [-3, 0, -9]}
        assert page.evaluate("charts.snr.source.data.y.map(String)") == ["12", "NaN", "6"]
        assert page.is_visible("#snr")
        page.get_by_label("tone.shape").select_option(MARKUP)
        page.get_by_label("tone.broken").check()
        finish(process, 1)
        page.wait_for_selector("#state.ended")
        for place in ("#notice", "#tiles", "#controls small", "#controls select", ".box small"):
            assert MARKUP in page.text_content(place)
        assert page.inner_text("h1").endswith("<b>mine.py")
        assert page.locator("img, h1 b").count() == 0


def test_the_page_outlives_an_idle_limit_a_silent_tunnel_and_a_cut(browser):
    with with_page(*ENDLESS) as (_, url), Proxy(url) as proxy:
        page = browser.new_page()
        page.set_default_timeout(100_000)
        page.goto(proxy.url(url))
        page.wait_for_selector("#state.running")
        page.get_by_label("demodulator → combiner").click()
        page.wait_for_selector("#histogram:visible")

        # A hidden tab gets no animation frames, and so asks for no updates.
        page.evaluate(HIDE)
        proxy.idle_seconds = 4
        page.wait_for_timeout(6000)
        assert proxy.websockets == 1
        page.evaluate(SHOW)

        proxy.idle_seconds, proxy.silent = None, True
        page.wait_for_selector("#notice:has-text('figures are stale')")
        assert page.inner_text("#state") == "no contact"
        assert page.get_by_label("channel.esn0_db slider").is_disabled()

        page.evaluate("setText(byId('edge-caption'), 'old')")
        proxy.silent = False
        proxy.cut()
        page.wait_for_selector("#state.running")
        page.wait_for_selector("#edge-caption:has-text('LLRs')")
        assert proxy.websockets > 1
        assert page.is_hidden("#notice")
        assert page.get_by_label("channel.esn0_db slider").is_enabled()
        seconds = page.evaluate("charts.rates.source.data.x")
        assert seconds == sorted(set(seconds))


def test_a_proxy_that_rewrites_the_host_needs_the_flag_that_the_page_names(browser, link):
    page = browser.new_page()
    page.set_default_timeout(100_000)
    with Proxy(link, rewrites_host=True) as proxy:
        page.goto(proxy.url(link))
        page.wait_for_selector(f"#notice:has-text('--web-origin {proxy.origin}')")
        assert "ended" not in page.inner_text("#notice")
        with with_page(*ENDLESS, "--web-origin", f"{proxy.origin}/".upper()) as (_, url):
            proxy.lead_to(url)
            proxy.cut()
            page.wait_for_selector("#notice:has-text('with its token')")
            page.goto(proxy.url(url))
            page.wait_for_selector("#state.running")
            assert status_of(url, Origin="http://127.0.0.1:1") == 403
            assert status_of(url[:-1], Origin=proxy.origin) == 403


@pytest.mark.parametrize("path", ["", "page.js", "plots.js", "bokeh.min.js", "updates", "x"])
def test_nothing_is_served_without_the_token_or_to_another_origin(link, path):
    root, _, query = link.partition("?")
    assert urlsplit(root).hostname == "127.0.0.1"
    assert len(query.removeprefix("token=")) >= 32
    for wrong in ("", "?token=", f"?{query[:-1]}", "?token=%ff"):
        assert status_of(root + path + wrong) == 403
    for origin in ("http://127.0.0.1:1", "null"):
        assert status_of(f"{root}{path}?{query}", Origin=origin) == 403
    wanted = {"updates": 400, "x": 404}.get(path, 200)
    assert status_of(f"{root}{path}?{query}", Origin=root[:-1]) == wanted


def test_the_websocket_needs_the_same_and_outlives_nonsense(own_link):
    from tornado.httpclient import HTTPClientError

    url, address = own_link
    for wrong, headers in ((url[:-1], {}), (url, {"Origin": "http://127.0.0.1:1"})):
        with pytest.raises(HTTPClientError, match="403"):
            PageClient(wrong, **headers)
    with PageClient(url) as page:
        page.update(lambda update: update["seconds"])
        for nonsense in ("{", "[]", '{"kind": "watch", "port": {}}', '{"kind": "set"}'):
            page.send_text(nonsense)
        for value, refusal in ((10**30, "plain values"), (None, "number"), (0.5, None)):
            page.send("set", target="sender.timeout", value=value)
            answer = page.receive()["refusal"]
            assert answer is None if refusal is None else refusal in answer
        assert command_json("monitor", address)["live"]["sender.timeout"] == 0.5


def test_a_page_that_stops_reading_holds_up_neither_the_link_nor_another_page(link):
    with PageClient(link) as stuck, PageClient(link) as page:
        stuck.update()
        stuck.send("watch", port="demodulator.in")
        stuck.send("next")
        newest = page.update(lambda update: update["strip"])["strip"][-1][0]
        page.update(lambda update: update["strip"][-1][0] > newest + 500)


def test_a_monitor_serves_the_page_of_a_flowgraph_with_keys(tmp_path):
    run, friend = (generate_keys(tmp_path / name) for name in ("run", "friend"))
    address, keys = free_address(), ("--key", run[1], "--trust", friend[0])
    watching = ("monitor", "--web", address, "--key", friend[1], "--trust", run[0])
    with (
        with_page(*ENDLESS, "--placement", "split", "--control", address, *keys) as (link, url),
        started(*watching, "--patience", 100) as monitor,
        PageClient(url) as own,
        PageClient(printed_url(monitor)) as page,
    ):
        assert own.update(lambda update: update["strip"])
        blocks = page.update(lambda update: update["strip"] and len(update["blocks"]) > 7)["blocks"]
        assert (blocks["encoder"][0], blocks["decoder"][0]) == ("transmitter", "receiver")
        children = psutil.Process(link.pid).children()
        link.kill()
        assert own.receive()["text"] == "The command has ended suddenly."
        assert page.receive()["text"] == "The run has ended."
        finish(monitor)
        wait_until(lambda: not any(map(is_alive, children)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_both_ends_of_a_transfer_show_the_edge_between_them(tmp_path):
    address, copy = free_address(), tmp_path / "copy"
    os.mkfifo(pipe := tmp_path / "pipe")
    sending = ("send", "--web", pipe, "--to", address, *SMALL[:-2], "--esn0", 4, "--batch", 8)
    slow = ("--set", "feedback.delay=0.03")
    with (
        open(pipe, "rb+", buffering=0) as file,
        with_page("receive", "-o", copy, "--listen", address, *slow) as (receiver, url),
        started(*sending, "--window", 16) as sender,
        PageClient(url) as receiving,
        PageClient(printed_url(sender)) as page,
    ):
        sent = b""

        def feeding(key):
            def has_it(update):
                nonlocal sent
                file.write(more := os.urandom(120))
                sent += more
                return update.get(key)

            return has_it

        assert page.update(feeding("strip"))["verdicts"]
        page.send("watch", port="sender.feedback")
        assert "ACKs" in page.update(feeding("edge"))["edge"]["caption"]
        assert not receiving.update(feeding("strip"))["verdicts"]
        receiving.send("watch", port="demodulator.in")
        assert "constellation" in receiving.update(feeding("edge"))["edge"]
        file.close()
        last = receiving.receive()
        assert last["text"] == "The run has ended."
        assert ["progress", f"{len(sent):,}", "bytes"] in last["tiles"]
        finish(sender), finish(receiver)
    assert copy.read_bytes() == sent


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--web", "8080"], "takes HOST:PORT"),
        (["--web", "127.0.0.1:70000"], "takes HOST:PORT"),
        (["--web", "0.0.0.0:0"], "other hosts could reach the page"),
        (["--web", "--web-origin", "lab.example"], "takes a URL"),
        (["--web-origin", "https://lab.example"], "give --web too"),
    ],
)
def test_a_bad_address_is_refused(flags, message):
    with pytest.raises(ValueError, match=message):
        command("run", "harq_link", *SMALL, *flags)


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        place = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(RunError, match=f"page on {place}: Address already in use$"):
            command("run", "harq_link", *SMALL, "--web", place)


def test_ctrl_c_prints_the_summary_so_far_as_one_document():
    with started(*ENDLESS, "--json") as process:
        assert any("throughput" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        summary = json.loads(finish(process, 130)[0])
    assert summary["interrupted"]
    assert summary["delivered"] == sum(summary["ended_in_round"]) > 0
    assert summary["throughput"] == pytest.approx(128 / 208, rel=0.02)
