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


def provenance() -> dict[str, Any]:
    """Return the keys `version` and `software` of a result."""
    return {"version": _software()["polarharq"], "software": dict(_software())}


def version_text() -> str:
    """Return what `--version` prints."""
    found = _software()
    return (
        f"polarharq, version {found['polarharq']}\n"
        f"commit {found['commit'] or 'not known'}\n"
        f"Python {found['python']}, numpy {found['numpy']}, numba {found['numba']}"
    )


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
        done = subprocess.run(
            describe, cwd=root, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=10
        )
        return done.stdout.strip() or None
    return None


def _commit_installed() -> str | None:
    """Return the commit that pip noted, if it installed from a git URL."""
    with suppress(ValueError, KeyError, TypeError):
        origin = json.loads(distribution("polarharq").read_text("direct_url.json") or "")
        return str(origin["vcs_info"]["commit_id"])
    return None
