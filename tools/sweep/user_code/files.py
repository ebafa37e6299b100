"""A user's Python file, with the modules beside it that it imports, as a value that can be sent.

A worker imports the very text that the sweep began with: from the file if its host has that text,
and otherwise from a temporary copy.
"""

import atexit
import hashlib
import modulefinder
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ....blocks.support.finding import import_file
from ....blocks.support.text_files import read_text

_STARTED_AT = time.time()
_in_use: dict[Path, tuple["UserFile", Path]] = {}  # with the folder that each is imported from


@dataclass(frozen=True)
class UserFile:
    """The file at `path`. `sources` holds its name and text, and then those of its imports."""

    path: Path
    sources: tuple[tuple[str, bytes], ...]

    @staticmethod
    def read(path: Path) -> "UserFile":
        finder = modulefinder.ModuleFinder([str(path.parent)])
        with suppress(SyntaxError, ImportError):  # loading the file will say what is wrong
            finder.scan_code(compile(read_text(path), path, "exec"), finder.add_module("__main__"))
        found = {Path(file) for each in finder.modules.values() if (file := vars(each)["__file__"])}
        files = [path, *sorted(found - {path})]
        sources = tuple((str(file.relative_to(path.parent)), file.read_bytes()) for file in files)
        return UserFile(path, sources)

    def paths_in(self, folder: Path) -> list[Path]:
        return [folder / name for name, _ in self.sources]

    def digest(self) -> str:
        return hashlib.sha256(repr(self.sources).encode()).hexdigest()

    def import_as(self, module: str) -> None:
        """Import this text in a worker, under the name that the sweep's process gave it."""
        is_on_disk = self.path.is_file() and UserFile.read(self.path) == self
        folder = self.path.parent if is_on_disk else _temporary_copy(self)
        self.forget_other_text(folder)
        sys.modules[module] = import_file(folder / self.path.name)

    def forget_other_text(self, folder: Path) -> None:
        """Unload what was imported from another text, so that the next import reads `folder`."""
        before, old_folder = _in_use.get(self.path, (None, folder))
        _in_use[self.path] = self, folder
        stale = (before or self).paths_in(old_folder)
        is_old = before is None and all(path.stat().st_mtime < _STARTED_AT for path in stale)
        if is_old or (before, old_folder) == (self, folder):
            return
        names = set(map(str, stale))
        for name, module in list(sys.modules.items()):
            if name != "__main__" and getattr(module, "__dict__", {}).get("__file__") in names:
                del sys.modules[name]
        if old_folder != folder and str(old_folder) in sys.path:
            sys.path.remove(str(old_folder))


def file_behind(module: str) -> UserFile | None:
    """Return the file that was loaded as this module because a user named it, if any."""
    if not module.startswith("polarharq_user_") or module not in sys.modules:
        return None
    path = Path(vars(sys.modules[module])["__file__"])
    return _in_use[path][0] if path in _in_use else UserFile.read(path)


@cache
def _temporary_copy(file: UserFile) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="polarharq-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, source in file.sources:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(source)
    return folder
