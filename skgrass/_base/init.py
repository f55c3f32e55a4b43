"""What the parameters `n_components` and `init` say of the first subspace."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._grassmann import geometry

_DEFAULT_RANK = 10


def starts_from_data(init: Any) -> bool:
    return isinstance(init, str) and init == "auto"


def first_rank(
    n_components: Any, init: Any, shape: tuple[int, int], streaming: bool
) -> int:
    """Return an integer `n_components`, or the rank of an array `init`, or the default.

    On a stream more rows are to come, so the rank may exceed their number.
    """
    n_samples, n_features = shape
    limit = n_features if streaming else min(shape)
    if isinstance(n_components, Integral):
        rank = int(n_components)
    elif isinstance(init, str):
        rank = min(_DEFAULT_RANK, limit)
    else:
        rank = max(np.size(init) // n_features, 1)
    if rank > limit:
        bound = f"min(n_samples={n_samples}, n_features={n_features})"
        raise ValueError(
            f"n_components={rank} is too large for X: it must be at most "
            f"{'n_features' if streaming else bound} = {limit}."
        )
    return rank


def given_basis(init: Any, d: int, rank: int) -> np.ndarray | None:
    """Return `init` as an orthonormal (d, rank) basis, if it is an array."""
    if isinstance(init, str):
        return None
    try:
        basis = check_array(init, dtype=np.float64, ensure_2d=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"init is not an array of finite numbers: {error}") from error
    basis = np.atleast_2d(basis)
    if basis.shape not in ((d, rank), (rank, d)):
        raise ValueError(
            f"init has shape {basis.shape}; expected {(rank, d)} or {(d, rank)}."
        )
    basis = basis if basis.shape == (d, rank) else basis.T
    if np.linalg.matrix_rank(basis) < rank:
        raise ValueError(f"init must span n_components={rank} independent directions.")
    return geometry.orthonormalize(basis / np.abs(basis).max())
