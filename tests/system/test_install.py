"""The package, installed outside the checkout."""

import json
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = ("blocks", "flowgraphs", "tools")
OFFLINE = ("--quiet", "--no-deps", "--no-build-isolation", "--no-index")


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "checkout"
    for name in SOURCES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


def as_wheel(checkout):
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, "-w", checkout, checkout)
    return next(checkout.glob("*.whl"))


def as_git_url(checkout):
    git = ("git", "-C", checkout, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
        call(*git, *command)
    return f"git+{checkout.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_an_installed_copy_is_whole_and_runs_beside_a_users_own_modules(package, checkout):
    home = checkout.parent / "env"
    venv.create(home, symlinks=True)
    site = next(home.glob("lib/*/site-packages"))
    # The dependencies are borrowed. A path named here is not searched for our editable install.
    borrowed = [path for path in sys.path if path.endswith("-packages")]
    (site / "borrowed.pth").write_text("\n".join(borrowed))
    call(home / "bin/python", "-m", "pip", "install", *OFFLINE, "-I", package(checkout))
    for source in (path for name in SOURCES for path in (checkout / name).rglob("*.*")):
        assert (site / "polarharq" / source.relative_to(checkout)).is_file()
    assert not [name for name in SOURCES if (site / name).exists()]
    shutil.rmtree(checkout)

    for name in SOURCES:
        (home / f"{name}.py").write_text("raise SystemExit('shadowed')")
    where = call(home / "bin/python", "-c", "import polarharq.blocks as b; print(b)", cwd=home)
    assert str(site) in where
    out = call(home / "bin/polarharq", "run", "harq_link", "--blocks", "2000", "--json", cwd=home)
    assert json.loads(out)["throughput"] == pytest.approx(0.597, rel=0.02)
    commit = json.loads(out)["software"]["commit"]
    assert len(commit) == 40 if package is as_git_url else commit is None
