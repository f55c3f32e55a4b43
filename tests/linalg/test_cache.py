"""The compile cache, in new processes that run a small copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skgrass

CALLEE = "from ._linalg.jit import kernel\n@kernel\ndef inner():\n    return {}\n"
CALLER = """
from ._linalg.jit import kernel
from .callee import inner
@kernel
def outer():
    return inner()
"""
REPORT = "from skgrass.caller import outer; print(outer(), len(outer.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    root = tmp_path / "skgrass"
    kernels = Path(skgrass.__file__).parent / "_linalg"
    shutil.copytree(kernels, root / "_linalg", ignore=shutil.ignore_patterns("__pycache__"))
    (root / "__init__.py").touch()
    (root / "callee.py").write_text(CALLEE.format(1))
    (root / "caller.py").write_text(CALLER)
    return root


def run(package, first=""):
    """Return what the kernel gives, and whether it came from the cache."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache")}
    command = [sys.executable, "-B", "-c", first + REPORT]
    return subprocess.check_output(command, cwd=package.parent, env=env, text=True).split()


def damage(package, pattern, change):
    for file in (package.parent / "cache").rglob(pattern):
        file.write_bytes(change(file.read_bytes()))


def test_a_stale_or_damaged_cache_is_replaced(package):
    """Each fault strikes the sound cache that the step before has left."""
    assert run(package) == ["1", "0"]
    replaced = [["22", "0"], ["22", "1"]]

    (package / "callee.py").write_text(CALLEE.format(22))
    assert [run(package), run(package)] == replaced, "an upgrade of a callee alone"

    damage(package, "*.nbi", lambda data: b"")
    assert [run(package), run(package)] == replaced, "an empty index"

    damage(package, "*.nbc", lambda data: data[:500] + bytes(64) + data[564:])
    assert [run(package), run(package)] == replaced, "zeros within the code"


@pytest.mark.skipif(sys.platform != "linux", reason="It needs a limit on file sizes.")
def test_a_full_disk_is_no_error(package):
    full = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (10, 10)); "
    assert run(package, full) == ["1", "0"]
