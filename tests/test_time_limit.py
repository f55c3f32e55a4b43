"""A deadlock ends the run with the threads' stacks, under the project's own settings."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
DEADLOCK = """
from concurrent.futures import ThreadPoolExecutor
from threading import Lock

def stuck_worker(lock):
    lock.acquire()

def test_stuck_caller():
    lock = Lock()
    with ThreadPoolExecutor(1) as pool, lock:
        pool.submit(stuck_worker, lock).result()
"""


@pytest.mark.parametrize("workers", ["0", "1"])
def test_a_deadlock_ends_the_run_and_shows_both_threads(workers, tmp_path):
    shutil.copy(TESTS.parent / "pyproject.toml", tmp_path)
    shutil.copy(TESTS / "conftest.py", tmp_path)
    (tmp_path / "cases.py").write_text(
        "CASES = SOLVERS = []"
    )  # The real one is slow to import.
    (tmp_path / "test_stuck.py").write_text(DEADLOCK)
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "test_stuck.py", "--timeout=2", "-n", workers],
        cwd=tmp_path,
        env=os.environ | {"PYTEST_ADDOPTS": ""},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert run.returncode == 1
    assert run.stderr.count("in stuck_worker") == 1
    assert run.stderr.count("in test_stuck_caller") == 1
