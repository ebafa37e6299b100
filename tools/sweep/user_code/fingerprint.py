"""A digest and a name for a user's class, function or value, equal in every run of their script.

The digest is that of the value's cloudpickle, which holds all the user's code and global values
that the value refers to. What differs from run to run is left out: line numbers, the name of a
notebook's cell, the ids of classes and the order of sets. Such a pickle cannot be loaded.
"""

import hashlib
import os
from collections.abc import Mapping
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

from ....blocks.coding.scheme import Scheme
from ....blocks.modem.modulation import Modulation
from .files import file_behind
from .pickling import UserPickler, is_library

_FUNCTION_STATE = ("__globals__", "__defaults__", "__kwdefaults__", "__closure__")


def fingerprint(value: Any) -> str:
    """Return the digest of a value, and of all the user's code and data that it refers to."""
    digest = hashlib.sha256()
    try:
        _RepeatablePickler(SimpleNamespace(write=digest.update)).dump(value)
    except Exception as error:
        raise ValueError(f"{value!r:.80} cannot be put in a checkpoint: {error}") from None
    return digest.hexdigest()


def label(value: Any) -> Any:
    """Return the value as JSON holds it: itself if it is plain, and otherwise its name."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple | range):
        return [label(item) for item in value]
    if isinstance(value, dict):
        return {str(key): label(item) for key, item in value.items()}
    name = value.name if isinstance(value, Modulation) else getattr(value, "__name__", None)
    return name if isinstance(name, str) else f"{type(value).__name__} #{fingerprint(value)[:8]}"


class _RepeatablePickler(UserPickler):
    """A pickler that writes `tuple(*parts)` in place of anything that would differ between runs."""

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, str):  # or equal texts would differ by whether they are one object
            return ascii(value).encode()
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_exceptiontable
        return sorted(value, key=repr) if isinstance(value, set | frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Scheme):
            return tuple, (value.to_wire(), type(value.full_code))
        if isinstance(value, ModuleType) and not is_library(value.__name__):
            return tuple, (), _defined(vars(value))
        if not isinstance(value, type | FunctionType):
            return self._reduced_object(value)
        if file := file_behind(value.__module__ or ""):
            return tuple, (value.__qualname__, file.digest())
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or len(reduced) == 2:  # a library's, which goes by its name
            return reduced
        arguments, (attributes, state) = reduced[1:3]
        if isinstance(value, type):  # its last two arguments are an id, and None
            return tuple, arguments[:-2], _defined(attributes)
        if is_library(value.__globals__.get("__name__", "")):  # it may wrap one of the user's
            return tuple, (value.__qualname__,), value.__closure__
        return tuple, arguments[:1], [state[name] for name in _FUNCTION_STATE]

    def _reduced_object(self, value: Any) -> Any:
        try:
            if hasattr(value, "__wrapped__"):  # a static method, a cached function, or numba's
                return tuple, (value.__wrapped__,)
            if reducer := self.dispatch_table.get(type(value)):
                return reducer(value)
            return value.__reduce_ex__(4)
        except Exception:  # a lock, an open file or the like
            return tuple, (type(value),)


def _defined(attributes: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Return the attributes of a class or module, without those that Python adds as it is used."""
    return [
        (name, value)
        for name, value in sorted(attributes.items())
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
    ]
