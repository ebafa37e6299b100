"""Text files as people save them: any Unicode encoding, any line ending, typographic signs."""

import contextlib
import os
import re
import shutil
import tomllib
import uuid
from pathlib import Path
from typing import Any

from .errors import failing_as
from .limits import MAX_TEXT_BYTES, brief

UNREADABLE = "\ufffd"
# UTF-32's marks come first, since one of them starts with one of UTF-16's.
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_PLAIN_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None}
)
_TOML_STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#[^\n]*)''', re.S
)


def read_text(path: str | os.PathLike[str], any_code_page: bool = False) -> str:
    """Read text, with "\\n" line ends and no byte-order mark. Any failure is a ValueError.

    With `any_code_page`, what is not UTF-8 becomes UNREADABLE, for files of which we need only
    the numbers.
    """
    with failing_as(f"{path}: cannot be read", ValueError), open(path, "rb") as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError(f"{path}: larger than the limit of {MAX_TEXT_BYTES >> 20} MiB")
    encoding = _encoding(data)
    errors = "replace" if any_code_page and encoding == "utf-8" else "strict"
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding).count("\n") + 1
        cause = f"line {line} is not {encoding.upper()} text"
        raise ValueError(f"{path}: {cause}; save the file as UTF-8") from None
    if "\0" in text:
        raise ValueError(f"{path}: not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a TOML file. Outside strings, a Unicode minus or space counts as the plain one."""
    parts = _TOML_STRING_OR_COMMENT.split(read_text(path))
    parts[::2] = map(plain_signs, parts[::2])
    text = "".join(parts)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"{path}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{path}: not valid TOML: {error}{_quoted_line(text, error)}") from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 so that the file is either whole or as it was. Any failure is a ValueError."""
    with failing_as(f"{path}: cannot be written", ValueError):
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or device stays one
            Path(path).write_bytes(text.encode())
        else:
            _replace(Path(os.path.realpath(path)), text.encode())


def plain_signs(text: str) -> str:
    """Replace the minus signs and spaces of word processors with plain ones."""
    return text.translate(_PLAIN_SIGNS)


def _encoding(data: bytes) -> str:
    for encoding in _MARKED:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    # With no mark, UTF-16 shows by the zero half of its first character, which is ASCII.
    if len(data) >= 2 and data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def _quoted_line(text: str, error: ValueError) -> str:
    """Quote the line that tomllib's message names, since it shows the key."""
    where = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
    hint = "; use straight quotes" if re.search("[\u2018\u2019\u201c\u201d]", line) else ""
    return f": {brief(line.strip())}{hint}"


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
