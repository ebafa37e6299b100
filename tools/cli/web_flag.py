"""The flag `--web`."""

import click

from ..web.address import ANY_LOCAL_PORT, FORM, WebAddress
from .flags import OptionalValueFlag


def web_flag() -> click.Option:
    """Return the flag, whose value is a WebAddress, or None if it is not given."""

    return OptionalValueFlag(
        ["--web"],
        FORM,
        ANY_LOCAL_PORT,
        metavar="[HOST:PORT]",
        callback=lambda context, flag, text: None if text is None else WebAddress.parse(text),
        help="Serve a live page for a browser, and print its URL.",
    )
