"""Opening the live page, in headless Chromium or as a bare WebSocket client."""

import asyncio
import json
import re
import shutil
from contextlib import contextmanager

import pytest

_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def printed_url(process):
    """The URL that a command started with --web prints."""
    for line in process.stderr:
        if found := re.search(r"http://\S+", line):
            return found[0]
    raise AssertionError("the command printed no URL")


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=_QUIET.split())
        yield browser
        browser.close()


class PageClient:
    """Says to the server what the page's script would."""

    def __init__(self, url, **headers):
        from tornado.httpclient import HTTPRequest
        from tornado.websocket import websocket_connect

        async def connect():
            return await websocket_connect(HTTPRequest(address, headers=headers))

        address = url.replace("http://", "ws://").replace("/?", "/updates?")
        self._runner = asyncio.Runner()
        try:
            self._socket = self._runner.run(connect())
        except BaseException:
            self._runner.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        async def close():
            self._socket.close()
            await asyncio.sleep(0)

        self._runner.run(close())
        self._runner.close()

    def send(self, kind, **fields):
        self.send_text(json.dumps({"kind": kind, **fields}))

    def send_text(self, text):
        async def send():
            await self._socket.write_message(text)

        self._runner.run(send())

    def receive(self):
        async def receive():
            return await asyncio.wait_for(self._socket.read_message(), 100)

        while (message := json.loads(self._runner.run(receive())))["kind"] == "alive":
            pass
        return message

    def update(self, wanted=lambda update: True):
        """The next update for which `wanted` is true."""
        for _ in range(400):
            self.send("next")
            update = self.receive()
            assert update["kind"] == "update", update
            if "trouble" not in update and wanted(update):
                return update
        raise AssertionError(f"waited in vain; the last update was {update}")
