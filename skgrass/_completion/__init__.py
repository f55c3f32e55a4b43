"""Matrix completion: equation (7) of the paper, and a Bayesian model that needs no tuning.

`ridge` and `bayes` hold the two models, `kernels` their compiled passes, and `models`
chooses between them. The other files have what they share: the observed `data` and their
`weights`, the units in `objective`, the `start`, the `robust` loss, and the `fold_in` of
new rows.

Cells with weights travel as a `WeightedCells` in the place of the matrix, so blocks and
Dask chunks need not know of them. A pass reads them into a `Tile`.
"""

from .estimator import GrassmannMatrixCompletion, extend_completion

__all__ = ["GrassmannMatrixCompletion", "extend_completion"]
