"""Finding the user's code among a sweep's settings, for a checkpoint to record its digests.

No flag is known here by name. Any text that names a Python file counts, and so does any class,
function or object. Text such as `module:Name` counts if its parameter is declared to take a class.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args, get_origin

from ....blocks.contract import Configurable
from ....blocks.support.finding import Catalogue
from ....blocks.support.text_files import read_toml
from ....flowgraphs.loading.flowgraphs import flowgraph_file
from .files import UserFile
from .fingerprint import fingerprint, label
from .pickling import is_polarharq

Digests = dict[str, str]  # by the name that the user knows
_COMPARED_APART = ("description", "parameters")


class UserCode:
    """The digests of one sweep. Each is taken once, since running may change global values."""

    def __init__(self) -> None:
        self._files: dict[Path, str] = {}
        self._objects: dict[int, tuple[Any, str]] = {}  # holds the value, or its id could be reused

    def files_in(self, value: Any, folder: Path = Path(), toml: bool = False) -> Digests:
        """Return the digests of the Python files that the value names, and with `toml` of
        flowgraph files. Call this before loading them: it makes an edited file load anew."""
        digests: Digests = {}
        for text in (label(each) for each in _leaves(value) if isinstance(each, str | os.PathLike)):
            path = flowgraph_file(text.strip().replace("$here", str(folder.resolve())), folder)
            if path is None or not os.path.isfile(path):
                continue
            if path.suffix.lower() == ".py":
                digests[str(path)] = self._python_digest(path.resolve())
            elif toml and path.suffix.lower() == ".toml":
                digests |= self._toml_digests(path)
        return digests

    def objects_in(self, value: Any) -> Digests:
        """Return the digests of the classes, functions and objects that are not polarharq's."""
        digests: Digests = {}
        for each in _leaves(value):
            is_plain = isinstance(each, str | os.PathLike) or not isinstance(label(each), str)
            if not is_plain and not (isinstance(each, type) and is_polarharq(each.__module__)):
                if id(each) not in self._objects:
                    self._objects[id(each)] = each, fingerprint(each)
                digests[label(each)] = self._objects[id(each)][1]
        return digests

    def _python_digest(self, path: Path) -> str:
        if path not in self._files:
            file = UserFile.read(path)
            file.forget_other_text(path.parent)
            self._files[path] = file.digest()
        return self._files[path]

    def _toml_digests(self, path: Path) -> Digests:
        """Digest the tables, so that a comment changes nothing. Parameters are compared apart."""
        if path.resolve() in self._files:
            return {}
        tables = read_toml(path)
        stated = {key: tables[key] for key in tables if key.lower() not in _COMPARED_APART}
        digest = self._files[path.resolve()] = hashlib.sha256(repr(stated).encode()).hexdigest()
        return {str(path): digest} | self.files_in(stated, path.parent, toml=True)


def named_classes(settings: Configurable) -> dict[str, Any]:
    """Load what is given as `file.py:Name` or `module:Name` to parameters that take a `type[...]`.

    A class can be sent to a worker, which might not find what the text names.
    """
    loaded = {}
    for name, value in settings.settings().items():
        bases = tuple(_class_bases(settings.parameters[name].annotation))
        if bases and (classes := _loaded(value, bases)) != value:
            loaded[name] = classes
    return loaded


def _loaded(value: Any, bases: tuple[type, ...]) -> Any:
    def fits(found: Any) -> bool:
        return isinstance(found, type) and issubclass(found, bases) and found not in bases

    if isinstance(value, list):
        return [_loaded(item, bases) for item in value]
    if isinstance(value, str) and (":" in value or ".py" in value):
        with suppress(ValueError):  # the flowgraph will say what is wrong
            return next(filter(fits, [Catalogue("class", "", dict, fits).find(value)]), value)
    return value


def _class_bases(annotation: Any) -> Iterator[type]:
    """Yield each Base that appears as `type[Base]` in an annotation."""
    for argument in get_args(annotation):
        yield from [argument] if get_origin(annotation) is type else _class_bases(argument)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)
    else:
        yield value
