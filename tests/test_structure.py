"""Imports point one way, and the solvers serve a problem that they have never seen."""

import ast
import re
from dataclasses import dataclass
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest

import skgrass
from skgrass._blocks import Block
from skgrass._grassmann import geometry
from skgrass._grassmann.minimize import Run, minimize
from skgrass._grassmann.objective import Objective
from skgrass._grassmann.point import EMPTY, Point, Tangent
from skgrass._grassmann.problem import Problem
from skgrass._grassmann.rows import Sums
from skgrass._grassmann.settings import Settings
from skgrass._grassmann.steps import StepState

ROOT = Path(skgrass.__file__).parent
LAYERS = [
    "_common",
    "_kernels",
    "_input",
    "_grassmann",
    "_blocks",
    "_problems",
    "_core",
    "_jobs",
]


def imported_layers(file):
    package = ".".join(file.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            if module.startswith("skgrass"):
                yield f"{module}.{node.names[0].name}".split(".")[1]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    used = {name for file in (ROOT / layer).rglob("*.py") for name in imported_layers(file)}
    assert used and used <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_every_private_module_is_in_a_layer_that_the_manual_names():
    private = {path.name for path in ROOT.glob("_[a-z]*")}
    manual = (Path(__file__).parents[1] / "doc" / "architecture.md").read_text()
    assert private == set(LAYERS)
    assert re.findall(r"^\| `(_\w+)/`", manual, re.MULTILINE) == LAYERS[::-1]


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
    *_, last = minimize(
        problem, start, Run(Block.whole(X), settings, rng, StepState(), True)
    )
    assert (
        geometry.distance(last.snapshot.point.basis, np.linalg.eigh(X.T @ X)[1][:, :2])
        < error
    )
