"""Samples that are subspaces: (n, d, r) bases, or the same flattened to (n, d * r)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._common.warnings import warn
from .arrays import as_matrix, check_matrix
from .lazy import is_dask


def check_subspaces(
    estimator: Any, X: Any, rank: int | None, *, reset: bool
) -> tuple[Any, int]:
    """Do `as_subspaces`, and record or check the estimator's features."""
    return as_subspaces(X, rank, lambda flat: check_matrix(estimator, flat, reset=reset))


def as_subspaces(
    X: Any, rank: int | None, check: Callable[[Any], Any] = as_matrix
) -> tuple[Any, int]:
    """Return `X` flattened, and the rank of its samples: `rank`, or what `X` shows."""
    if sparse.issparse(X):
        raise TypeError("Sparse data was passed, but bases are dense. Use X.toarray().")
    if not hasattr(X, "ndim"):
        if isinstance(X, list | tuple) and len({np.shape(sample) for sample in X}) > 1:
            raise ValueError("The samples of X differ in shape; each must be (d, r).")
        X = X if hasattr(X, "columns") else np.asarray(X)
    if getattr(X, "ndim", 2) == 3:
        if rank not in (None, X.shape[2]):
            raise ValueError(
                f"X has shape {X.shape}, so its subspaces have dimension {X.shape[2]}, "
                f"but n_components is {rank}. Samples are (d, r), with r columns."
            )
        if is_dask(X) and X.numblocks[1:] != (1, 1):
            raise ValueError(
                "X must be chunked by rows alone. Use X.rechunk({1: -1, 2: -1})."
            )
        rank = X.shape[2]
        X = X.reshape(X.shape[0], X.shape[1] * rank)
    X, rank = check(X), int(rank or 1)
    if X.shape[1] % rank:
        raise ValueError(
            f"n_features={X.shape[1]} is no multiple of n_components={rank}, so the "
            "rows of X are not flattened (d, r) bases."
        )
    if rank**2 > X.shape[1]:
        raise ValueError(
            f"n_components={rank} is too large: it must be at most "
            f"d = {X.shape[1] // rank}. Samples are (d, r), with r columns."
        )
    return X, rank


def warn_deficient(count: int, rank: int) -> None:
    if count:
        warn(
            f"{count} of the samples are rank-deficient: they span fewer than {rank} "
            "directions. Each counts only along the directions that it spans."
        )
