"""A digest of a user's class, function or value that is the same in every run of their script.

A pickle will not do: it holds line numbers, the name of a notebook's cell, and random ids.
"""

import hashlib
import site
import sys
import sysconfig
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ...blocks.coding.scheme import Scheme


def is_ours(module: str) -> bool:
    return module.partition(".")[0] == "polarharq"


def is_library(module: str) -> bool:
    """Whether a module is installed, and so is not what the user is editing."""
    package = module.partition(".")[0]
    if package == "__main__":
        return False
    if is_ours(package) or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    return file is not None and file.startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    own = sysconfig.get_path("purelib"), sysconfig.get_path("platlib")
    return *own, *site.getsitepackages(), site.getusersitepackages()


def fingerprint(value: Any) -> str:
    """Of the value, and of all the user's code and global values that it refers to."""
    try:
        return _Walk().digest(value)
    except RecursionError:
        raise ValueError(f"{value!r:.80} refers to too much to be put in a checkpoint") from None


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, str]] = {}  # holds the value, or its id could be reused

    def digest(self, value: Any) -> str:
        if value is None or isinstance(value, int | float | complex | str):
            return repr(value)
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            parts = [type(value).__name__, *map(self.digest, self._parts(value))]
            self._seen[id(value)] = value, hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if isinstance(value, ModuleType):
            return [value.__name__ if is_library(value.__name__) else None]
        if isinstance(value, type | FunctionType) and _is_published(value):
            return [value.__module__, value.__qualname__]
        if isinstance(value, type):
            return [value.__bases__, sorted(filter(_is_declared, vars(value).items()))]
        if isinstance(value, FunctionType):
            return _function_parts(value)
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_argcount
            return [value.co_code, value.co_consts, value.co_exceptiontable, names]
        return _object_parts(value)


def _is_published(value: Any) -> bool:
    """A function made inside a library's, as by a decorator, may hold one of the user's."""
    inner = "<locals>" in value.__qualname__ or hasattr(value, "__wrapped__")
    return is_library(value.__module__ or "") and not (inner and isinstance(value, FunctionType))


def _is_declared(attribute: tuple[str, Any]) -> bool:
    """Python adds attributes to a class as it is used."""
    name, value = attribute
    return isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))


def _function_parts(function: FunctionType) -> list[Any]:
    cells = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            cells.append(cell.cell_contents)
    if is_library(function.__globals__.get("__name__", "")):
        return [function.__qualname__, cells]
    names = sorted(_names(function.__code__))
    used = _used(function.__globals__, names)
    for value in [*cells, *(value for _, value in used)]:
        used += _used_of_module(value, names, set())
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used]


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _used(space: dict[str, Any], names: list[str]) -> list[tuple[str, Any]]:
    return [(name, space[name]) for name in names if name in space and not name.startswith("__")]


def _used_of_module(value: Any, names: list[str], seen: set[str]) -> list[tuple[str, Any]]:
    """What `helpers.name` may stand for, where `helpers` is a module of the user's."""
    if not isinstance(value, ModuleType) or value.__name__ in seen or is_library(value.__name__):
        return []
    seen.add(value.__name__)
    used = _used(vars(value), names)
    return used + [more for _, each in used for more in _used_of_module(each, names, seen)]


def _object_parts(value: Any) -> list[Any]:
    if isinstance(value, Scheme):
        return [value.to_wire(), type(value.full_code)]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, cached_property):
        return [value.func]
    with suppress(Exception):
        if hasattr(value, "__wrapped__"):  # a static method, a cached function, or one of numba's
            return [value.__wrapped__]
    with suppress(Exception):
        if hasattr(value, "__array__") and not (array := np.asarray(value)).dtype.hasobject:
            return [str(array.dtype), array.shape, array.tobytes()]
    with suppress(Exception):
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
    return [type(value)]  # a lock, an open file or the like


def source_digest(module: str) -> str | None:
    """Of the file of an imported module."""
    with suppress(OSError, TypeError, KeyError):
        return hashlib.sha256(Path(vars(sys.modules[module])["__file__"]).read_bytes()).hexdigest()
    return None
