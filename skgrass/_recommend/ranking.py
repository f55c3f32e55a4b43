"""The best few items for each of many users, in memory that does not grow with both."""

from collections.abc import Callable
from itertools import chain

import numpy as np
from scipy import sparse

from .._linalg.jit import kernel
from .._linalg.tiles import tile_height
from .._rows.threads import threads_for

_LONGEST_INSERTION = 200  # A longer list is quicker to sort than to keep in order.

Scorer = Callable[[np.ndarray], np.ndarray]  # from users' rows to a new array of scores
Listed = tuple[np.ndarray, np.ndarray]  # the places of a user's best candidates, and scores


def tile_of_users(n_items: int) -> int:
    """Return how many users to score at a time.

    Each tile reads the factors of all items, so these tiles are larger than others.
    """
    return min(8 * tile_height(n_items), 512)


def best_items(
    scorer: Scorer,
    rows: np.ndarray,
    n_candidates: int,
    n: int,
    seen: sparse.csr_array | None,
    places: np.ndarray | None,
    n_jobs: int | None,
) -> list[Listed]:
    """Return each row's `n` best candidates and their scores, best first.

    The cells that `seen` stores are left out, so a row may get fewer. `places` gives each
    item's place among the candidates, or -1. It is None if every item is a candidate.
    """

    def lists_of(tile: np.ndarray) -> list[Listed]:
        scores = scorer(tile)
        if seen is not None:
            for row_scores, row in zip(scores, tile.tolist(), strict=True):
                columns = seen.indices[seen.indptr[row] : seen.indptr[row + 1]]
                columns = columns if places is None else places[columns]
                row_scores[columns[columns >= 0]] = -np.inf
        best = top_places(scores, min(n, n_candidates))
        best_scores = np.take_along_axis(scores, best, axis=1).astype(np.float64)
        lengths = (best_scores > -np.inf).sum(axis=1).tolist()
        return [
            (best[i, :length], best_scores[i, :length]) for i, length in enumerate(lengths)
        ]

    height = tile_of_users(n_candidates)
    tiles = [rows[start : start + height] for start in range(0, len(rows), height)]
    if len(tiles) == 1:  # One user's list takes less time than threads take to prepare.
        return lists_of(tiles[0])
    with threads_for(n_jobs) as threads:
        return list(chain.from_iterable(threads.map(lists_of, tiles)))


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
