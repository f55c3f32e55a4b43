"""scikit-learn estimators that learn subspaces on the Grassmann manifold."""

from . import metrics
from ._centroid import GrassmannNearestCentroid
from ._completion import GrassmannMatrixCompletion
from ._impute import GrassmannImputer
from ._karcher import GrassmannKarcherMean
from ._kmeans import GrassmannKMeans
from ._pca import StochasticPCA
from ._ratings import RatingRegressor
from ._sets import SubspaceBasis

__version__ = "0.1.0"

__all__ = [
    "GrassmannImputer",
    "GrassmannKMeans",
    "GrassmannKarcherMean",
    "GrassmannMatrixCompletion",
    "GrassmannNearestCentroid",
    "RatingRegressor",
    "StochasticPCA",
    "SubspaceBasis",
    "metrics",
]
