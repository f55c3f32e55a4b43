"""Principal components: equation (4) of the paper.

`objective` has the paper's equations, and `problem` puts them together for the solvers.
`methods` chooses between a solver, block Lanczos and a full decomposition, and `search`
runs the one that it chose. `stream` adds a batch to what earlier rows have left.
"""

from .estimator import StochasticPCA
from .svd import pattern_svd, rough_svd

__all__ = ["StochasticPCA", "pattern_svd", "rough_svd"]
