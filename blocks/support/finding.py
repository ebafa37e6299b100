"""Finding a block, a code or a modulation by what a user calls it."""

import hashlib
import importlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import describe, unknown
from .text_files import read_text


@dataclass(frozen=True)
class Catalogue:
    """Finds things of one kind. `built_in` and the entry points of `group` name those known."""

    noun: str
    group: str
    built_in: Callable[[], Mapping[str, str]]
    is_one: Callable[[Any], bool]

    def registered(self) -> dict[str, str]:
        """Return the `module:Name` of each that another package has registered."""
        from importlib.metadata import entry_points

        points = entry_points(group=self.group)
        return {point.name: f"{point.module}:{point.attr}" for point in points}

    def find(self, spec: str, folder: Path = Path()) -> Any:
        """Load `Name`, `module:Name`, `file.py:Name` or `file.py`. Paths start from `folder`."""
        spec = spec.strip()
        if spec.endswith(".py"):
            return self._only(import_file(folder / Path(spec).expanduser()), spec)
        where, colon, name = spec.rpartition(":")
        if not colon:
            known = self.built_in()
            known = known if spec in known else {**self.registered(), **known}
            if spec not in known:
                raise ValueError(unknown(self.noun, spec, known))
            return self.find(known[spec], folder)
        is_file = where.endswith(".py") or "/" in where
        path = folder / Path(where).expanduser()
        found: Any = import_file(path) if is_file else _import(where, name)
        for part in name.split("."):
            if not hasattr(found, part):
                names = [k for k in dir(found) if k[0] != "_" and callable(vars(found).get(k))]
                raise ValueError(f"{where} has {unknown('class or function', part, names)}")
            found = getattr(found, part)
        return found

    def _only(self, module: ModuleType, path: str) -> Any:
        """Return the one thing of this kind that a user's file defines."""
        own = {name: value for name, value in defined_in(module).items() if name[0] != "_"}
        found = [name for name, value in own.items() if self.is_one(value)] or list(own)
        if len(found) != 1:
            hint = f"; pick one, as in {path}:{found[0]}" if found else ""
            raise ValueError(f"{path} defines {len(found)} classes or functions{hint}")
        return own[found[0]]


def _import(module: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == module:
            hint = f"for a file, write {module}.py:{name}"
            raise ValueError(f"no module {module!r} is installed; {hint}") from None
        raise ValueError(f"the module {module!r} cannot be loaded: {describe(error)}") from error


def import_file(path: Path) -> ModuleType:
    """Run a user's Python file once, as a module that can import the files beside it."""
    if not path.is_file():
        raise ValueError(f"there is no file {str(path)!r}")
    resolved = path.resolve()
    # Named after the whole path, so that a user's blocks.py or json.py shadows nothing.
    name = "polarharq_user_" + hashlib.sha256(bytes(resolved)).hexdigest()[:12]
    if name in sys.modules:
        return sys.modules[name]
    source = read_text(path)
    if str(resolved.parent) not in sys.path:
        sys.path.append(str(resolved.parent))
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(resolved)
    try:
        exec(compile(source, resolved, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        cause = f"SyntaxError: {error}" if isinstance(error, SyntaxError) else describe(error)
        raise ValueError(f"{path} cannot be loaded: {cause}") from error
    return module


def defined_in(module: ModuleType) -> dict[str, Any]:
    """Return the classes and functions that a module defines rather than imports."""
    callables = {name: value for name, value in vars(module).items() if callable(value)}
    return {n: v for n, v in callables.items() if getattr(v, "__module__", None) == module.__name__}
