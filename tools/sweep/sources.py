"""The user's code in a sweep: what must reach the workers, and what a checkpoint pins."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...blocks.coding.families import is_built_in
from ...blocks.coding.scheme import Scheme
from ...blocks.contract.block import Block
from ...blocks.modem.modulation import Modulation
from ...blocks.support.finding import Catalogue
from ...blocks.support.text_files import read_toml
from ...flowgraphs.loading.flowgraphs import flowgraph_file
from .fingerprint import fingerprint, is_library, is_ours, source_digest
from .user_files import UserFile, file_behind

Digests = dict[str, str]
_COMPARED_APART = ("description", "parameters")


class Sources:
    """`files` are the user's, by module. `only_ours` holds until any other code is noted."""

    def __init__(self) -> None:
        self.files: dict[str, UserFile] = {}
        self.only_ours = True
        self._by_path: dict[Path, UserFile] = {}
        self._objects: dict[int, tuple[Any, str]] = {}

    def of_spec(self, spec: Any, catalogue: Catalogue) -> tuple[Digests, Digests]:
        """The digests of the files and of the objects that a block, code or modulation rests on."""
        if not isinstance(spec, str):
            return {}, self.of_object(spec)
        spec = spec.strip()
        where = spec if spec.endswith(".py") else spec.rpartition(":")[0]
        if where.endswith(".py") or "/" in where:
            return {where: self._of_file(Path(where))}, {}
        if not where and spec not in catalogue.built_in():
            where = catalogue.registered().get(spec, "").partition(":")[0]
        if not where or is_ours(where):
            return {}, {}
        self.only_ours = False
        found = catalogue.find(spec)
        digest = None if where == "__main__" else source_digest(where)
        objects = {} if is_library(where) else {spec: self._fingerprint(found)}
        return {where: digest} if digest else {}, objects

    def of_object(self, value: Any) -> Digests:
        """Nothing for a plain value, or for a class of ours."""
        if isinstance(value, list | tuple | dict):
            items = value.values() if isinstance(value, dict) else value
            return {key: digest for item in items for key, digest in self.of_object(item).items()}
        name = label(value)
        if not isinstance(name, str) or isinstance(value, str | os.PathLike):
            return {}
        module = getattr(value, "__module__", None) or type(value).__module__
        if isinstance(value, type) and is_ours(module):
            return {}
        own_code = isinstance(value, Scheme) and not is_built_in(value.family)
        if own_code or callable(value) or not is_library(module):
            self.only_ours = False
        digest = self._fingerprint(value)
        if callable(value) and is_library(module):
            digest += source_digest(module) or ""
        return {name: digest}

    def of_flowgraph(self, target: str | os.PathLike[str], folder: Path = Path()) -> Digests:
        """Of the file, and of those that it names. Call this first: it loads them as they are."""
        path = flowgraph_file(target, folder)
        if path is None or not path.is_file():
            return {}
        if path.suffix.lower() == ".py":
            return {path.name: self._of_file(path)}
        return self._of_toml(path, set())

    def of_block(self, block: Block) -> Digests:
        """Of a file that the block came from, unless another way has led to it."""
        module = type(block).__module__
        self.only_ours &= is_ours(module)
        path = file_behind(module)
        if path is None:
            return {}
        if module not in self.files:
            self.files[module] = UserFile.read(path)
        return {} if path in self._by_path else {path.name: self.files[module].digest()}

    def _of_toml(self, path: Path, seen: set[Path]) -> Digests:
        seen.add(path.resolve())
        table = read_toml(path)
        # Of the tables, so that a comment changes nothing. Parameters are compared by value.
        stated = {key: table[key] for key in table if key.lower() not in _COMPARED_APART}
        digests = {path.name: hashlib.sha256(repr(stated).encode()).hexdigest()}
        for text in _texts({key: table[key] for key in table if key.lower() != "parameters"}):
            named = flowgraph_file(text.replace("$here", str(path.resolve().parent)), path.parent)
            if named is None or not os.path.isfile(named) or named.resolve() in seen:
                continue
            if named.suffix.lower() == ".py":
                digests[f"{path.name}: {text}"] = self._of_file(named)
            elif named.suffix.lower() == ".toml":
                inner = self._of_toml(named, seen)
                digests |= {f"{path.name}: {name}": digest for name, digest in inner.items()}
        return digests

    def _of_file(self, named: Path) -> str:
        path = named.expanduser().resolve()
        if path not in self._by_path:
            file = self._by_path[path] = UserFile.read(named)
            self.files[file.load()] = file
            self.only_ours = False
        return self._by_path[path].digest()

    def _fingerprint(self, value: Any) -> str:
        """Once, before anything runs: running may change a function's global values."""
        if id(value) not in self._objects:
            self._objects[id(value)] = value, fingerprint(value)
        return self._objects[id(value)][1]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value.strip()
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def label(value: Any) -> Any:
    """The value as JSON holds it: itself if it is plain, else its name."""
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
