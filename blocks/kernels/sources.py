"""The source files that a kernel may take code or constants from, found without running them."""

import ast
import functools
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

_OUR_PACKAGE = __name__.partition(".")[0]
_FOLDERS_OF_LIBRARIES = {"site-packages", "dist-packages"}
_DEFINITION = re.compile(rb"^(?:def |class |@)", re.MULTILINE)


@functools.cache
def source_digests(path: Path, module: str) -> list[str]:
    """Return digests of a module and of all that it imports, or none if a source is unreadable.

    Installed libraries are left out, but for ours and the one that the module belongs to.
    """
    packages = frozenset({_OUR_PACKAGE, module.partition(".")[0]})
    digests: dict[Path, str] = {}
    waiting = [path]
    try:
        while waiting:
            if (file := waiting.pop()) not in digests:
                digests[file] = _read(file)[0]
                waiting += _imported_by(file, packages)
    except (OSError, SyntaxError):
        return []
    return sorted(f"{file.name} {digest}" for file, digest in digests.items())


@functools.cache
def _read(path: Path) -> tuple[str, list[ast.Import | ast.ImportFrom]]:
    source = path.read_bytes()
    return hashlib.sha256(source).hexdigest(), list(_imports(_statements(source)))


def _statements(source: bytes) -> list[ast.stmt]:
    """Parse a file's statements up to its last import. Parsing all would slow every start."""
    if after := _DEFINITION.search(source, max(source.rfind(b"import"), 0)):
        with suppress(SyntaxError):  # the cut fell inside a string, or after a decorator
            return ast.parse(source[: after.start()]).body
    return ast.parse(source).body


def _imports(statements: Iterable[ast.AST]) -> Iterator[ast.Import | ast.ImportFrom]:
    """Yield every import, also inside functions, but none that only a type checker follows."""
    for node in statements:
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield node
        elif isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING":
            yield from _imports(node.orelse)
        else:
            for part in ("body", "orelse", "handlers", "finalbody", "cases"):
                yield from _imports(getattr(node, part, ()))


@functools.cache
def _imported_by(path: Path, packages: frozenset[str]) -> list[Path]:
    return [file for node in _read(path)[1] for file in _files_of(node, path, packages)]


def _files_of(
    node: ast.Import | ast.ImportFrom, importer: Path, packages: frozenset[str]
) -> Iterator[Path]:
    """Yield the source files that one import statement may load."""
    names = [alias.name for alias in node.names]
    if isinstance(node, ast.Import):
        stems = [stem for name in names for stem in _stems(name, packages)]
        names = ["*"]
    elif node.level:
        stems = [importer.parents[node.level - 1].joinpath(*(node.module or "").split("."))]
    else:
        stems = _stems(node.module or "", packages)
    for stem in stems:
        for module in (stem, *(stem / name for name in names)):
            yield from filter(os.path.isfile, (Path(f"{module}.py"), module / "__init__.py"))
            yield from _exports(module, names if module == stem else ["*"], packages)


def _exports(package: Path, names: list[str], packages: frozenset[str]) -> Iterator[Path]:
    """Yield the files behind these names of a lazy package, which lists its exports in a stub."""
    if (stub := package / "__init__.pyi").is_file():
        for export in _read(stub)[1]:
            if {"*", *(alias.asname or alias.name for alias in export.names)} & {*names}:
                yield from _files_of(export, stub, packages)


def _stems(module: str, packages: frozenset[str]) -> list[Path]:
    """Return the paths, without `.py`, at which a module that is named in full may lie."""
    parts = module.split(".")
    depth = 2 if parts[0] == _OUR_PACKAGE else 1  # a namespace, whose folders may lie apart
    if parts[0] in sys.stdlib_module_names:
        return []
    try:
        spec = importlib.util.find_spec(".".join(parts[:depth]))
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    roots = folders or [Path(spec.origin or "unknown").with_suffix("")]
    return [
        root.joinpath(*parts[depth:])
        for root in roots
        if parts[0] in packages or not _FOLDERS_OF_LIBRARIES & set(root.parts)
    ]
