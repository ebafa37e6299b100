"""One command for two flowgraphs: the ideal link's, and the air link's if samples are named."""

from typing import Any

from ...blocks.contract.parameters import Parameter
from ...flowgraphs.runtime import Flowgraph

_CHOOSING = ("iq_in", "iq_out")


def ideal_or_air(ideal: type[Flowgraph], air: type[Flowgraph], help: str) -> type[Flowgraph]:
    """A class with the parameters of both, whose call makes the one that they choose."""

    class Either(Flowgraph):
        def __new__(cls, **values: Any) -> Any:
            on_air = any(name in values for name in _CHOOSING)
            chosen = air if on_air else ideal
            for name in values.keys() - chosen.parameters.keys():
                relation = "does not go with" if on_air else "needs"
                raise ValueError(f"{_flag(cls.parameters[name])} {relation} --iq-in or --iq-out")
            return chosen(**values)

    Either.__doc__, Either.parameters = help, air.parameters | ideal.parameters
    return Either


def _flag(parameter: Parameter) -> str:
    return parameter.flags[0] if parameter.flags else "--" + parameter.name.replace("_", "-")
