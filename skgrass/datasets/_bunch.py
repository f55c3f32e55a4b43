"""Assemble what the rating loaders return."""

import warnings
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils import Bunch

from skgrass.datasets._text import import_pandas


def distinct_ids(values: np.ndarray) -> np.ndarray:
    """Return the ids that occur, ascending."""
    if (largest := values.max()) > len(values):
        return np.sort(import_pandas().unique(values))
    # Small ids can index an array, which is several times faster than hashing them.
    seen = np.zeros(largest + 1, dtype=bool)
    seen[values] = True
    return np.flatnonzero(seen).astype(np.int64)


def _positions(ids: np.ndarray, values: np.ndarray) -> np.ndarray:
    # Most of scikit-learn accepts 32-bit sparse indices only.
    if ids[-1] > len(values):
        return import_pandas().Index(ids).get_indexer(values).astype(np.int32)
    position = np.empty(ids[-1] + 1, dtype=np.int32)
    position[ids] = np.arange(len(ids))
    return position.take(values)


def ratings_bunch(
    columns: dict[str, np.ndarray],
    user_ids: np.ndarray,
    item_ids: np.ndarray,
    **fields: Any,
) -> Bunch:
    """Build the table and the matrix. Both arrays of ids are sorted and complete."""
    pd = import_pandas()
    shape = len(user_ids), len(item_ids)
    rows = _positions(user_ids, columns["user"])
    cols = _positions(item_ids, columns["item"])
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
        ratings=pd.DataFrame(columns, copy=False),
        matrix=matrix,
        user_ids=user_ids,
        item_ids=item_ids,
        **fields,
    )
