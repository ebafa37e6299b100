"""A plain array-to-array function as a block."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from .contract import Batch, Block, merges, meta_value, role_of
from .contract.parameters import Parameter
from .harq.scheme_meta import code_of, scheme_of
from .support.errors import RunError

Function = TypeVar("Function", bound=Callable[..., Any])
_ESN0 = "esn0_db"
_FROM_BATCH: dict[str, Callable[[Batch], Any]] = {
    "batch": lambda batch: batch,
    "scheme": scheme_of,
    "code": code_of,
    _ESN0: lambda batch: meta_value(batch, _ESN0, float),
}


class _FunctionBlock(Block):
    """The base of the classes that `function_block` makes."""

    _function: ClassVar[Callable[..., Any]]
    _arguments: ClassVar[tuple[str, ...]]

    def receive(self, port: str, batch: Batch) -> None:
        if not len(batch):
            return
        data = batch.data.view()
        data.flags.writeable = False  # as it is behind a socket, so that all placements agree
        settings = self.settings()
        arguments = {
            name: settings[name] if name in settings else _FROM_BATCH[name](batch)
            for name in self._arguments
        }
        result = type(self)._function(data, **arguments)
        if not isinstance(result, Batch):
            result = batch.replace(self._checked(result, len(batch)))
        if report := self.report():
            result = result.replace(meta={**result.meta, **report})
        self.emit(result, next(iter(self.outputs)))

    @merges(esn0_db="same")
    def report(self) -> dict[str, Any]:
        """Return the Es/N0 of a function in a channel's place, which the receiver is told too."""
        return {_ESN0: getattr(self, _ESN0)} if _ESN0 in self.parameters else {}

    def _checked(self, result: Any, frames: int) -> np.ndarray:
        array = np.asarray(result)
        if array.ndim != 2 or len(array) != frames:
            got = "None" if result is None else f"the shape {array.shape}"
            raise RunError(
                f"{type(self).__name__}() must return an array with a row for each of its "
                f"{frames} frames, not {got}"
            )
        return array


def stateless(function: Function) -> Function:
    """Declare that a function's result for a frame depends on no other frame and no earlier call.

    A sweep may then share a point among its workers. A function that draws from a random
    generator is stateless only if it seeds that from each frame's identity. For a class, write
    `class Name(Block, stateless=True)`.
    """
    if isinstance(function, type):
        raise ValueError(f"for a class, write: class {function.__name__}(..., stateless=True)")
    vars(function)["_stateless"] = True
    return function


def _is_declared_stateless(function: Callable[..., Any]) -> bool:
    if isinstance(function, partial) and _is_declared_stateless(function.func):
        return True
    return isinstance(function, np.ufunc) or getattr(function, "_stateless", None) is True


def function_block(function: Callable[..., Any], like: Block | None = None) -> type[Block]:
    """Make the class of a block that calls `function(data, ...)`, with `like`'s ports and role.

    Arguments named batch, scheme, code or esn0_db come from each batch. Others are parameters.

    >>> def scale(samples, gain=1.0):
    ...     return gain * samples
    >>> Harness(function_block(scale)(gain=3)).process([[1.0, 2.0]]).data.tolist()
    [[3.0, 6.0]]
    """
    name = getattr(function, "__name__", type(function).__name__)
    space: dict[str, Any] = {
        "__doc__": inspect.getdoc(function),
        "__module__": getattr(function, "__module__", None) or type(function).__module__,
    }
    declared: dict[str, Parameter] = {}
    if like is not None:
        if len(like.inputs) != 1 or len(like.outputs) != 1:
            raise ValueError(
                f"the function {name} cannot replace a {type(like).__name__}, which has not just "
                "one input and one output: write a Block"
            )
        space |= {"inputs": like.inputs, "outputs": like.outputs}
        if _ESN0 in like.parameters and [*like.inputs.values()] == [*like.outputs.values()]:
            declared[_ESN0] = like.parameters[_ESN0]
    arguments = _further_arguments(function, name)
    for argument in arguments:
        if argument.name not in _FROM_BATCH:
            known = like.parameters.get(argument.name) if like else None
            declared[argument.name] = Parameter(argument.default, annotation=_kind(argument, known))
    space |= declared | {
        "__annotations__": {key: parameter.annotation for key, parameter in declared.items()},
        "_function": staticmethod(function),
        "_arguments": tuple(argument.name for argument in arguments),
    }
    role = role_of(like) if like else None
    declaration = _is_declared_stateless(function) or None
    return type(name, (_FunctionBlock,), space, role=role, stateless=declaration)


def _further_arguments(function: Callable[..., Any], name: str) -> list[inspect.Parameter]:
    if isinstance(function, np.ufunc):
        return []
    try:
        arguments = list(inspect.signature(function, eval_str=True).parameters.values())
    except (ValueError, NameError) as error:
        raise ValueError(f"the arguments of {name} cannot be told: {error}") from None
    if not arguments:
        raise ValueError(f"the function {name} must take an array as its first argument")
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return [argument for argument in arguments[1:] if argument.kind in named]


def _kind(argument: inspect.Parameter, known: Parameter | None) -> Any:
    """Return the type that text from a flag is read as."""
    if argument.annotation is not argument.empty:
        return argument.annotation
    if argument.default is argument.empty or argument.default is None:
        return known.annotation if known else int | float
    # Whoever writes gain=1 does not mean to forbid 0.5.
    return int | float if type(argument.default) is int else type(argument.default)


def ignores_esn0(block: Block | None) -> bool:
    """Say whether the block is a function in a channel's place that is not given the Es/N0."""
    return isinstance(block, _FunctionBlock) and _ESN0 not in block._arguments
