"""The best few items for each of many users, in memory that does not grow with both."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._core.for_jobs import kernel

_TILE = 2**19  # scores held at a time
_SHORT = 200  # the longest list that is quicker to keep in order than to sort

Scorer = Callable[[np.ndarray], np.ndarray]  # from users' rows to a new array of scores


def best_items(
    scorer: Scorer, rows: np.ndarray, d: int, n: int, seen: Any = None, places: Any = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each row's `n` best of `d` candidates and their scores, best first.

    The cells stored in the CSR array `seen` are left out, so a row may get fewer.
    `places` has each of its columns' place among the candidates, or -1; None if all are.
    """
    height = max(1, _TILE // max(d, 1))
    n = min(n, d)
    for start in range(0, len(rows), height):
        some = rows[start : start + height]
        scores = scorer(some)
        if seen is not None:
            for own, row in zip(scores, some.tolist(), strict=True):
                columns = seen.indices[seen.indptr[row] : seen.indptr[row + 1]]
                columns = columns if places is None else places[columns]
                own[columns[columns >= 0]] = -np.inf
        best = top_places(scores, n)
        values = np.take_along_axis(scores, best, axis=1).astype(np.float64)
        for row, length in enumerate((values > -np.inf).sum(axis=1).tolist()):
            yield best[row, :length], values[row, :length]


def top_places(scores: np.ndarray, n: int) -> np.ndarray:
    """Return where each row's `n` largest scores are, best and earliest first."""
    if not 0 < n <= _SHORT:
        return np.argsort(-scores, axis=1, kind="stable")[:, :n]
    best = np.empty((len(scores), n), np.intp)
    _insert_best(np.ascontiguousarray(scores), best)
    return best


@kernel
def _insert_best(scores: np.ndarray, best: np.ndarray) -> None:
    n = best.shape[1]
    for i in range(len(scores)):
        row = scores[i]
        own = best[i]
        least = -np.inf
        for j in range(len(row)):
            if j < n or row[j] > least:
                place = min(j, n - 1)
                while place and row[own[place - 1]] < row[j]:
                    own[place] = own[place - 1]
                    place -= 1
                own[place] = j
                least = row[own[min(j, n - 1)]]
