"""PCA put together for the solvers."""

from ..._grassmann.problem import Problem
from .metric import RitzMetric
from .objective import PrincipalComponents
from .streaming import PCAStreaming
from .tuning import PCATuning


def pca_problem(objective: PrincipalComponents) -> Problem:
    return Problem(objective, RitzMetric(), PCAStreaming(), PCATuning())
