"""Assemble what the rating loaders return."""

import warnings

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils import Bunch

from skgrass.datasets._text import import_pandas


def ratings_bunch(
    columns: dict[str, np.ndarray],
    user_ids: np.ndarray,
    item_ids: np.ndarray,
    titles: np.ndarray | None = None,
) -> Bunch:
    """Build the table and the matrix. Both arrays of ids are sorted and complete."""
    pd = import_pandas()
    shape = len(user_ids), len(item_ids)
    # Most of scikit-learn accepts 32-bit sparse indices only.
    rows = pd.Index(user_ids).get_indexer(columns["user"]).astype(np.int32)
    cols = pd.Index(item_ids).get_indexer(columns["item"]).astype(np.int32)
    matrix = csr_array((columns["rating"], (rows, cols)), shape=shape)
    if matrix.nnz < len(rows):
        counts = csr_array((np.ones(len(rows)), (rows, cols)), shape=shape).tocoo()
        matrix.data /= counts.data
        repeated = np.flatnonzero(counts.data > 1)
        user, item = user_ids[counts.row[repeated[0]]], item_ids[counts.col[repeated[0]]]
        warnings.warn(
            f"User {user} rated item {item} more than once ({len(repeated)} such pairs in "
            "all). `matrix` holds the mean of each pair; `ratings` keeps every row.",
            stacklevel=3,
        )
    return Bunch(
        ratings=pd.DataFrame(columns),
        matrix=matrix,
        user_ids=user_ids,
        item_ids=item_ids,
        titles=titles,
    )
