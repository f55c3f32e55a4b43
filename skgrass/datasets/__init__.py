"""Synthetic problems and loaders for public rating data."""

from skgrass.datasets._fetch import fetch_movielens
from skgrass.datasets._jester import load_jester
from skgrass.datasets._movielens import load_movielens
from skgrass.datasets._synthetic import make_low_rank_ratings, make_pca_data, make_subspaces

__all__ = [
    "fetch_movielens",
    "load_jester",
    "load_movielens",
    "make_low_rank_ratings",
    "make_pca_data",
    "make_subspaces",
]
