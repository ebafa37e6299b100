"""The flags of the live page."""

import click

from ..web.address import ANY_LOCAL_PORT, FORM, WebAddress
from .flags import KEYS, Flag, OptionalValueFlag


def web_flags() -> list[click.Parameter]:
    """Return `--web`, whose value is a WebAddress or None, and `--web-origin`."""
    web = OptionalValueFlag(
        ["--web"],
        FORM,
        ANY_LOCAL_PORT,
        metavar="[HOST:PORT]",
        callback=lambda context, flag, text: None if text is None else WebAddress.parse(text),
        help="Serve a live page for a browser, and print its URL.",
    )
    help = "Let the live page be opened at this URL of a proxy."
    return [web, Flag(["--web-origin"], KEYS, multiple=True, metavar="URL", help=help)]
