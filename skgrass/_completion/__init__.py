"""Matrix completion: equation (7) of the paper, and a Bayesian model that needs no tuning.

`ridge` and `bayes` hold the two models, and `kernels` their compiled passes. `models`
chooses between the two, and the other files have what they share.
"""

from .estimator import GrassmannMatrixCompletion, extend_completion

__all__ = ["GrassmannMatrixCompletion", "extend_completion"]
