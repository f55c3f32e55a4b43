"""A rough truncated SVD, for models that need only the span of the top directions."""

import numpy as np

from .._grassmann.minimize import minimize
from .._grassmann.run import Run
from .._grassmann.settings import Settings
from .._rows import Block
from .axes import Axes
from .in_memory import InMemorySearch
from .problem import pca_problem
from .start import Options, initialize, read_data, starting_point

_ROUGH = 0.03  # the residuals at which it stops, over the last value wanted
_MANY = 64  # With this many directions, the first epoch's space is large enough.


def rough_svd(
    rows: Block, rank: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return about the top right singular vectors, as columns, and their values."""
    options = Options(rank, center=False)
    data = read_data(rows.data, options.center, rows.threads)
    start = initialize(data, options, streaming=False)
    problem = pca_problem(start.objective, precondition=True)
    run = Run(Settings(solver="rsd"), rng)
    in_memory = InMemorySearch(data, run, may_decompose=False, compiled=False)
    if in_memory.suits(problem):
        epochs = in_memory.minimize(problem, run)
    else:
        epochs = minimize(problem, starting_point(start, rows, options, rng), rows, run)
    for progress in epochs:
        last_value = progress.objective.moment[rank - 1, rank - 1]
        if rank >= _MANY or progress.grad_norm <= _ROUGH * rank**0.5 * last_value:
            break
    axes = Axes(progress.model())
    return axes.components.T, np.sqrt(axes.variances * rows.shape[0])
