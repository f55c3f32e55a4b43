"""The best few items for each of many users, in memory that does not grow with both."""

from collections.abc import Iterator
from typing import Any

import numpy as np

_TILE = 2**19  # scores held at a time


def best_unseen(
    coefficients: np.ndarray, components: np.ndarray, offsets: np.ndarray, seen: Any, n: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each row's `n` best columns of ``coefficients @ components + offsets``.

    Each comes with its scores, best first. The cells stored in the CSR array `seen` are
    left out, so a row may get fewer.
    """
    d = len(offsets)
    height, n = max(1, _TILE // d), min(n, d)
    for start in range(0, len(coefficients), height):
        costs = coefficients[start : start + height] @ components
        np.subtract(-offsets, costs, out=costs)
        indptr = seen.indptr[start : start + height + 1]
        rows = np.repeat(np.arange(len(costs)), np.diff(indptr))
        costs[rows, seen.indices[indptr[0] : indptr[-1]]] = np.inf
        columns = np.argpartition(costs, n - 1, axis=1)[:, :n]
        costs = np.take_along_axis(costs, columns, axis=1)
        order = np.lexsort((columns, costs))
        columns = np.take_along_axis(columns, order, axis=1)
        scores = -np.take_along_axis(costs, order, axis=1)
        for row, unseen in enumerate((d - np.diff(indptr)).tolist()):
            yield columns[row, :unseen], scores[row, :unseen]
