"""The ways to cut a table of users and items into training rows and test rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .harness import rmse

PAIR = ["user", "item"]

Parts = tuple[pd.DataFrame, pd.DataFrame]  # the training rows, and the test rows


def random_tenth(table: pd.DataFrame) -> Parts:
    """Hold out a tenth of the rows, drawn in file order from seed 0."""
    is_test = np.random.RandomState(0).rand(len(table)) < 0.1
    return table[~is_test], table[is_test]


def by_clock(table: pd.DataFrame) -> Parts:
    """Hold out the last tenth of the whole log."""
    is_test = table["timestamp"] > table["timestamp"].quantile(0.9)
    return table[~is_test], table[is_test]


def latest_tenth(table: pd.DataFrame) -> Parts:
    """Hold out each user's latest tenth, which is nothing of five ratings or fewer."""
    by_user = table.groupby("user")["timestamp"]
    place = by_user.rank(method="first", ascending=False)
    is_test = place <= (by_user.transform("size") / 10).round()
    return table[~is_test], table[is_test]


def end_of_each_history(table: pd.DataFrame) -> Parts:
    """Hold out each user's last tenth, or their last pick. The times become places."""
    table = table.sort_values("timestamp", kind="stable")
    by_user = table.groupby("user")
    size = by_user["user"].transform("size")
    is_test = by_user.cumcount(ascending=False) < np.maximum(1, (size / 10).round())
    table = table.assign(timestamp=by_user.cumcount())
    return table[~is_test], table[is_test]


def numbered(table: pd.DataFrame) -> tuple[pd.DataFrame, tuple[int, int]]:
    """Number the users and the items from 0, and return how many there are of each."""
    users, items = (
        np.unique(table[key], return_inverse=True)[1].astype(np.int32) for key in PAIR
    )
    return table.assign(user=users, item=items), (users.max() + 1, items.max() + 1)


class Split(NamedTuple):
    """A matrix of training ratings, and the test ratings."""

    train: sparse.csr_array
    rows: np.ndarray  # of the test ratings
    cols: np.ndarray
    values: np.ndarray

    def rmse(self, predictions: np.ndarray) -> float:
        clipped = np.clip(predictions, self.train.data.min(), self.train.data.max())
        return rmse(clipped, self.values)

    def rmse_of(self, model: Any) -> float:
        return self.rmse(model.predict_entries(self.train, self.rows, self.cols))


def split_table(ratings: pd.DataFrame) -> Split:
    """Return the split of `random_tenth` as a matrix."""
    ratings, shape = numbered(ratings.astype({"rating": np.float64}))
    (rows, cols, values), test = (
        [part[key].to_numpy(copy=True) for key in (*PAIR, "rating")]
        for part in random_tenth(ratings)
    )
    return Split(sparse.csr_array((values, (rows, cols)), shape), *test)
