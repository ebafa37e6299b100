"""A user's Python file with the modules beside it that it imports, as a value that can travel."""

import atexit
import hashlib
import modulefinder
import shutil
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ...blocks.support.finding import import_file
from ...blocks.support.text_files import read_text

_IMPORTED_AT = time.time()
_lock = threading.Lock()
_in_use: dict[str, tuple["UserFile", Path]] = {}


def file_behind(module: str) -> Path | None:
    """The file that was loaded as this module because a user named it, if any."""
    found = sys.modules.get(module) if module.startswith("polarharq_user_") else None
    return Path(found.__file__) if found and found.__file__ else None


@dataclass(frozen=True)
class UserFile:
    """`sources` holds each file's path from the folder, and its text. The named file is first."""

    folder: str
    sources: tuple[tuple[str, bytes], ...]

    @staticmethod
    def read(named: Path) -> "UserFile":
        path = named.expanduser().resolve()
        if not path.is_file():
            raise ValueError(f"there is no file {str(named)!r}")
        finder = modulefinder.ModuleFinder([str(path.parent)])
        with suppress(SyntaxError, ImportError):  # loading the file will say what is wrong
            finder.scan_code(compile(read_text(path), path, "exec"), finder.add_module("__main__"))
        found = {Path(file) for each in finder.modules.values() if (file := vars(each)["__file__"])}
        files = [path, *sorted(found - {path})]
        sources = tuple((str(file.relative_to(path.parent)), file.read_bytes()) for file in files)
        return UserFile(str(path.parent), sources)

    @property
    def paths(self) -> list[Path]:
        return [Path(self.folder, name) for name, _ in self.sources]

    def digest(self) -> str:
        return hashlib.sha256(repr(self.sources).encode()).hexdigest()

    def load(self) -> str:
        """Import the file as it is now, even if it was imported before. Returns the module name."""
        self._forget_other_text(Path(self.folder))
        return import_file(self.paths[0]).__name__

    def load_in_worker(self, module: str) -> None:
        """Import this text under that name, from a copy if this host has no such file."""
        with _lock:
            held, folder = _in_use.get(str(self.paths[0]), (None, Path()))
            if held != self:
                folder = Path(self.folder) if self._is_on_disk() else _copied(self)
            self._forget_other_text(folder)
            sys.modules[module] = import_file(folder / self.sources[0][0])

    def _is_on_disk(self) -> bool:
        with suppress(OSError):
            return [path.read_bytes() for path in self.paths] == [text for _, text in self.sources]
        return False

    def _forget_other_text(self, folder: Path) -> None:
        key = str(self.paths[0])
        before, old_folder = _in_use.get(key, (None, folder))
        _in_use[key] = self, folder
        if (before, old_folder) == (self, folder):
            return
        stale = {old_folder / name for name, _ in (before or self).sources}
        if before is None and all(path.stat().st_mtime < _IMPORTED_AT for path in stale):
            return
        names = set(map(str, stale))
        for name, module in list(sys.modules.items()):
            if name != "__main__" and getattr(module, "__dict__", {}).get("__file__") in names:
                del sys.modules[name]
        if old_folder != folder and str(old_folder) in sys.path:
            sys.path.remove(str(old_folder))


@cache
def _copied(file: UserFile) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="polarharq-")).resolve()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, source in file.sources:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(source)
    return folder
