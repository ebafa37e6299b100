"""A proxy on loopback that misbehaves as tunnels and reverse proxies do."""

import re
import select
import socket
import socketserver
import threading
from contextlib import suppress
from urllib.parse import urlsplit


class Proxy(socketserver.ThreadingTCPServer):
    """It cuts a connection that is idle in either direction, and loses all while `silent`."""

    daemon_threads = True

    def __init__(self, url, rewrites_host=False):
        super().__init__(("127.0.0.1", 0), None)
        self.idle_seconds, self._rewrites_host = None, rewrites_host
        self.silent, self.websockets = False, 0
        self.origin = f"http://127.0.0.1:{self.server_address[1]}"
        self._open = []
        self.lead_to(url)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.cut()
        self.server_close()

    def lead_to(self, url):
        self._server = urlsplit(url)

    def url(self, url):
        return f"{self.origin}/?{urlsplit(url).query}"

    def cut(self, ends=None):
        for end in ends or list(self._open):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def finish_request(self, client, _):
        address = self._server.hostname, self._server.port
        with suppress(OSError), socket.create_connection(address) as server:
            self._open += [client, server]
            back = threading.Thread(target=self._copy, args=[server, client], daemon=True)
            back.start()
            self._copy(client, server)
            back.join()

    def _copy(self, source, target):
        with suppress(OSError):
            while True:
                if not select.select([source], [], [], self.idle_seconds)[0] and self.idle_seconds:
                    break
                if not (data := source.recv(1 << 16)):
                    break
                self.websockets += data.startswith(b"GET /updates")
                if self._rewrites_host and data.startswith(b"GET "):
                    host = f"\r\nHost: {self._server.netloc}".encode()
                    data = re.sub(rb"\r\nHost: [^\r]*", host, data)
                if not self.silent:
                    target.sendall(data)
        self.cut([source, target])
