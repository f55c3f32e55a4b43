"""Matrix completion: equation (7) of the paper, and a Bayesian model that needs no tuning.

`ridge` and `bayes` hold the two models, `kernels` their compiled passes, and `models`
chooses between them. `search` is a fit from top to bottom. The other files have what both
models share: the observed `data`, their `scale`, `units` and `weights`, the standardised
values of the `objective`, the `start`, the `robust` loss, the `first_rows` of a stream, and
the `fold_in` of new rows.

Cells with weights travel as a `WeightedCells` in the place of the matrix, so blocks and
Dask chunks need not know of them. A pass reads them into a `Tile`.
"""

from .estimator import (
    GrassmannMatrixCompletion,
    extend_completion,
    fit_plainly,
    fit_ratings,
)
from .scale import Scale, are_beyond, are_slips, most_slips

__all__ = [
    "GrassmannMatrixCompletion",
    "Scale",
    "are_beyond",
    "are_slips",
    "extend_completion",
    "fit_plainly",
    "fit_ratings",
    "most_slips",
]
