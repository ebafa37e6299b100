"""The page's files and its WebSocket, for whoever has the token and comes from the page itself."""

import asyncio
import json
import logging
import secrets
import socket
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.ioloop import PeriodicCallback
from tornado.web import Application, HTTPError, RequestHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from ..views.fields import short
from .session import Page, Session
from .watcher import WatchedFlowgraph

_FOLDER = Path(__file__).with_name("page")
_BOKEH = Path(getattr(find_spec("bokeh"), "origin", "")).parent / "server/static/js/bokeh.min.js"
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_FILES = {path.name: path for path in (_BOKEH, *_FOLDER.iterdir()) if path.suffix in _TYPES}
_MOST_REQUEST_BYTES = 1 << 14
_MOST_PAGES = 8  # each may hold a tap, and a flowgraph remembers only so many
_TIME_TO_SEND = 1.0
_KEEP_ALIVE_MS = 1000  # well within a proxy's idle limit, and the page's wait for a sign of life
_PING_SECONDS = 20  # a page that answers no ping has gone, and gives up its place
_OTHER_ORIGIN = (
    "Requests from other sites are refused: the page is at {origin}, but the server was called as "
    "{host}. If that is a proxy of yours, start polarharq with --web-origin {origin}"
)
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Guarded(RequestHandler):
    """A handler that requires the token, and refuses requests from other origins."""

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        given = self.request.query_arguments.get("token", [b""])[-1]
        if not secrets.compare_digest(given, self.settings["token"].encode()):
            raise HTTPError(403, "Open the whole URL that polarharq printed, with its token.")
        # A browser hides why a WebSocket was refused, so the page asks with `origin` instead.
        origin = self.request.headers.get("Origin", self.get_query_argument("origin", None))
        host = self.request.host
        if origin not in (None, f"http://{host}", f"https://{host}", *self.settings["origins"]):
            raise HTTPError(403, _OTHER_ORIGIN.format(origin=short(origin), host=short(host)))

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details.get("exc_info", (None, None))[1]
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(f"{status_code} {getattr(error, 'log_message', None) or self._reason}\n")


class _Index(_Guarded):
    def get(self) -> None:
        self.render("index.html", title=self.settings["title"], token=self.settings["token"])


class _File(_Guarded):
    async def get(self, name: str) -> None:
        if name == "plots.js":
            content = await asyncio.to_thread(_plots_script)
        elif name in _FILES:
            content = _FILES[name].read_bytes()
        else:
            raise HTTPError(404)
        self.set_header("Content-Type", f"{_TYPES[Path(name).suffix]}; charset=utf-8")
        self.finish(content)


class _Updates(_Guarded, WebSocketHandler):
    def check_origin(self, origin: str) -> bool:
        return True  # `prepare` has checked it

    def open(self, *_: str, **__: str) -> None:
        self._session: Session = self.settings["session"]
        self._page, self._session.was_seen = Page(self._send), True
        self.set_nodelay(True)
        if len(self._session.pages) < _MOST_PAGES:
            self._session.pages.add(self._page)
        else:
            self.close(reason=f"{_MOST_PAGES} pages are open already: close one.")

    async def on_message(self, message: str | bytes) -> None:
        try:
            request = json.loads(message)
        except (ValueError, RecursionError):
            return
        if isinstance(request, dict):
            await self._session.take(self._page, request)

    def on_close(self) -> None:
        self._session.pages.discard(self._page)

    def _send(self, message: dict[str, Any]) -> "asyncio.Future[None] | None":
        with suppress(WebSocketClosedError):
            sent = self.write_message(json.dumps(message, separators=(",", ":")))
            sent.add_done_callback(lambda done: done.cancelled() or done.exception())
            return sent
        return None


@cache
def _plots_script() -> bytes:
    from .plots import plot_items  # Bokeh takes a second to import, so only once a page asks

    return f"const PLOT_ITEMS = {json.dumps(plot_items())};".encode()


async def serve(
    listener: socket.socket, command: Connection, target: WatchedFlowgraph, token: str, origins: Any
) -> None:
    """Serve until the command sends its ending, or dies. `origins` lists the proxies allowed."""
    # What a stray request does wrong is no news for the terminal.
    for name in ("tornado.access", "tornado.general"):
        logging.getLogger(name).disabled = True
    session = Session(target)
    application = Application(
        [("/", _Index), ("/updates", _Updates), ("/(.*)", _File)],
        token=token,
        origins=origins,
        title=target.title,
        session=session,
        template_path=str(_FOLDER),
        websocket_ping_interval=_PING_SECONDS,
        websocket_max_message_size=_MOST_REQUEST_BYTES,
    )
    listener.setblocking(False)
    HTTPServer(application, max_body_size=_MOST_REQUEST_BYTES).add_socket(listener)
    PeriodicCallback(session.keep_alive, _KEEP_ALIVE_MS).start()

    following = asyncio.create_task(session.follow())
    asyncio.get_running_loop().add_reader(command.fileno(), following.cancel)
    with suppress(asyncio.CancelledError):
        await following
    asyncio.get_running_loop().remove_reader(command.fileno())
    try:
        ending = json.loads(command.recv_bytes())
    except (EOFError, OSError):
        ending = {"text": "The command has ended suddenly."}
    if ending.get("if_unseen") and not session.was_seen:
        print(ending["if_unseen"], file=sys.stderr, flush=True)
    message = session.last_message(ending["text"], ending.get("summary"))
    if sent := [future for page in session.pages if (future := page.send(message))]:
        await asyncio.wait(sent, timeout=_TIME_TO_SEND)
