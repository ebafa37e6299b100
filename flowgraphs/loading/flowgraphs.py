"""Finding flowgraphs by name or path."""

import importlib
import os
from pathlib import Path

from ...blocks.support.errors import unknown
from ...blocks.support.finding import defined_in, import_file
from ..runtime import Flowgraph

_SHIPPED = Path(__file__).parents[1]


def shipped_flowgraphs() -> dict[str, Path]:
    paths = sorted(_SHIPPED.glob("[a-z]*"))
    return {path.stem: path for path in paths if path.suffix in (".py", ".toml")}


def load_flowgraph(
    target: str | os.PathLike[str], extended_by: tuple[Path, ...] = ()
) -> type[Flowgraph]:
    """Load the flowgraph with this name, or in this file. `FILE.py:Class` picks one of several.

    `extended_by` are the TOML files that led here. A path starts from the last one's folder.
    """
    name, wanted, path = _located(target, extended_by[-1].parent if extended_by else Path())
    shipped = shipped_flowgraphs()
    if not (path.suffix or path.exists()):
        raise ValueError(unknown("flowgraph", name, shipped))
    if path.suffix.lower() == ".py":
        own = name in shipped
        module = importlib.import_module(f"..{name}", __package__) if own else import_file(path)
        return _pick(defined_in(module), name, wanted)
    if path.resolve() in map(Path.resolve, extended_by):
        raise ValueError(f"{path} extends itself")
    from .toml_flowgraph import load_toml

    return load_toml(path, lambda base: load_flowgraph(base, (*extended_by, path)))


def flowgraph_file(target: str | os.PathLike[str], folder: Path = Path()) -> Path | None:
    """Return the user's file that `target` names, or None for a ready flowgraph."""
    name, _, path = _located(target, folder)
    return None if name in shipped_flowgraphs() else path


def _located(target: str | os.PathLike[str], folder: Path) -> tuple[str, str, Path]:
    """Return the name, the class that is asked for, and the file."""
    text = os.fspath(target)
    name, _, wanted = text.rpartition(":") if ".py:" in text else (text, "", "")
    return name, wanted, shipped_flowgraphs().get(name, folder / Path(name).expanduser())


def _pick(defined: dict[str, object], path: str, wanted: str) -> type[Flowgraph]:
    found = {
        name: value
        for name, value in defined.items()
        if isinstance(value, type) and issubclass(value, Flowgraph)
    }
    if wanted and wanted not in found:
        raise ValueError(f"{path} has {unknown('flowgraph', wanted, found)}")
    if not wanted and len(found) != 1:
        hint = f"; pick one, as in {path}:{next(iter(found))}" if found else ""
        raise ValueError(f"{path} defines {len(found)} subclasses of Flowgraph{hint}")
    return found[wanted] if wanted else next(iter(found.values()))
