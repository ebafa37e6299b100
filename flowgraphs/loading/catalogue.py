"""Finding a block by what a user calls it, and making one."""

import copy
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ... import blocks
from ...blocks.contract import Block
from ...blocks.support.errors import describe
from ...blocks.support.finding import Catalogue

# What a user calls a block, or the class, function or block itself.
BlockSpec = str | os.PathLike[str] | Block | Callable[..., Any]


def _is_block(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, Block) and value is not Block


def _exported() -> dict[str, str]:
    """Return the built-in blocks by name alone, since importing them all would slow the start."""
    names = {name for name in dir(blocks) if name[0].isupper() and not name.isupper()}
    return {name: f"{blocks.__name__}:{name}" for name in sorted(names)}


BLOCKS = Catalogue("block type", "polarharq.blocks", _exported, _is_block)


def built_in_blocks() -> dict[str, type[Block]]:
    values = {name: getattr(blocks, name) for name in dir(blocks)}
    return {name: value for name, value in values.items() if _is_block(value)}


def block_class(spec: BlockSpec, like: Block | None = None, folder: Path = Path()) -> type[Block]:
    """Return the class that `Name`, `module:Name`, `file.py:Name` or `file.py` stands for.

    A function becomes a block with the ports of `like`. Files are looked for from `folder`.
    """
    is_named = isinstance(spec, str | os.PathLike)
    found: Any = BLOCKS.find(str(spec), folder) if is_named else spec
    if _is_block(found):
        return found
    if isinstance(found, type) or not callable(found):
        raise ValueError(f"{spec!s:.200} is neither a subclass of Block nor a function")
    return blocks.function_block(found, like)


def make_block(
    spec: BlockSpec,
    replaced: Block | None = None,
    values: Mapping[str, Any] | None = None,
    folder: Path = Path(),
) -> Block:
    """Make a block with these values. Its other settings are those of the block it replaces."""
    if isinstance(spec, Block):
        return _copied(spec, values or {})
    cls = block_class(spec, replaced, folder)
    inherited = _inherited(cls, replaced) if replaced else {}
    try:
        return cls(**{**inherited, **(values or {})})
    except ValueError:
        raise
    except Exception as error:
        raise ValueError(f"{cls.__name__} cannot be made: {describe(error)}") from error


def _copied(block: Block, values: Mapping[str, Any]) -> Block:
    """Copy a block, since it may keep state and every graph needs its own."""
    try:
        block = copy.deepcopy(block)
    except Exception as error:
        name = type(block).__name__
        raise ValueError(f"this {name} cannot be copied, so give its class: {error}") from error
    block.configure(**values)
    return block


def _inherited(cls: type[Block], replaced: Block) -> dict[str, Any]:
    """Return the settings of the replaced block that the new class takes too."""
    values = {}
    for name, value in replaced.settings().items():
        old, new = replaced.parameters[name], cls.parameters.get(name)
        # A subclass that gives an inherited parameter a new default means it.
        if new is None or (value == old.default and replace(new, default=old.default) == old):
            continue
        with suppress(ValueError):  # the same name for another thing
            values[name] = new.convert(value)
    return values
