"""The best few items for each of many users, in memory that does not grow with both."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ..._common.tiles import tile_height
from ..._core.for_jobs import kernel

_LONGEST_INSERTION = 200  # A longer list is quicker to sort than to keep in order.
# Each tile of users reads the factors of all items, so tiles of very few users are slow.
_FEWEST_USERS = 8

Scorer = Callable[[np.ndarray], np.ndarray]  # from users' rows to a new array of scores


def best_items(
    scorer: Scorer,
    rows: np.ndarray,
    n_candidates: int,
    n: int,
    seen: sparse.csr_array | None,
    places: np.ndarray | None,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each row's `n` best candidates and their scores, best first.

    The cells that `seen` stores are left out, so a row may get fewer. `places` gives each
    item's place among the candidates, or -1. It is None if every item is a candidate.
    """
    n = min(n, n_candidates)
    height = max(tile_height(n_candidates), _FEWEST_USERS)
    for start in range(0, len(rows), height):
        tile = rows[start : start + height]
        scores = scorer(tile)
        if seen is not None:
            for row_scores, row in zip(scores, tile.tolist(), strict=True):
                columns = seen.indices[seen.indptr[row] : seen.indptr[row + 1]]
                columns = columns if places is None else places[columns]
                row_scores[columns[columns >= 0]] = -np.inf
        best = top_places(scores, n)
        best_scores = np.take_along_axis(scores, best, axis=1).astype(np.float64)
        lengths = (best_scores > -np.inf).sum(axis=1)
        for i, length in enumerate(lengths.tolist()):
            yield best[i, :length], best_scores[i, :length]


def top_places(scores: np.ndarray, n: int) -> np.ndarray:
    """Return where each row's `n` largest scores are, best and earliest first."""
    if not 0 < n <= _LONGEST_INSERTION:
        return np.argsort(-scores, axis=1, kind="stable")[:, :n]
    best = np.empty((len(scores), n), np.intp)
    _insert_best(np.ascontiguousarray(scores), best)
    return best


@kernel
def _insert_best(scores: np.ndarray, best: np.ndarray) -> None:
    """Fill each row of `best` by an insertion sort that keeps only the top places."""
    n = best.shape[1]
    for i in range(len(scores)):
        row = scores[i]
        top = best[i]
        least = -np.inf
        for j in range(len(row)):
            if j < n or row[j] > least:
                place = min(j, n - 1)
                while place and row[top[place - 1]] < row[j]:
                    top[place] = top[place - 1]
                    place -= 1
                top[place] = j
                least = row[top[min(j, n - 1)]]
