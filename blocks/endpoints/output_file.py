"""The outputs for received bytes, which ensure that no unfinished file ever looks complete."""

import hashlib
import logging
import os
import stat
from contextlib import ExitStack, suppress
from io import FileIO
from pathlib import Path

from ..support.errors import RunError
from ..support.system import require_posix, try_lock, write_all
from .transfer import STANDARD_STREAM

log = logging.getLogger("polarharq")

# Opened by name, a redirected standard output would be taken for a file to replace.
STANDARD_OUTPUT = (STANDARD_STREAM, "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


def is_stream(path: str) -> bool:
    """Whether the path is standard output, a pipe or a device, which cannot be replaced."""
    return path in STANDARD_OUTPUT or (os.path.exists(path) and not os.path.isfile(path))


def check_writable(path: str) -> None:
    """Raise a ValueError if a file of this name could not be written."""
    if path in STANDARD_OUTPUT:
        return
    if os.path.isdir(path) or not os.path.basename(path):
        raise ValueError(f"cannot write {path!r}: it names a folder, not a file")
    folder = Path(path).resolve().parent
    if not folder.is_dir():
        raise ValueError(f"cannot write {path!r}: there is no folder {str(folder)!r}")
    needed = [] if is_stream(path) else [folder]
    needed += [Path(path)] if os.path.exists(path) else []
    if not all(os.access(each, os.W_OK) for each in needed):
        raise ValueError(f"cannot write {path!r}: permission denied")


class StreamOutput:
    """A pipe or device. What was written cannot be taken back."""

    def __init__(self, path: str) -> None:
        require_posix("receiving a file")
        self._descriptor = os.dup(1) if path in STANDARD_OUTPUT else os.open(path, os.O_WRONLY)
        self.size, self.digest = 0, hashlib.sha256()

    def write(self, data: bytes) -> None:
        self.digest.update(data)
        self.size += len(data)
        write_all(self._descriptor, data)

    def start_over(self) -> None:
        raise RunError("the sender began anew, but what went into a pipe cannot be taken back")

    def commit(self) -> None:
        """Keep what was written. Nothing is left to do, since the reader has every byte."""

    def discard(self) -> None:
        """Drop what was written. That cannot be done, so only the exit status tells the reader."""

    def close(self) -> None:
        os.close(self._descriptor)


class FileOutput(StreamOutput):
    """A hidden partial file, which takes the real name in one step once it is verified."""

    def __init__(self, path: str) -> None:
        require_posix("receiving a file")
        self._path = Path(path).resolve()
        name = os.fsencode(self._path.name)
        if len(name) > 200:  # leave room within the file system's limit on a name
            name = hashlib.sha256(name).hexdigest().encode()
        self._partial: Path | None = self._path.with_name(f".{os.fsdecode(name)}.polarharq-part")
        mode = self._path.stat().st_mode & 0o777 if self._path.exists() else None
        flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
        self._descriptor = os.open(self._partial, flags, 0o666 if mode is None else 0o600)
        with ExitStack() as on_failure:
            on_failure.callback(os.close, self._descriptor)
            _claim(self._descriptor, self._partial, path)
            if mode is not None:
                with suppress(PermissionError):  # not every file system has modes
                    os.fchmod(self._descriptor, mode)
            file = FileIO(self._descriptor, closefd=False)
            self.digest, self.size = hashlib.file_digest(file, "sha256"), file.tell()
            on_failure.pop_all()

    def start_over(self) -> None:
        os.ftruncate(self._descriptor, 0)
        os.lseek(self._descriptor, 0, os.SEEK_SET)
        self.size, self.digest = 0, hashlib.sha256()

    def commit(self) -> None:
        assert self._partial is not None
        os.fsync(self._descriptor)
        self._partial.replace(self._path)
        self._partial = None
        # The sender may delete its copy next, so the new name should survive a power cut too.
        with suppress(OSError), ExitStack() as opened:
            opened.callback(os.close, folder := os.open(self._path.parent, os.O_RDONLY))
            os.fsync(folder)

    def discard(self) -> None:
        if self._partial is not None:
            self._partial.unlink(missing_ok=True)
            self._partial = None

    def close(self) -> None:
        kept = os.fstat(self._descriptor).st_size
        if not kept:
            self.discard()
        elif self._partial is not None:
            advice = "run both commands again to resume, or delete it; OFDM always begins anew"
            log.warning("kept %s bytes in %r: %s", f"{kept:,}", str(self._partial), advice)
        super().close()


def _claim(descriptor: int, partial: Path, name: str) -> None:
    """Lock the partial file, if writing to it can harm no other file."""
    status = os.fstat(descriptor)
    planted = status.st_uid != os.geteuid() and partial.parent.stat().st_mode & stat.S_ISVTX
    if not stat.S_ISREG(status.st_mode) or status.st_nlink > 1 or planted:
        raise RunError(f"{str(partial)!r} is in the way, and is not a partial file of yours")
    with suppress(FileNotFoundError):  # its last holder may have just renamed it
        if try_lock(descriptor) is not False and os.path.samestat(status, partial.lstat()):
            return
    raise RunError(f"another receiver is writing {name!r}")
