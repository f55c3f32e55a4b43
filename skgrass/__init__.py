"""scikit-learn estimators that learn subspaces on the Grassmann manifold."""

from ._completion import GrassmannMatrixCompletion
from ._karcher import GrassmannKarcherMean
from ._pca import StochasticPCA

__version__ = "0.1.0"

__all__ = [
    "GrassmannKarcherMean",
    "GrassmannMatrixCompletion",
    "StochasticPCA",
]
