"""`polarharq keygen`."""

import click

from ...blocks.support.errors import failing_as
from ...blocks.support.outside_values import printable
from ...flowgraphs.runtime.transport.keys import generate_keys


@click.command("keygen")
@click.argument("name", default="polarharq")
def command(name: str) -> None:
    """Write NAME.key, to give to peers, and NAME.key_secret, which only you can read."""
    with failing_as(f"cannot write the keys {name!r}", ValueError):
        public, secret = generate_keys(name)
    print(printable(f"public key, for a peer's --trust: {public}"))
    print(printable(f"secret key, for your own --key:   {secret}"))
