"""The flags that change a built graph."""

import click

from ...flowgraphs.loading.changes import FORMS
from .flags import Flag

_GROUP = "Changing the flowgraph"
_HELP = {
    "swap": "Replace a block. TYPE is a Name, module:Name or file.py:Name.",
    "insert": "Add a block just after an output.",
    "set": "Set any parameter of a block.",
    "place": "Move a block to another group.",
    "endpoint": "The address at which two groups meet.",
}


def change_flags(*kinds: str) -> list[click.Parameter]:
    """Make the repeatable flags for the named kinds of change, or for all."""
    return [
        Flag([f"--{kind}"], _GROUP, multiple=True, metavar=FORMS[kind], help=_HELP[kind])
        for kind in kinds or FORMS
    ]
