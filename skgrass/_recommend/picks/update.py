"""The next model of a recommender, after more picks and without a refit."""

import numpy as np
from scipy import sparse

from ..._completion import extend_completion
from ..._rows.threads import Threads
from ..table import Splice, TableUpdate, earlier_rows, renumbered
from .log import Log, Picks
from .model import LikingModel, RecommenderModel, weighted_picks
from .signals import Popularity, Signals, neighbor_graph, trend_of


def updated_recommender(
    model: RecommenderModel,
    update: TableUpdate,
    times: np.ndarray | None,
    counts: np.ndarray | None,
) -> RecommenderModel:
    """Return the model with the new items, and the users with new picks, folded in."""
    table = update.table
    log = _updated_log(model.log, update, times, counts)
    svd = model.svd
    if len(table.item_ids) > len(model.table.item_ids):
        svd = svd._replace(
            item_factors=update.moved_items(svd.item_factors),
            item_weights=update.moved_items(svd.item_weights),
        )
    # An item that `fit` saw no pick of is folded in again whenever it gains one.
    is_new = np.isin(np.arange(len(table.item_ids)), update.columns) & (
        svd.item_weights == 0
    )
    item_counts = update.item_counts(model.item_counts, is_new)
    signals = model.signals
    if is_new.any():
        svd = svd.with_items_folded_in(table.matrix, is_new)
        signals = _with_new_items(signals, log, update, item_counts, is_new)
    user_factors = update.user_factors(
        model.user_factors,
        lambda rows: svd.user_factors(weighted_picks(table.matrix[rows], model.liking)),
    )
    return RecommenderModel(
        table=table,
        item_counts=item_counts,
        user_factors=user_factors,
        log=log,
        svd=svd,
        signals=signals,
        liking=None if model.liking is None else _updated_liking(model.liking, update),
        weights=model.weights,
    )


def _updated_log(
    log: Log, update: TableUpdate, times: np.ndarray | None, counts: np.ndarray | None
) -> Log:
    """Sort again only the picks of the users who have new ones."""
    n_added = len(update.rows)
    if log.times is None:
        times = None
    elif times is None:  # They were picked after all the others.
        times = np.full(n_added, np.nextafter(log.times.max(), np.inf))
    if log.counts is None:
        counts = None
    elif counts is None:
        counts = np.ones(n_added)
    added = Picks(update.rows, update.columns, times, counts)

    changed = np.unique(update.rows)
    rows, items, *rest = log.of_users(earlier_rows(update.row_places, changed)).picks()
    earlier = Picks(changed[rows], update.column_places[items], *rest)
    own = Log.of(_joined(earlier, added), len(update.table.user_ids)).of_users(changed)
    splice = Splice(log.indptr, update.row_places, changed, own.indptr)
    return Log(
        splice.indptr,
        splice.of(renumbered(log.items, update.column_places), own.items),
        splice.of_optional(log.times, own.times),
        splice.of_optional(log.counts, own.counts),
    )


def _joined(first: Picks, second: Picks) -> Picks:
    def join(a: np.ndarray | None, b: np.ndarray | None) -> np.ndarray | None:
        return None if a is None or b is None else np.concatenate([a, b])

    return Picks(
        np.concatenate([first.rows, second.rows]),
        np.concatenate([first.columns, second.columns]),
        join(first.times, second.times),
        join(first.counts, second.counts),
    )


def _with_new_items(
    signals: Signals, log: Log, update: TableUpdate, counts: np.ndarray, is_new: np.ndarray
) -> Signals:
    """Make the marked items neighbours of others, and take all their picks as recent."""
    shares, clock, trends = signals.popularity
    shares = update.moved_items(shares)
    shares[is_new] = counts[is_new] / log.n_users
    if trends is not None:
        trends = update.moved_items(trends)
        trends[is_new] = trend_of(counts[is_new, None], log.n_users)

    # Edges lead only into the new items, so the scores of the other items stay as they are.
    new = np.flatnonzero(is_new)
    edges = neighbor_graph(log.distinct(), counts, Threads(), new).tocoo()
    is_kept = ~is_new[edges.col]
    cells = edges.col[is_kept], new[edges.row[is_kept]].astype(edges.col.dtype)
    into_new = sparse.csr_array((edges.data[is_kept], cells), shape=(len(counts),) * 2)
    neighbors = _moved_graph(signals.neighbors, update)
    neighbors.data[is_new[neighbors.indices]] = 0
    transitions = signals.transitions
    if transitions is not None:
        transitions = _moved_graph(transitions, update)
    return Signals(Popularity(shares, clock, trends), neighbors + into_new, transitions)


def _moved_graph(graph: sparse.csr_array, update: TableUpdate) -> sparse.csr_array:
    """Return a copy of the graph, with the items at their new places."""
    lengths = update.moved_items(np.diff(graph.indptr))
    indptr = np.append(0, np.cumsum(lengths)).astype(graph.indptr.dtype)
    indices = update.column_places.astype(graph.indices.dtype)[graph.indices]
    return sparse.csr_array((graph.data.copy(), indices, indptr), shape=(len(lengths),) * 2)


def _updated_liking(model: LikingModel, update: TableUpdate) -> LikingModel:
    matrix = update.table.matrix
    completion, is_new = extend_completion(
        model.completion, update.column_places, matrix, update.columns
    )
    if is_new.any():  # New columns change the basis, and so the factors of every user.
        user_factors = completion.transform(matrix)[:-1]
    else:
        user_factors = update.user_factors(
            model.user_factors, lambda rows: completion.transform(matrix[rows])
        )
    return model._replace(completion=completion, user_factors=user_factors)
