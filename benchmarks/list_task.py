"""What `lists` and `logs` share: a task of making lists, and the methods that both try."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from skgrass import GrassmannRecommender
from skgrass.metrics import ndcg_at_n

from .splits import PAIR

Lists = list[np.ndarray]  # one for each of a task's users


class Task(NamedTuple):
    """The training rows, and the items that each test user turned out to want."""

    train: pd.DataFrame  # user and item, numbered from 0, and any rating and timestamp
    shape: tuple[int, int]  # users by items
    users: np.ndarray  # those with a relevant item
    relevant: list[set[int]]
    with_repeats: bool  # whether an item that the user has picked can be relevant
    n: int  # the length of the lists

    @classmethod
    def of(
        cls,
        train: pd.DataFrame,
        relevant: pd.DataFrame,
        shape: tuple[int, int],
        with_repeats: bool = False,
        n: int = 10,
    ) -> Self:
        items = relevant.groupby("user")["item"].agg(set)
        return cls(train, shape, items.index.to_numpy(), list(items), with_repeats, n)

    def counts(self) -> sparse.csr_matrix:
        """Return users by items, with the number of training rows in each cell."""
        ones = np.ones(len(self.train), np.float32)
        cells = self.train["user"], self.train["item"]
        return sparse.csr_matrix((ones, cells), shape=self.shape)

    def ndcg(self, lists: Any) -> float:
        return ndcg_at_n(list(lists), self.relevant, n=self.n)


def fitted(task: Task, y: pd.Series | None = None) -> GrassmannRecommender:
    model = GrassmannRecommender(random_state=0)
    return model.fit(task.train[PAIR], y, timestamps=task.train.get("timestamp"))


def our_lists(task: Task, model: GrassmannRecommender) -> Lists:
    return model.recommend(task.users, task.n, exclude_seen=not task.with_repeats)[0]


def als(P: sparse.csr_matrix, **options: float) -> Any:
    """Return the implicit library's alternating least squares, fitted to `P`."""
    from implicit.als import AlternatingLeastSquares

    with threadpool_limits(1, "blas"):  # As its authors advise.
        model = AlternatingLeastSquares(random_state=0, **options)
        model.fit(P, show_progress=False)
    return model
