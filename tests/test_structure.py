"""Imports point one way, and the solvers serve a problem that they have never seen."""

import ast
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import skgrass
from skgrass._blocks import Block
from skgrass._grassmann import geometry
from skgrass._grassmann.minimize import minimize
from skgrass._grassmann.point import NOTHING, Point, Tangent
from skgrass._grassmann.problem import Problem, Sums
from skgrass._grassmann.steps import Pace, Settings

LAYERS = ["_kernels", "_grassmann", "_blocks", "_problems"]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    files = list((Path(skgrass.__file__).parent / layer).glob("*.py"))
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    outside = {(node.module or "").split(".")[0] for node in imports if node.level == 2}
    assert imports and outside <= set(LAYERS[: LAYERS.index(layer)])
    assert not any((node.module or "").startswith("skgrass") for node in imports)


@dataclass(eq=False)
class Image(Sums):
    total: np.ndarray


@dataclass(frozen=True, kw_only=True)
class MinorComponents(Problem):
    """The directions of least variance: ``f_n(U) = 1/2 |U'x_n|^2``."""

    row_cost = 100.0
    batch_size = 50

    def summand(self, point):
        def image(block):
            X = block.data[block.index]
            return Image(len(X), X.T @ (X @ point.basis))

        return image

    def loss(self, point, sums):
        return np.vdot(point.basis, sums.total) / sums.weight / 2

    def gradient(self, point, sums):
        return Tangent(geometry.project(point.basis, sums.total) / sums.weight, NOTHING)


@pytest.mark.parametrize(
    ("solver", "error"), [("rsvrg", 1e-7), ("rsd", 1e-7), ("rsgd", 0.05)]
)
def test_a_new_problem_needs_no_change_to_a_solver(solver, error):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 6)) * [0.1, 0.2, 1, 1, 1, 1]
    start = Point(geometry.random_basis(6, 2, rng), NOTHING)
    settings = Settings(solver=solver, step_size=0.3, tol=1e-8)
    problem = MinorComponents(precondition=False)
    *_, last = minimize(problem, Block.whole(X), start, settings, rng, Pace(), cold=True)
    assert (
        geometry.distance(last.snapshot.point.basis, np.linalg.eigh(X.T @ X)[1][:, :2])
        < error
    )
