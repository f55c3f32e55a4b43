"""The lists of `recommend` and `similar_items`, from the ids asked for to those listed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common.warnings import warn
from ..._input import parameters as p
from ..._input.memory import check_fits
from .ids import as_ids, is_one_id, kind_of
from .model import RatingModel
from .ranking import Scorer, best_items
from .table import RatingTable

# Similarities are shrunk by count / (count + _SHRINKAGE), as few ratings prove little.
_SHRINKAGE = 10

Columns = np.ndarray | slice


def top_lists(
    table: RatingTable,
    scorer_for: Callable[[Columns], Scorer],
    users: Any,
    n: int,
    items: Any,
    exclude_seen: bool,
) -> tuple[Any, Any]:
    """Return what `recommend` does. `scorer_for` takes the columns of the candidates."""
    p.check_argument("n", n, p.integer(1))
    p.check_argument("exclude_seen", exclude_seen, p.BOOLEAN)
    is_single = is_one_id(users)
    rows = table.rows_of(as_ids([users] if is_single else users, "user"))
    candidates, places = _candidates(table, items)
    ids = table.item_ids[candidates]
    shape = 3, len(rows), min(n, len(ids))  # A listed item has a place, an id and a score.
    check_fits(shape, np.float64, "A result", "Lower n, or ask for fewer users at a time.")

    seen = table.matrix if exclude_seen else None
    lists = list(best_items(scorer_for(candidates), rows, len(ids), n, seen, places))
    best = [ids[listed] for listed, _ in lists]
    scores = [listed_scores for _, listed_scores in lists]
    return (best[0], scores[0]) if is_single else (best, scores)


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


def _candidates(table: RatingTable, items: Any) -> tuple[Columns, np.ndarray | None]:
    """Return the columns to rank and, unless those are all, each item's place in them."""
    n_items = len(table.item_ids)
    if items is None:
        return slice(0, n_items), None
    items = as_ids([items] if is_one_id(items) else items, "item")
    columns = table.columns_of(items)
    is_unknown = columns == n_items
    # Ids of the wrong type have had a warning of their own.
    if is_unknown.any() and kind_of(items) == kind_of(table.item_ids):
        warn(
            f"{is_unknown.sum()} of the candidate items, such as "
            f"{items[is_unknown].tolist()[0]!r}, are unknown and are left out."
        )
    columns = np.unique(columns[~is_unknown])
    places = np.full(n_items, -1)
    places[columns] = np.arange(len(columns))
    return columns, places
