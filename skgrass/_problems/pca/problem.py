"""PCA put together for the solvers, and where it starts."""

import numpy as np

from ..._grassmann import geometry
from ..._grassmann.point import NOTHING, Point
from ..._grassmann.problem import Problem
from ..._grassmann.rows import Rows
from .metric import RitzMetric
from .objective import PrincipalComponents
from .streaming import PCAStreaming
from .tuning import PCATuning


def pca_problem(objective: PrincipalComponents) -> Problem:
    return Problem(objective, RitzMetric(), PCAStreaming(), PCATuning())


def power_start(
    objective: PrincipalComponents, rows: Rows, point: Point, rng: np.random.Generator
) -> Point:
    """Multiply the basis twice by the covariance of a sample of the rows."""
    problem = pca_problem(objective)
    sample = rows.sample(problem.tuning.batch_size(objective), rng)
    for _ in range(2):
        image = problem.sum(sample, objective.summand(point)).total
        # A trace of the basis fills in where the rows span too few directions.
        trace = 1e-9 * np.abs(image).max() or 1.0
        point = Point(geometry.orthonormalize(image / trace + point.basis), NOTHING)
    return point
