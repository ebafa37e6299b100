"""The address at which the page is served."""

import ipaddress
import re
import socket
from importlib.util import find_spec
from typing import NamedTuple

from ...blocks.support.errors import RunError

ANY_LOCAL_PORT = "127.0.0.1:0"
FORM = re.compile(r"(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.-]*):(?P<port>[0-9]{1,5})", re.ASCII)
_ORIGIN = re.compile(r"(https?)://(\[[0-9a-f:.]+\]|[\w.-]+)(:[0-9]{1,5})?(?:[/?].*)?", re.ASCII)


def parse_origin(url: str) -> str:
    """Return the `Origin` header that a browser sends for a page at this URL."""
    if not (match := _ORIGIN.fullmatch(url.strip().lower())):
        raise ValueError(f"--web-origin takes a URL such as https://lab.example:8443, not {url!r}")
    scheme, host, port = match.groups("")
    return f"{scheme}://{host}{port}".removesuffix(":443" if scheme == "https" else ":80")


class WebAddress(NamedTuple):
    host: str
    port: int  # 0 for any that is free

    @classmethod
    def parse(cls, text: str) -> "WebAddress":
        """Read the value of --web, which is refused if the page's libraries are missing."""
        if not (find_spec("bokeh") and find_spec("tornado")):
            raise ValueError("--web needs Bokeh: pip install 'polarharq[web]'")
        match = FORM.fullmatch(text)
        if not match or int(match["port"]) > 65535:
            raise ValueError(f"--web takes HOST:PORT, such as 127.0.0.1:8080, not {text!r}")
        return cls(match["host"].strip("[]") or "127.0.0.1", int(match["port"]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def listen(self, insecure: bool) -> socket.socket:
        """Return a listening socket. Unless `insecure`, its IP address must be a loopback one."""
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
            family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            if not (insecure or ipaddress.ip_address(place[0]).is_loopback):
                raise ValueError(
                    f"other hosts could reach the page at {self}, and it is not encrypted: "
                    "use 127.0.0.1 with `ssh -L`, or give --insecure"
                )
            return socket.create_server(place, family=family)
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise RunError(f"cannot serve the page on {self}: {cause}") from None

    def seen_from_outside(self, listener: socket.socket) -> "WebAddress":
        """Return the address to type into a browser."""
        number, port = listener.getsockname()[:2]
        everywhere = ipaddress.ip_address(number).is_unspecified
        return WebAddress(socket.gethostname() if everywhere else self.host, port)
