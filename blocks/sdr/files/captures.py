"""Opening a file of samples that any recorder may have written, to read it from start to end."""

import json
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from ...endpoints.transfer import STANDARD_STREAM
from ...support.limits import brief, checked_float, checked_int
from . import wav
from .formats import Format, raw_format

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_ARCHIVES = (ARCHIVE, ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MOST_METADATA_BYTES = 1 << 28
_FAULTS = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def is_described(path: str) -> bool:
    """Whether such a file states its own format and rate."""
    return path.lower().endswith((".wav", META, DATA, *_ARCHIVES)) or _is_sigmf_stem(path)


class Capture:
    """A file of samples with its `format`, and its `rate` if it states one.

    It is never held in memory. Any fault is a ValueError that names the file.
    """

    format: Format

    def __init__(self, path: str, format_name: str | None = None) -> None:
        self.path = path
        self.rate: float | None = None
        self._left: int | None = None
        self._rest = b""
        self._opened = ExitStack()
        try:
            self._guarded(lambda: self._open(format_name))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._opened.close()

    def read(self, count: int) -> np.ndarray | None:
        """Up to `count` samples as complex64, or None at the end."""
        wanted = count * self.format.size
        wanted = wanted if self._left is None else min(wanted, self._left)
        data = self._guarded(lambda: self.file.read(wanted))
        if not data:
            return None
        if self._left is not None:
            self._left -= len(data)
        data = self._rest + data
        whole = len(data) - len(data) % self.format.size
        self._rest = data[whole:]
        return self.format.decode(memoryview(data)[:whole])

    def _guarded(self, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except _FAULTS as error:
            name = getattr(error, "filename", None) or self.path
            cause = getattr(error, "strerror", None) or f"the archive is damaged ({error})"
            raise ValueError(f"cannot read {name!r}: {cause}") from None

    def _open(self, format_name: str | None) -> None:
        path, lower = self.path, self.path.lower()
        if not is_described(path):
            self.format = raw_format(path, format_name)
            self.file = self._open_file(path)
            return
        if format_name:
            raise ValueError(f"{path!r} states its own format: leave --iq-format out")
        try:
            if lower.endswith(".wav"):
                self.file = self._opened.enter_context(open(path, "rb"))  # noqa: SIM115
                self.format, self.rate, self._left = wav.read_header(self.file)
            elif lower.endswith(_ARCHIVES):
                self._open_archive()
            else:
                self._open_sigmf(
                    path if _is_sigmf_stem(path) else path[: -len(META)], self._open_file
                )
        except ValueError as error:
            raise ValueError(f"cannot read {path!r}: {error}") from None

    def _open_file(self, path: str) -> IO[bytes]:
        standard = path == STANDARD_STREAM
        return self._opened.enter_context(
            open(0 if standard else path, "rb", 0, closefd=not standard)
        )

    def _open_archive(self) -> None:
        """Members are read where they lie: nothing is unpacked."""
        opener: Callable[[str], Any]
        if self.path.lower().endswith(".zip"):
            zipped = self._opened.enter_context(zipfile.ZipFile(self.path))
            names, opener = zipped.namelist(), zipped.open
        else:
            tar = self._opened.enter_context(tarfile.open(self.path))  # noqa: SIM115
            names, opener = [member.name for member in tar if member.isfile()], tar.extractfile
        stems = [
            name.removesuffix(META)
            for name in names
            if name.endswith(META) and not os.path.basename(name).startswith("._")  # macOS's
        ]
        if len(stems) != 1:
            raise ValueError(f"it holds {len(stems)} recordings, not one: unpack it, and name one")

        def member(name: str) -> IO[bytes]:
            if name not in names:
                raise ValueError(f"it lacks {brief(name)}")
            file: Any = opener(name)
            return self._opened.enter_context(file)

        self._open_sigmf(stems[0], member)

    def _open_sigmf(self, stem: str, opener: Callable[[str], IO[bytes]]) -> None:
        try:
            metadata = json.loads(opener(stem + META).read(_MOST_METADATA_BYTES))
            fields = metadata["global"]
            datatype, rate = fields["core:datatype"], fields.get("core:sample_rate")
            skipped = (metadata.get("captures") or [{}])[0].get("core:header_bytes", 0)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise ValueError("its metadata is not SigMF with a core:datatype") from None
        format = Format.of_sigmf(datatype)
        if format is None or fields.get("core:num_channels", 1) != 1:
            raise ValueError(f"we read one channel of complex samples, not of {brief(datatype)}")
        self.format = format
        self.rate = None if rate is None else checked_float("its sample rate", rate, 1, 1e10)
        dataset = fields.get("core:dataset")
        beside = os.path.join(os.path.dirname(stem), os.path.basename(str(dataset)))
        self.file = opener(beside if dataset else stem + DATA)
        self.file.seek(checked_int("its header_bytes", skipped, 0, 1 << 30))


def _is_sigmf_stem(path: str) -> bool:
    return not os.path.exists(path) and os.path.exists(path + META)
