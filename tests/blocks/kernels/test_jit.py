import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from polarharq.blocks.kernels import jit, sources
from polarharq.blocks.support.cache_folder import cache_dir
from support.programs import polarharq

KERNEL = """
from polarharq.blocks.kernels.jit import kernel

from .constants import STEP

@kernel
def advance(x):
    return x + STEP
"""
REPORT = "from package.code import advance; print(advance(1), len(advance.stats.cache_hits))"

DIGEST = """
import hashlib, numpy as np
from polarharq.blocks.coding import Crc, SCDecoder
from support.random_frames import random_code, transmit
code = random_code(np.random.default_rng(1), 300)
bits, llr = transmit(code, -4.0, 35)
llr[0, :3] = np.nan, np.inf, -np.inf
word = Crc().append(code.encode(bits))
decoded = [SCDecoder(code, precision).decode(llr) for precision in ("int8", "float32")]
for part in bits, llr, word, Crc().check(word), *decoded:
    print(hashlib.sha256(part.tobytes()).hexdigest())
"""


class Package:
    """A small package with one kernel, run in processes of its own."""

    def __init__(self, root):
        self.folder, self.cache = root / "package", root / "cache"
        self.folder.mkdir()
        (self.folder / "code.py").write_text(KERNEL)
        (self.folder / "constants.py").write_text("STEP = 1")

    def start(self, **variables):
        return subprocess.Popen(
            [sys.executable, "-B", "-W", "error", "-c", REPORT],
            cwd=self.folder.parent,
            env=os.environ | {"POLARHARQ_CACHE_DIR": str(self.cache)} | variables,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, **variables):
        """The kernel's result, and 1 if it came from the cache."""
        return self.start(**variables).communicate()[0].split()


@pytest.fixture
def package(tmp_path):
    return Package(tmp_path)


def test_four_processes_on_a_cold_cache_leave_one_good_file(package):
    processes = [package.start() for _ in range(4)]
    assert [process.communicate()[0].split()[:1] for process in processes] == [["2"]] * 4
    assert len(list(package.cache.glob("kernels/*"))) == 1
    assert package.run() == ["2", "1"]


