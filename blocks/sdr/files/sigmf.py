"""Reading and writing SigMF 1.2 (https://sigmf.org), for captures and recordings alike.

A recording is NAME.sigmf-data, which holds raw samples, and NAME.sigmf-meta, which describes them
in JSON. An archive holds such a pair.
"""

import hashlib
import json
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from importlib.metadata import version
from io import FileIO
from typing import IO, Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from ...support.errors import failing_as
from ...support.limits import brief
from ...support.system import write_all
from .formats import Format, read_pieces

META, DATA = ".sigmf-meta", ".sigmf-data"
# Each ending of an archive, with shutil's name for its kind.
ARCHIVES = {".sigmf": "tar", ".sigmf.gz": "gztar", ".sigmf.xz": "xztar", ".sigmf.zip": "zip"}
ARCHIVE_ERRORS = (EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)

_MOST_METADATA_BYTES = 1 << 28
_DATATYPE = r"^[cr](f32|f64|[iu](8|16|32))(_[lb]e)?$"


class _Global(BaseModel, extra="allow"):
    datatype: str = Field(alias="core:datatype", pattern=_DATATYPE)
    rate: float | None = Field(None, alias="core:sample_rate", gt=0, le=1e12)
    channels: int = Field(1, alias="core:num_channels", ge=1, le=1024)
    dataset: str | None = Field(None, alias="core:dataset")
    offset: int = Field(0, alias="core:offset", ge=0)
    extensions: list[dict[str, Any]] = Field([], alias="core:extensions")
    sha512: str | None = Field(None, alias="core:sha512")


class _Segment(BaseModel):
    start: int = Field(0, alias="core:sample_start", ge=0)
    header_bytes: int = Field(0, alias="core:header_bytes", ge=0, le=1 << 30)


class Metadata(BaseModel):
    """The checked contents of a .sigmf-meta file."""

    fields: _Global = Field(alias="global")
    captures: list[_Segment] | None = None
    annotations: list[dict[str, Any]] | None = None

    @property
    def format(self) -> Format:
        """The format of a sample. A complex channel counts as two."""
        number, _, order = self.fields.datatype[1:].partition("_")
        dtype = np.dtype(f"{'>' if order == 'be' else '<'}{number[0]}{int(number[1:]) // 8}")
        return Format(dtype, self.fields.channels * (2 if self.fields.datatype[0] == "c" else 1))

    def sample_bytes(self, file: IO[bytes]) -> Iterator[bytes]:
        """Yield the data file's bytes, without the header that may precede each capture."""
        done = self.fields.offset
        for segment in (segment for segment in self.captures or [] if segment.header_bytes):
            yield from read_pieces(file, (segment.start - done) * self.format.size)
            file.seek(segment.header_bytes, os.SEEK_CUR)
            done = max(segment.start, done)
        yield from read_pieces(file)


def split_name(path: str) -> tuple[str, str]:
    """Split a path into a recording's name and its ending, which is empty if it is not SigMF's."""
    ending = next((end for end in (META, DATA, *ARCHIVES) if path.lower().endswith(end)), "")
    return path[: len(path) - len(ending)], ending


def validated(model: type[BaseModel], value: object) -> Any:
    """Check JSON against a model. The ValueError names the first wrong key."""
    try:
        return model.model_validate(value)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(": ".join(map(str, (*first["loc"][:3], first["msg"])))) from None


def open_recording(path: str, opened: ExitStack) -> tuple[Metadata, IO[bytes]]:
    """Return the metadata and the open data file of a pair or an archive. Nothing is unpacked."""
    stem, ending = split_name(path)
    stem, open_part = _open_archive(path, opened) if ending in ARCHIVES else (stem, FileIO)
    text = opened.enter_context(open_part(stem + META)).read(_MOST_METADATA_BYTES + 1)
    if len(text) > _MOST_METADATA_BYTES:
        raise ValueError(f"its metadata is larger than {_MOST_METADATA_BYTES >> 20} MiB")
    with failing_as("its metadata is not valid SigMF", ValueError, (ValueError, RecursionError)):
        metadata: Metadata = validated(Metadata, json.loads(text))
    name = os.path.basename(metadata.fields.dataset or stem + DATA)
    with failing_as(f"its samples, {brief(name)}", ValueError, (OSError, KeyError)):
        return metadata, opened.enter_context(open_part(os.path.join(os.path.dirname(stem), name)))


def _open_archive(path: str, opened: ExitStack) -> tuple[str, Callable[[str], Any]]:
    """Return the name of the archive's one recording, and a function that opens a member."""
    open_part: Callable[[str], Any]
    if path.lower().endswith(".zip"):
        zipped = opened.enter_context(zipfile.ZipFile(path))
        names, open_part = zipped.namelist(), zipped.open
    else:
        tar = opened.enter_context(tarfile.open(path))  # noqa: SIM115
        files = {member.name: member for member in tar if member.isfile()}
        names, open_part = list(files), lambda name: tar.extractfile(files[name])
    # macOS adds a file whose name begins with ._ beside each real one.
    found = [name for name in names if name.endswith(META) and "/._" not in f"/{name}"]
    if len(found) != 1:
        raise ValueError(f"it holds {len(found)} recordings, not one: unpack it, and name one")
    return found[0].removesuffix(META), open_part


class SigmfWriter:
    """Writes a new pair of files, with further keys for its `global` and for its one capture.

    The annotations come first in the JSON, so that none has to be kept in memory.
    """

    def __init__(
        self, stem: str, format: Format, fields: Mapping[str, Any], capture: Mapping[str, Any] = {}
    ) -> None:
        self.format, self._digest = format, hashlib.sha512()
        self._fields = {key: value for key, value in fields.items() if value is not None}
        self._captures = [{"core:sample_start": 0, **capture}]
        self._data, self._meta = (FileIO(stem + ending, "x") for ending in (DATA, META))
        self.size, self._meta_end = 0, self._meta.write(b'{"annotations": [')
        self._separator = "\n"

    def write(self, data: bytes, annotation: Mapping[str, Any] | None = None) -> None:
        """Append samples, and the annotation that describes them."""
        write_all(self._data.fileno(), data)
        if annotation:
            text = self._separator + json.dumps(annotation, separators=(",", ":"))
            write_all(self._meta.fileno(), text.encode())
            self._separator = ",\n"
        self._digest.update(data)
        self.size, self._meta_end = self._data.tell(), self._meta.tell()

    def close(self) -> None:
        """Cut off a write that failed in part, and end the metadata."""
        if self._meta.closed:
            return
        dtype, kind = self.format.dtype, "c" if self.format.channels == 2 else "r"
        order = "_le" if dtype.itemsize > 1 else ""
        fields = self._fields | {
            "core:datatype": f"{kind}{dtype.kind}{8 * dtype.itemsize}{order}",
            "core:version": "1.2.0",
            "core:recorder": f"polarharq {version('polarharq')}",
            "core:sha512": self._digest.hexdigest(),
        }
        rest = json.dumps({"captures": self._captures, "global": fields}, indent=1)
        with self._data, self._meta:
            self._data.truncate(self.size)
            self._meta.truncate(self._meta.seek(self._meta_end))
            write_all(self._meta.fileno(), f"\n],{rest.removeprefix('{')}\n".encode())
