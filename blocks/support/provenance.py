"""Naming the software that made a result, so that a paper can cite the run."""

import json
import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import distribution, version
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).resolve().parents[2]
_VERSION_TEXT = (
    "polarharq, version {polarharq}\ncommit {commit}\nPython {python}, numpy {numpy}, numba {numba}"
)


def provenance() -> dict[str, Any]:
    """Return the keys `version` and `software` of a result."""
    return {"version": _software()["polarharq"], "software": dict(_software())}


def version_text() -> str:
    """Return what `--version` prints."""
    return _VERSION_TEXT.format_map({k: v or "not known" for k, v in _software().items()})


@cache
def _software() -> dict[str, str | None]:
    return {
        "polarharq": version("polarharq"),
        "commit": commit_of(_ROOT) or _commit_installed(),
        "python": platform.python_version(),
        "numpy": version("numpy"),
        "numba": version("numba"),
    }


def commit_of(root: Path) -> str | None:
    """Return the commit of a clone, with "-dirty" if a tracked file differs from it."""
    if not (root / ".git").exists():  # or git would name a repository that lies around an install
        return None
    describe = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    with suppress(OSError, subprocess.SubprocessError):
        quiet = subprocess.DEVNULL
        named = subprocess.check_output(describe, cwd=root, stdin=quiet, stderr=quiet, timeout=10)
        return named.decode().strip()
    return None


def _commit_installed() -> str | None:
    """Return the commit that pip noted, if it installed from a git URL."""
    with suppress(ValueError, KeyError, TypeError):
        origin = json.loads(distribution("polarharq").read_text("direct_url.json") or "")
        return str(origin["vcs_info"]["commit_id"])
    return None
