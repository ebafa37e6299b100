"""The flag `--web`."""

import click

from ..web.address import ANY_LOCAL_PORT, FORM, WebAddress
from ..web.process import require_extra
from .flags import OptionalValueFlag


def web_flag() -> click.Option:
    """Its value is a WebAddress, or None if it is not given."""

    def convert(
        context: click.Context, flag: click.Parameter, text: str | None
    ) -> WebAddress | None:
        if text is None:
            return None
        require_extra()
        return WebAddress.parse(text)

    return OptionalValueFlag(
        ["--web"],
        FORM,
        ANY_LOCAL_PORT,
        metavar="[HOST:PORT]",
        callback=convert,
        help="Serve a live page for a browser, and print its URL.",
    )
