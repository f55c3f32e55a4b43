"""Synthetic problems and loaders for public rating data."""

from skgrass.datasets._synthetic import make_low_rank_ratings, make_pca_data, make_subspaces

__all__ = ["make_low_rank_ratings", "make_pca_data", "make_subspaces"]
