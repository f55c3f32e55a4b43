"""A test that takes `case` or `solver` runs once for each. One that hangs ends the run."""

import faulthandler
import os

import pytest
from cases import CASES, SOLVERS

TERMINAL = pytest.StashKey[int]()


def pytest_configure(config):
    config.stash[TERMINAL] = os.dup(2)  # During a test, pytest captures descriptor 2.
    if config.getoption("numprocesses", None):
        # Each worker's idle BLAS threads would spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_unconfigure(config):
    os.close(config.stash[TERMINAL])


def pytest_collection_modifyitems(items):
    """Spare an expected failure its traceback, which takes half a second to format."""
    for item in items:
        if item.get_closest_marker("xfail"):
            item.repr_failure = lambda excinfo: excinfo.exconly()


def pytest_timeout_set_timer(item, settings):
    """At the time limit, print the stacks of all threads and end the process.

    The plugin's own timers do not serve. Its signal raises an error, after which Python
    still waits for the stuck threads. Its thread needs the GIL, and prints where xdist
    discards the output.
    """
    terminal = item.config.stash[TERMINAL]
    faulthandler.dump_traceback_later(settings.timeout, file=terminal, exit=True)
    return True


def pytest_timeout_cancel_timer():
    faulthandler.cancel_dump_traceback_later()
    return True


@pytest.fixture(params=CASES, ids=lambda case: case.name)
def case(request):
    return request.param


@pytest.fixture
def brief_recommenders():
    from brief_recommender import brief_recommender  # It imports the whole package.

    with brief_recommender():
        yield


@pytest.fixture(params=SOLVERS)
def solver(request):
    return request.param
