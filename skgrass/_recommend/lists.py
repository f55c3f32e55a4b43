"""The lists of `recommend` and `similar_items`, from the ids asked for to those listed.

Users are scored a tile at a time, so memory does not grow with users times items.
"""

from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._input import parameters as p
from .._input.errors import check_fits, warn
from .._linalg.jit import kernel
from .._linalg.tiles import tile_height
from .._rows.threads import threads_for
from .base import RatingModel
from .ids import as_ids, is_one_id
from .table import RatingTable

# Similarities are shrunk by count / (count + _SHRINKAGE), as few ratings prove little.
_SHRINKAGE = 10
_LONGEST_INSERTION = 200  # A longer list is quicker to sort than to keep in order.

Columns = np.ndarray | slice
Scorer = Callable[[np.ndarray], np.ndarray]  # from users' rows to a new array of scores
Listed = tuple[np.ndarray, np.ndarray]  # the places of a user's best candidates, and scores


class Request(NamedTuple):
    """The arguments that `recommend` and `recommend_for` share."""

    n: int
    items: Any = None
    exclude_seen: bool = True
    as_frame: bool = False

    def check(self) -> None:
        p.check_argument("n", self.n, p.integer(1))
        p.check_argument("exclude_seen", self.exclude_seen, p.BOOLEAN)
        p.check_argument("as_frame", self.as_frame, p.BOOLEAN)


def top_lists(
    table: RatingTable,
    scorer_for: Callable[[Columns], Scorer],
    users: Any,
    request: Request,
    n_jobs: int | None,
) -> Any:
    """Return what `recommend` does. `scorer_for` takes the columns of the candidates."""
    request.check()
    is_single = is_one_id(users)
    users = as_ids([users] if is_single else users, "user")
    rows = table.rows_of(users)
    best, scores = _ranked(table, scorer_for, rows, table.matrix, request, n_jobs)
    if request.as_frame:
        return _as_frame(best, scores, table, users)
    return (best[0], scores[0]) if is_single else (best, scores)


def one_list(
    table: RatingTable,
    scorer_for: Callable[[Columns], Scorer],
    seen: np.ndarray,
    request: Request,
) -> Any:
    """Return what `recommend_for` does, for a user who has `seen` these columns."""
    request.check()
    matrix = sparse.csr_array((seen, seen, [0, len(seen)]), shape=(1, len(table.item_ids)))
    best, scores = _ranked(table, scorer_for, np.zeros(1, np.intp), matrix, request, None)
    return (
        _as_frame(best, scores, table, None) if request.as_frame else (best[0], scores[0])
    )


def known_columns(table: RatingTable, items: Any, what: str) -> np.ndarray:
    """Return the columns of these items, in their order. Unknown ones get a warning."""
    items = as_ids([items] if is_one_id(items) else items, "item")
    columns = table.columns_of(items)
    is_unknown = columns == len(table.item_ids)
    if is_unknown.any():
        warn(
            f"{is_unknown.sum()} of the {what}, such as "
            f"{items[is_unknown].tolist()[0]!r}, are unknown and are left out."
        )
    return columns[~is_unknown]


def nearest_items(model: RatingModel, item: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return what `similar_items` does."""
    p.check_argument("n", n, p.integer(1))
    if not is_one_id(item):
        raise ValueError(f"item must be one id. Got {item!r} instead.")
    item_ids = model.table.item_ids
    (column,) = model.table.columns_of(as_ids([item], "item"))
    if column == len(item_ids):
        raise ValueError(f"item={item!r} was not seen in fit; item_ids_ lists those.")

    shrinkage = model.item_counts / (model.item_counts + _SHRINKAGE)
    if reason := model.why_all_alike():
        warn(
            f"{reason}, so the model cannot tell which items are alike. All "
            "similarities are 0, and the items are merely the most popular ones."
        )
        similarities = np.zeros(len(item_ids))
        order = np.argsort(-shrinkage, kind="stable")
    else:
        similarities = np.clip(model.similarities(column), -1, 1) * shrinkage
        order = np.argsort(-similarities, kind="stable")
    order = order[order != column][:n]
    return item_ids[order], similarities[order]


def _ranked(
    table: RatingTable,
    scorer_for: Callable[[Columns], Scorer],
    rows: np.ndarray,
    seen: sparse.csr_array,
    request: Request,
    n_jobs: int | None,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the ids and the scores of each row's list."""
    candidates, places = _candidates(table, request.items)
    ids = table.item_ids[candidates]
    # An entry has a place, an id and a score.
    shape = 3, len(rows), min(request.n, len(ids))
    check_fits(shape, np.float64, "A result", "Lower n, or ask for fewer users at a time.")
    excluded = seen if request.exclude_seen else None
    scorer = scorer_for(candidates)
    lists = _best_items(scorer, rows, len(ids), request.n, excluded, places, n_jobs)
    return [ids[listed] for listed, _ in lists], [scores for _, scores in lists]


def _candidates(table: RatingTable, items: Any) -> tuple[Columns, np.ndarray | None]:
    """Return the columns to rank and, unless those are all, each item's place in them."""
    n_items = len(table.item_ids)
    if items is None:
        return slice(0, n_items), None
    columns = np.unique(known_columns(table, items, "candidate items"))
    places = np.full(n_items, -1)
    places[columns] = np.arange(len(columns))
    return columns, places


def _as_frame(
    best: list[np.ndarray],
    scores: list[np.ndarray],
    table: RatingTable,
    users: np.ndarray | None,
) -> Any:
    """Return a pandas frame with a row for each listed item."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("as_frame=True needs pandas. Install it first.") from error
    lengths = np.array([len(own) for own in best], np.intp)
    firsts = np.repeat(np.cumsum(lengths) - lengths, lengths)
    columns = {} if users is None else {"user": np.repeat(users, lengths)}
    columns["item"] = np.concatenate([table.item_ids[:0], *best])
    columns["rank"] = np.arange(1, len(firsts) + 1) - firsts
    columns["score"] = np.concatenate([np.empty(0), *scores])
    return pandas.DataFrame(columns)


def tile_of_users(n_items: int) -> int:
    """Return how many users to score at a time.

    Each tile reads the factors of all items, so these tiles are larger than others.
    """
    return min(8 * tile_height(n_items), 512)


def _best_items(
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
