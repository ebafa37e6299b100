"""Sending a value that holds a user's classes and functions to a process that never saw them."""

import io
import pickle
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cached_property, lru_cache
from types import FunctionType, ModuleType
from typing import Any, Generic, TypeVar

import cloudpickle

from ...blocks.coding.scheme import Scheme
from ...blocks.modem.modulation import Modulation
from ...blocks.support.errors import describe
from .fingerprint import is_library, is_ours
from .user_files import UserFile, file_behind

T = TypeVar("T")
Files = Mapping[str, UserFile]  # by the name of the module that each was loaded as


class CannotTravel(ValueError):
    """A value cannot be pickled here, or unpickled there."""


class Parcel(Generic[T]):
    """`open` makes the value afresh here, and unpickles a copy of it in another process.

    A user's file goes as its text. What a script, a notebook or a module that is not installed
    defines goes as it is in memory, which the file may no longer be.
    """

    def __init__(self, make: Callable[[], T], files: Files | None = None) -> None:
        self._make, self._files = make, files or {}

    def open(self) -> T:
        return self._make()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Packed, self._packed

    @cached_property
    def _packed(self) -> tuple[Files, bytes]:
        value = self._make()
        try:
            return _pack(value, self._files, from_memory=True)
        except CannotTravel:  # such a module may still be importable there
            return _pack(value, self._files, from_memory=False)


class _Packed:
    def __init__(self, files: Files, data: bytes) -> None:
        self._files, self._data = files, data

    def open(self) -> Any:
        try:
            for module, file in self._files.items():
                file.load_in_worker(module)
            return pickle.loads(self._data)
        except Exception as error:
            raise CannotTravel(f"a worker cannot load the link: {describe(error)}") from None


def _pack(value: Any, files: Files, *, from_memory: bool) -> tuple[Files, bytes]:
    with ExitStack() as undo:
        pickler = _Pickler(dict(files), undo if from_memory else None)
        try:
            return pickler.files, pickler.dumps(value)
        except CannotTravel:
            raise
        except Exception as error:
            raise CannotTravel(
                f"the link cannot be sent to workers ({type(error).__name__}: {error}): put your "
                "code in a file and name it as file.py:Name, and open resources in start()"
            ) from None


class _Pickler(cloudpickle.Pickler):
    def __init__(self, files: dict[str, UserFile], undo: ExitStack | None) -> None:
        self._buffer = io.BytesIO()
        super().__init__(self._buffer)
        self.files, self._undo = files, undo

    def dumps(self, value: Any) -> bytes:
        self._root = value
        self.dump(value)
        return self._buffer.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Scheme | Modulation) and value is not self._root:
            return _kept, (_Pickler(self.files, self._undo).dumps(value),)
        if isinstance(value, Modulation) and not is_ours(type(value).__module__):
            return object.__new__, (type(value),), vars(value)  # with its class's own methods
        if isinstance(value, ModuleType):
            self._note(value.__name__)
        elif isinstance(value, type | FunctionType):
            self._note(value.__module__ or "__main__")
        return super().reducer_override(value)

    def _note(self, name: str) -> None:
        module = sys.modules.get(name)
        if module is None or name == "__main__" or name in self.files or is_library(name):
            return
        if path := file_behind(name):
            self.files[name] = UserFile.read(path)
            return
        beside = {str(path) for file in self.files.values() for path in file.paths}
        is_python = (file := getattr(module, "__file__", None) or "").endswith(".py")
        by_value = name in cloudpickle.list_registry_pickle_by_value()
        if self._undo and is_python and file not in beside and not by_value:
            cloudpickle.register_pickle_by_value(module)
            self._undo.callback(cloudpickle.unregister_pickle_by_value, module)


@lru_cache(maxsize=64)
def _kept(data: bytes) -> Any:
    """From chunk to chunk, with the decoders and tables that were made for it."""
    return pickle.loads(data)
