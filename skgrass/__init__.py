"""scikit-learn estimators that learn subspaces on the Grassmann manifold."""

from . import metrics
from ._core.completion import GrassmannMatrixCompletion
from ._core.karcher import GrassmannKarcherMean
from ._core.pca import StochasticPCA
from ._jobs.impute.imputer import GrassmannImputer
from ._jobs.ratings.recommender import GrassmannRecommender
from ._jobs.ratings.regressor import RatingRegressor
from ._jobs.subspaces.centroid import GrassmannNearestCentroid
from ._jobs.subspaces.kmeans import GrassmannKMeans
from ._jobs.subspaces.sets import SubspaceBasis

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
