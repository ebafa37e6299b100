"""The Python files that a user's swapped blocks come from, as a value that can travel."""

import atexit
import hashlib
import importlib.util
import modulefinder
import re
import shutil
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from ...blocks.support.text_files import read_text
from ...flowgraphs.loading.changes import Changes

_FILE_IN_CHANGE = re.compile(r"^[^=]*=\s*(.+?\.py)(?=\s*(?:[:@]|$))")
_MODULE_IN_CHANGE = re.compile(r"^[^=]*=\s*([\w.]+)(?<!\.py):")
_lock = threading.Lock()
_in_use: dict[str, tuple["UserFile", Path]] = {}


@dataclass(frozen=True)
class UserFile:
    """A file as it was named, with the text of it and of the modules beside it that it imports."""

    name: str
    sources: tuple[tuple[str, bytes], ...]

    @staticmethod
    def read(name: str) -> "UserFile":
        path = Path(name).expanduser().resolve()
        if not path.is_file():
            raise ValueError(f"there is no file {name!r}")
        finder = modulefinder.ModuleFinder([str(path.parent)])
        with suppress(SyntaxError, ImportError):  # loading the file will say what is wrong
            finder.scan_code(compile(read_text(path), path, "exec"), finder.add_module("__main__"))
        found = {Path(file) for each in finder.modules.values() if (file := vars(each)["__file__"])}
        files = [path, *sorted(found - {path})]
        return UserFile(
            name, tuple((str(file.relative_to(path.parent)), file.read_bytes()) for file in files)
        )

    def digest(self) -> str:
        return hashlib.sha256(repr(self.sources).encode()).hexdigest()

    def make_current(self, folder: Path) -> None:
        """Make this process import this text, if it has imported another under the same name."""
        before, old_folder = _in_use.get(self.name, (self, folder))
        _in_use[self.name] = self, folder
        if (before, old_folder) == (self, folder):
            return
        stale = {str(old_folder / name) for name, _ in before.sources}
        for name, module in list(sys.modules.items()):
            if name != "__main__" and getattr(module, "__dict__", {}).get("__file__") in stale:
                del sys.modules[name]
        if old_folder != folder and str(old_folder) in sys.path:
            sys.path.remove(str(old_folder))


def read_user_files(changes: Changes) -> tuple[UserFile, ...]:
    """The files that the changes name, as they are now."""
    matches = map(_FILE_IN_CHANGE.match, (*changes.swap, *changes.insert))
    files = tuple(map(UserFile.read, dict.fromkeys(match[1] for match in matches if match)))
    for file in files:
        file.make_current(Path(file.name).expanduser().resolve().parent)
    return files


def module_digests(changes: Changes) -> dict[str, str]:
    """Of the installed modules that the changes name. Those do not travel."""
    digests = {}
    for match in filter(None, map(_MODULE_IN_CHANGE.match, (*changes.swap, *changes.insert))):
        with suppress(ImportError, ValueError, OSError):
            if (spec := importlib.util.find_spec(match[1])) and spec.origin:
                digests[match[1]] = hashlib.sha256(Path(spec.origin).read_bytes()).hexdigest()
    return digests


def with_copies(changes: Changes, files: tuple[UserFile, ...]) -> Changes:
    """On another host: write the files out, and return changes that name the copies."""
    copies = {}
    with _lock:
        for file in files:
            folder = _written(file)
            file.make_current(folder)
            copies[file.name] = folder / file.sources[0][0]

    def renamed(text: str) -> str:
        match = _FILE_IN_CHANGE.match(text)
        return (
            f"{text[: match.start(1)]}{copies[match[1]]}{text[match.end(1) :]}" if match else text
        )

    return replace(
        changes, swap=tuple(map(renamed, changes.swap)), insert=tuple(map(renamed, changes.insert))
    )


@cache
def _written(file: UserFile) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="polarharq-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, source in file.sources:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(source)
    return folder
