"""PCA put together for the solvers."""

from ..._grassmann.problem import Problem
from .objective import PrincipalComponents
from .preconditioner import RitzPreconditioner
from .streaming import PCAStreaming
from .tuning import PCATuning


def pca_problem(objective: PrincipalComponents) -> Problem:
    return Problem(objective, RitzPreconditioner(), PCAStreaming(), PCATuning())
