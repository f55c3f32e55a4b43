"""Assemble what the rating loaders return."""

import warnings

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils import Bunch

from skgrass.datasets._text import import_pandas


def ratings_bunch(
    columns: dict[str, np.ndarray], shape: tuple[int, int] | None = None
) -> Bunch:
    """Build the table and the matrix.

    With a `shape`, the ids are 1, 2, ... whether they occur or not.
    """
    for name in columns:  # pandas hands out the parsed columns read-only.
        columns[name] = np.require(columns[name], requirements="W")
    n_users, n_items = shape or (0, 0)
    rows, user_ids = _positions(columns["user"], n_users)
    cols, item_ids = _positions(columns["item"], n_items)
    shape = len(user_ids), len(item_ids)
    matrix = csr_array((columns["rating"], (rows, cols)), shape=shape)
    if matrix.nnz < len(rows):
        counts = csr_array((np.ones(len(rows)), (rows, cols)), shape=shape).tocoo()
        matrix.data /= counts.data
        repeated = np.flatnonzero(counts.data > 1)
        user = user_ids[counts.row[repeated[0]]]
        item = item_ids[counts.col[repeated[0]]]
        warnings.warn(
            f"User {user} rated item {item} more than once ({len(repeated)} such pairs in "
            "all). `matrix` holds the mean of each pair; `ratings` keeps every row.",
            stacklevel=3,
        )
    return Bunch(
        ratings=import_pandas().DataFrame(columns, copy=False),
        matrix=matrix,
        user_ids=user_ids,
        item_ids=item_ids,
        titles=None,
        item_features=None,
    )


def _positions(values: np.ndarray, n_ids: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of each value among the ascending ids, and those ids."""
    size = max(values.max(initial=0), n_ids) + 1
    if n_ids or size <= len(values):
        # Small ids can index an array, which is faster than hashing them.
        seen = np.zeros(size, dtype=bool)
        seen[values] = True
        seen[1 : n_ids + 1] = True
        return (np.cumsum(seen, dtype=np.int32) - 1).take(values), np.flatnonzero(seen)
    positions, ids = import_pandas().factorize(values, sort=True)
    # Most of scikit-learn accepts 32-bit sparse indices only.
    return positions.astype(np.int32), ids