def test_an_upgrade_of_an_imported_module_is_noticed_and_no_other(package):
    assert package.run() == ["2", "0"]
    (package.folder / "unrelated.py").write_text("STEP = 9")
    assert package.run() == ["2", "1"]
    constants = package.folder / "constants.py"
    before = constants.stat()
    constants.write_text("STEP = 5")
    os.utime(constants, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert package.run() == ["6", "0"]


def test_a_change_in_a_helper_of_another_folder_is_noticed(package):
    helper = package.folder.parent / "elsewhere" / "deep" / "helper.py"
    helper.parent.mkdir(parents=True)
    (package.folder / "constants.py").write_text(
        "def step():\n    from elsewhere.deep.helper import STEP\n    return STEP\nSTEP = step()"
    )
    for step in (1, 5):
        helper.write_text(f"STEP = {step}")
        assert package.run() == [str(1 + step), "0"]


@pytest.mark.parametrize(
    ("statement", "follows"),
    [
        ("from ..far.helper import X", True),
        ("from ..far import helper", True),
        ("from ..far import X", True),  # through the stub of a lazy package
        ("from .. import far", True),
        ("from {top}.far.helper import X", True),
        ("import {top}.far.helper", True),
        ("import {top}.far as far", True),
        ("class A:\n def f(self):\n  from ..far.helper import X", True),
        ("try:\n import absent\nexcept ImportError:\n from ..far.helper import X", True),
        ("from ..far import Y", False),
        ("if TYPE_CHECKING:\n from ..far.helper import X", False),
    ],
)
def test_every_way_to_import_a_helper_is_followed(statement, follows, tmp_path, monkeypatch):
    def digests(top, helper):
        root = tmp_path / "site-packages" / top
        files = {
            "near/code.py": statement.format(top=top),
            "far/__init__.py": "",
            "far/__init__.pyi": "from .helper import X as X\nfrom .other import Y as Y",
            "far/helper.py": helper,
        }
        for name, text in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
        monkeypatch.syspath_prepend(root.parent)
        found = sources.source_digests(root / "near/code.py", f"{top}.near.code")
        return [digest for digest in found if not digest.startswith("code.py")]

    assert (digests("first", "X = 1") != digests("second", "X = 2")) == follows


def test_a_users_kernel_follows_our_files_and_no_library(tmp_path):
    (tmp_path / "mine.py").write_text("import numpy\nfrom polarharq.blocks.kernels import simd")
    names = [line.split()[0] for line in sources.source_digests(tmp_path / "mine.py", "mine")]
    assert "simd.py" in names
    assert len(names) < 20


@pytest.mark.parametrize(
    "removal",
    [
        "del compiler.CompileResult._rebuild",
        "del compiler.CompileResult._reduce",
        "import sys; sys.modules['polarharq.blocks.kernels.cache'] = None",
    ],
)
def test_without_numbas_private_parts_a_kernel_is_compiled_plainly(package, removal):
    (package.folder / "__init__.py").write_text(f"from numba.core import compiler\n{removal}")
    assert package.run() == ["2", "0"]
    assert not list(package.cache.glob("kernels/*"))


def test_numbas_switch_for_debugging_is_named():
    flags = ("-K", 64, "--lengths", 128, "--blocks", 10)
    done = polarharq("simulate", *flags, status=2, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert "unset NUMBA_DISABLE_JIT" in done.stderr


def test_a_damaged_file_is_compiled_again(package):
    package.run()
    (stored,) = package.cache.glob("kernels/*")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert package.run() == ["2", "0"]


def test_kernels_run_with_nowhere_to_write(package):
    # Not even root can make a folder below a file.
    blocked = str(package.folder / "code.py" / "home")
    names = "POLARHARQ_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"
    before = sorted(package.folder.parent.rglob("*"))
    assert package.run(**dict.fromkeys(names, blocked)) == ["2", "0"]
    assert sorted(package.folder.parent.rglob("*")) == before


def test_the_cache_folder_follows_the_environment(monkeypatch, tmp_path):
    monkeypatch.setenv("POLARHARQ_CACHE_DIR", str(tmp_path / "ours"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "numba"))
    assert cache_dir() == tmp_path / "ours"
    assert cache_dir().stat().st_mode & 0o077 == 0
    monkeypatch.delenv("POLARHARQ_CACHE_DIR")
    assert cache_dir() == tmp_path / "numba" / "polarharq"


def first_element(array):
    return array[0]


def test_one_compilation_without_the_gil_serves_read_only_arrays_too():
    compiled = jit.kernel(first_element)
    read_only = np.frombuffer(b"\7", np.uint8)
    assert [compiled(a) for a in (read_only, read_only.copy(), read_only)] == [7] * 3
    (result,) = compiled.overloads.values()
    assert compiled.targetoptions["nogil"]
    assert result.signature.args[0].mutable


def test_a_closure_is_refused():
    value = 1
    with pytest.raises(ValueError, match="closure"):
        jit.kernel(lambda: value)


def test_a_generic_cpu_computes_the_same_bits():
    def digests(**variables):
        env = os.environ | variables | {"PYTHONPATH": str(Path(__file__).parents[2])}
        return subprocess.check_output([sys.executable, "-c", DIGEST], env=env).split()

    native = digests()
    assert len(native) == 6
    assert digests(NUMBA_CPU_NAME="generic") == native


def test_a_first_run_says_what_it_compiles_and_a_later_one_does_not(tmp_path):
    script = "from polarharq.tools.cli.first_run import prepare_first_run as p; p(); " + REPORT
    package = Package(tmp_path)
    options = {"cwd": tmp_path, "env": os.environ | {"POLARHARQ_CACHE_DIR": str(package.cache)}}
    first, later = (
        subprocess.run([sys.executable, "-c", script], capture_output=True, **options).stderr
        for _ in range(2)
    )
    assert (first, later) == (b"first run only: compiling package.code.advance\n", b"")
