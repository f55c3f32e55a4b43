"""A test that takes `case` or `solver` runs once for each."""

import os

import pytest
from cases import CASES, SOLVERS


def pytest_configure(config):
    if config.getoption(
        "numprocesses", None
    ):  # Each worker's idle BLAS threads would spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(params=CASES, ids=lambda case: case.name)
def case(request):
    return request.param


@pytest.fixture(params=SOLVERS)
def solver(request):
    return request.param
