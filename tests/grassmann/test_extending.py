"""A new problem, or a new solver, needs no change to any other file."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from cases import CASES, PCA, assert_same_fit, unconverged
from covering import pairwise
from numpy.testing import assert_array_equal

from skgrass._grassmann import geometry
from skgrass._grassmann.epoch import Settings
from skgrass._grassmann.minimize import minimize
from skgrass._grassmann.point import EMPTY, Point, Tangent
from skgrass._grassmann.problem import Objective, Problem
from skgrass._grassmann.run import Run
from skgrass._grassmann.solvers import SOLVERS
from skgrass._rows import Block
from skgrass._rows.rows import Sums


@dataclass(eq=False)
class Image(Sums):
    total: np.ndarray


class MinorComponents(Objective):
    """The directions of least variance: ``f_n(U) = 1/2 |U'x_n|^2``."""

    def summand(self, point):
        def image(block):
            X = block.data[block.index]
            return Image(len(X), X.T @ (X @ point.basis))

        return image

    def loss(self, point, sums):
        return np.vdot(point.basis, sums.total) / sums.weight / 2

    def gradient(self, point, sums):
        return Tangent(geometry.project(point.basis, sums.total) / sums.weight, EMPTY)


@pytest.mark.parametrize(
    ("solver", "error"), [("rsvrg", 1e-7), ("rsd", 1e-7), ("rsgd", 0.05)]
)
def test_a_new_problem_needs_no_change_to_a_solver(solver, error):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 6)) * [0.1, 0.2, 1, 1, 1, 1]
    start = Point(geometry.random_basis(6, 2, rng), EMPTY)
    settings = Settings(solver=solver, step_size=0.3, tol=1e-8)
    problem = Problem(MinorComponents())
    *_, last = minimize(problem, start, Block.whole(X), Run(settings, rng))
    exact = np.linalg.eigh(X.T @ X)[1][:, :2]
    assert geometry.distance(last.model().point.basis, exact) < error


@pytest.fixture
def twin(solver, monkeypatch):
    """Register a copy of the solver's record, with an epoch function of its own."""
    record = SOLVERS[solver]
    copy = replace(record, epoch=lambda *arguments: record.epoch(*arguments))
    monkeypatch.setitem(SOLVERS, "twin", copy)
    return "twin"


def assert_same_path(first, second):
    assert_same_fit(first, second, 0)
    for name in first.history_.keys() - {"time"}:
        assert_array_equal(second.history_[name], first.history_[name], err_msg=name)


@unconverged
@pairwise(case=CASES, solver=list(SOLVERS), step_size=["auto", 0.01])
def test_a_solver_under_a_new_name_fits_and_streams_just_the_same(
    case, solver, twin, step_size
):
    X = case.data(noise=0.3)
    first, second = (
        case.make(solver=name, step_size=step_size, max_iter=6) for name in (solver, twin)
    )
    assert_same_path(first.fit(X), second.fit(X))
    assert second.solver_ == twin
    for chunk in np.split(X, 2):
        assert_same_path(first.partial_fit(chunk), second.partial_fit(chunk))


@pytest.mark.parametrize("solver", ["rsd"])
def test_rsd_under_a_new_name_warns_of_what_it_ignores(solver, twin):
    X = np.random.default_rng(0).normal(size=(200, 80))
    with pytest.warns(UserWarning, match="batch_size=5 has no effect on solver='twin'"):
        PCA.make(solver=twin, batch_size=5).fit(X)


def test_a_stream_calls_the_step_of_its_solver(case, monkeypatch):
    steps = []

    def stay(snapshot, batch, step):
        steps.append(step)
        return snapshot.point

    monkeypatch.setitem(SOLVERS, "still", replace(SOLVERS["rsd"], stream_step=stay))
    first, second = np.split(case.data(), 2)
    model = case.make(solver="still").partial_fit(first)
    model.partial_fit(second)
    assert len(steps) == 1
    # Automatic steps may be refined by the problem, but a given one is all that is taken.
    before = model._model.point.basis
    model.set_params(step_size=0.1).partial_fit(second)
    assert_array_equal(model._model.point.basis, before)
    assert len(steps) == 2
