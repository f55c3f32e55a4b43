"""scikit-learn estimators that learn subspaces on the Grassmann manifold."""

from . import metrics
from ._completion import GrassmannMatrixCompletion
from ._impute import GrassmannImputer
from ._pca import StochasticPCA
from ._recommend import GrassmannRecommender, RatingRegressor
from ._subspaces import (
    GrassmannKarcherMean,
    GrassmannKMeans,
    GrassmannNearestCentroid,
    SubspaceBasis,
)

__version__ = "0.4.0"

__all__ = [
    "GrassmannImputer",
    "GrassmannKMeans",
    "GrassmannKarcherMean",
    "GrassmannMatrixCompletion",
    "GrassmannNearestCentroid",
    "GrassmannRecommender",
    "RatingRegressor",
    "StochasticPCA",
    "SubspaceBasis",
    "metrics",
]
