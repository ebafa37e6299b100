"""One command for two flowgraphs: the ideal link's, and the air link's if samples are named."""

from collections.abc import Sequence
from typing import Any

import click

from ...flowgraphs.runtime import Flowgraph
from .running import flowgraph_command

_CHOOSING = ("iq_in", "iq_out")


def ideal_or_air(
    name: str, ideal: type[Flowgraph], air: type[Flowgraph], help: str, examples: Sequence[str]
) -> click.Command:
    """A command with the flags of both flowgraphs, which runs the one that they choose."""

    class Either(Flowgraph):
        def __new__(cls, **values: Any) -> Any:
            on_air = not values.keys().isdisjoint(_CHOOSING)
            chosen = air if on_air else ideal
            if on_air and click.get_current_context().params.get("key"):
                raise ValueError("the air has no keys: anybody can read or forge a burst")
            for odd in values.keys() - chosen.parameters.keys():
                relation = "does not go with" if on_air else "needs"
                raise ValueError(f"{cls.parameters[odd].flag} {relation} --iq-in or --iq-out")
            return chosen(**values)

    Either.__doc__, Either.parameters = help, air.parameters | ideal.parameters
    return flowgraph_command(Either, name, examples=examples)
