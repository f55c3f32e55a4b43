"""A test that takes `case` or `solver` runs once for each."""

import pytest
from cases import CASES, SOLVERS


@pytest.fixture(params=CASES, ids=lambda case: case.name)
def case(request):
    return request.param


@pytest.fixture(params=SOLVERS)
def solver(request):
    return request.param
