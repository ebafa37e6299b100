"""Sending a value that holds a user's classes and functions to a process that never saw them.

cloudpickle sends what a script or a notebook defines by value. So it does here with modules that
are not installed, since their files may have changed since the import. A file that the user named,
as in `file.py:Name`, goes as its text, so it may hold things that cannot be pickled.
"""

import io
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, lru_cache, partial
from types import FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle

from ....blocks.modem.modulation import Modulation
from ....blocks.support.errors import describe
from .files import UserFile, file_behind

T = TypeVar("T")
_importing = threading.Lock()  # a Dask worker may have several threads


class CannotBeSent(ValueError):
    """A value cannot be pickled here, or cannot be unpickled in a worker."""


def is_polarharq(module: str) -> bool:
    return module.partition(".")[0] == "polarharq"


def is_library(module: str) -> bool:
    """Say whether a module is installed, and so is not what the user is editing."""
    if is_polarharq(module) or module.partition(".")[0] in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return module != "__main__" and ("site-packages" in file or "dist-packages" in file)


class Portable(Generic[T]):
    """A function that makes a value. In another process, it returns a copy of one made here.

    The value is pickled only once, and each worker unpickles it only once and then keeps it.
    """

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make

    def __call__(self) -> T:
        return self._make()

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_unpickled, *self._pickled)

    @cached_property
    def _pickled(self) -> tuple[Any, bytes]:
        pickler = UserPickler(data := io.BytesIO())
        try:
            pickler.dump(self._make())
        except Exception as error:
            raise CannotBeSent(
                f"the link cannot be sent to workers ({type(error).__name__}: {error}): put your "
                "code in a file and name it as file.py:Name, and open resources in start()"
            ) from None
        return tuple(pickler.files.items()), data.getvalue()


@lru_cache(maxsize=64)
def _unpickled(files: tuple[tuple[str, UserFile], ...], data: bytes) -> Any:
    try:
        with _importing:
            for module, file in files:
                file.import_as(module)
        return pickle.loads(data)
    except Exception as error:
        raise CannotBeSent(f"a worker cannot load the link: {describe(error)}") from None


class UserPickler(cloudpickle.Pickler):
    """A pickler that collects in `files`, by module, the user's files that the value needs."""

    def dump(self, value: Any) -> None:
        self.files: dict[str, UserFile] = {}
        with ExitStack() as self._undo:
            super().dump(value)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Modulation) and not is_polarharq(type(value).__module__):
            return object.__new__, (type(value),), vars(value)  # with its class's own methods
        if isinstance(value, type | FunctionType | ModuleType):
            self._note_module(value.__name__ if isinstance(value, ModuleType) else value.__module__)
        return super().reducer_override(value)

    def _note_module(self, name: str) -> None:
        path = getattr(sys.modules.get(name), "__file__", None) or ""
        if file := file_behind(name or ""):
            self.files[name] = file
        elif path.endswith(".py") and not is_library(name):
            as_text = (p for file in self.files.values() for p in file.paths_in(file.path.parent))
            by_value = cloudpickle.list_registry_pickle_by_value()
            if path not in map(str, as_text) and name not in by_value:
                cloudpickle.register_pickle_by_value(sys.modules[name])
                self._undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
