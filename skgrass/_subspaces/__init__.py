"""Samples that are subspaces: their Karcher mean, their classes and their clusters.

The Karcher mean is equation (5) of the paper. `objective` has its equations, and `problem`
puts them together for the solvers.
"""

from .centroid import GrassmannNearestCentroid
from .karcher import GrassmannKarcherMean
from .kmeans import GrassmannKMeans
from .sets import SubspaceBasis

__all__ = [
    "GrassmannKMeans",
    "GrassmannKarcherMean",
    "GrassmannNearestCentroid",
    "SubspaceBasis",
]
