"""Reading the rows of a log, as `GrassmannRecommender` takes them, and choosing some."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.validation import validate_data

from .._input.arrays import as_matrix
from .._input.frames import without_arrow
from .._input.lazy import loaded
from .._linalg.sparse import observed_cells
from .ids import Numbered, check_pairs, numbered
from .timestamps import read_timestamps


class Events(NamedTuple):
    users: Numbered
    items: Numbered
    values: np.ndarray | None  # ratings or counts
    times: np.ndarray | None = None
    weights: np.ndarray | None = None  # of the ratings. Only the regressor reads them.

    def with_counts(self, counts: np.ndarray | None) -> Self:
        """Return the rows whose count is above 0. Without `counts`, each counts once."""
        if counts is None:
            return self._replace(values=np.ones(len(self.users.places)))
        # The log keeps counts as float32.
        return self._replace(values=np.clip(counts, 1e-30, 1e30)).where(counts > 0)

    def where(self, is_kept: np.ndarray) -> Self:
        if is_kept.all():
            return self
        users, items, *arrays = self
        kept = (None if array is None else array[is_kept] for array in arrays)
        return type(self)(users.where(is_kept), items.where(is_kept), *kept)


def check_ratings(estimator: Any, y: Any, users: np.ndarray) -> np.ndarray:
    """Return `y` as one finite float for each of `users`."""
    y = without_arrow(loaded(y, type(estimator).__name__))
    if np.ma.is_masked(y):
        raise ValueError("Some ratings in y are missing (masked). Drop those rows.")
    y = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y")
    check_consistent_length(users, y)
    return column_or_1d(y, warn=True)


def read_events(estimator: Any, X: Any, y: Any, timestamps: Any, reset: bool) -> Events:
    """Check the rows, and record or check the names of the columns."""
    if not sparse.issparse(X):
        users, items = check_pairs(estimator, X, reset=reset)
        values = None if y is None else check_ratings(estimator, y, users.places)
        return Events(users, items, values, read_timestamps(timestamps, len(users.places)))
    if y is not None:
        raise ValueError("A sparse X holds its own ratings, so y must be None.")
    if timestamps is not None:
        raise ValueError(
            "A sparse X has no row for each pick, so it cannot have timestamps. Pass X as "
            "two columns of user and item ids."
        )
    cells = observed_cells(as_matrix(X, ratings=True)).tocoo()
    if not cells.nnz:
        raise ValueError("X has no stored entries.")
    if reset:
        validate_data(estimator, np.empty((1, 2)), skip_check_array=True)
    users = numbered(cells.row.astype(np.int64))
    items = numbered(cells.col.astype(np.int64))
    return Events(users, items, check_ratings(estimator, cells.data, cells.row))
