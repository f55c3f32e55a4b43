"""The best few items for each of many users, in memory that does not grow with both."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_TILE = 2**19  # scores held at a time

Scorer = Callable[[np.ndarray], np.ndarray]  # from users' rows to a new array of scores


def best_items(
    scorer: Scorer, rows: np.ndarray, d: int, n: int, seen: Any = None, places: Any = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each row's `n` best of `d` candidates and their scores, best first.

    The cells stored in the CSR array `seen` are left out, so a row may get fewer.
    `places` has each of its columns' place among the candidates, or -1; None if all are.
    """
    height, n = max(1, _TILE // max(d, 1)), min(n, d)
    for start in range(0, len(rows), height):
        some = rows[start : start + height]
        scores = scorer(some)
        for own, row in zip(scores, some.tolist(), strict=True):
            if seen is not None:
                columns = seen.indices[seen.indptr[row] : seen.indptr[row + 1]]
                columns = columns if places is None else places[columns]
                own[columns[columns >= 0]] = -np.inf
            best = _largest(own, n)
            yield best, own[best].astype(np.float64)


def _largest(scores: np.ndarray, n: int) -> np.ndarray:
    """Return where the `n` largest finite scores are; of equal ones, the earliest."""
    least = np.partition(scores, -n)[-n] if n else np.inf
    best = np.flatnonzero(scores >= least if least > -np.inf else scores > least)
    return best[np.argsort(-scores[best], kind="stable")[:n]]
