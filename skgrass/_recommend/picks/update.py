"""The next model of a recommender, after more picks and without a refit.

The trends follow every pick. An item's neighbours are found anew whenever its users have
grown by a fifth, which those of a new item do at once. That reads only their picks.
"""

import numpy as np
from scipy import sparse

from ..._linalg.tiles import like
from ..._rows.threads import Threads
from ..ratings import updated_completion
from ..table import Splice, TableUpdate, earlier_rows, renumbered
from .log import Log, Picks
from .model import RecommenderModel, weighted_picks
from .signals import Signals, neighbor_graph

_GROWTH = 1.2


def updated_recommender(
    model: RecommenderModel,
    update: TableUpdate,
    times: np.ndarray | None,
    counts: np.ndarray | None,
    threads: Threads,
) -> RecommenderModel:
    """Return the model with the grown items, and the users with new picks, folded in."""
    table = update.table
    changed = np.unique(update.rows)
    before = model.log.of_users(earlier_rows(update.row_places, changed))
    before = before._replace(items=renumbered(before.items, update.column_places))
    after = _with_picks(before, model.log, update, times, counts)
    log = _spliced(model.log, update, after)
    signals = _moved_signals(model.signals, update)
    signals = signals._replace(popularity=signals.popularity.after(log, before, after))

    svd = model.svd._replace(
        item_factors=update.moved_items(model.svd.item_factors),
        item_weights=update.moved_items(model.svd.item_weights),
    )
    item_counts = update.moved_items(model.item_counts)
    is_grown = signals.popularity.counts > _GROWTH * item_counts
    if is_grown.any():
        item_counts = np.where(is_grown, signals.popularity.counts, item_counts)
        rows = table.users_of(is_grown)
        new = np.flatnonzero(is_grown & (svd.item_weights == 0))
        svd = svd.with_items_folded_in(table.matrix[rows], new)
        signals = _relearned(signals, log, rows, item_counts, is_grown, threads)

    liking = model.liking
    if liking is not None:
        completion, factors, _ = updated_completion(
            liking.completion, liking.user_factors, update
        )
        liking = liking._replace(completion=completion, user_factors=factors)
    user_factors = update.moved_users(model.user_factors)
    user_factors[changed] = svd.user_factors(weighted_picks(table.matrix[changed], liking))
    return RecommenderModel(
        table=table,
        item_counts=item_counts,
        user_factors=user_factors,
        log=log,
        svd=svd,
        signals=signals,
        liking=liking,
        weights=model.weights,
        n_fitted=model.n_fitted,
    )


def _with_picks(
    before: Log,
    log: Log,
    update: TableUpdate,
    times: np.ndarray | None,
    counts: np.ndarray | None,
) -> Log:
    """Return the log of the users who have new picks. `before` has their earlier ones."""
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
    earlier = before.picks()
    earlier = earlier._replace(rows=changed[earlier.rows])
    return Log.of(_joined(earlier, added), len(update.table.user_ids)).of_users(changed)


def _spliced(log: Log, update: TableUpdate, own: Log) -> Log:
    splice = Splice(log.indptr, update.row_places, np.unique(update.rows), own.indptr)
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


def _moved_signals(signals: Signals, update: TableUpdate) -> Signals:
    """Return the signals with the items at their new places."""
    places = update.column_places

    def moved(graph: sparse.csr_array) -> sparse.csr_array:
        lengths = update.moved_items(np.diff(graph.indptr))
        indptr = np.append(0, np.cumsum(lengths)).astype(graph.indptr.dtype)
        parts = graph.data, renumbered(graph.indices, places), indptr
        return sparse.csr_array(parts, shape=(len(lengths),) * 2)

    popularity, neighbors, transitions = signals
    popularity = popularity._replace(
        counts=update.moved_items(popularity.counts),
        shares=update.moved_items(popularity.shares),
    )
    if popularity.recent is not None:
        popularity = popularity._replace(recent=update.moved_items(popularity.recent))
    transitions = None if transitions is None else moved(transitions)
    return Signals(popularity, moved(neighbors), transitions)


def _relearned(
    signals: Signals,
    log: Log,
    rows: np.ndarray,
    counts: np.ndarray,
    is_grown: np.ndarray,
    threads: Threads,
) -> Signals:
    """Find the edges into the marked items anew, from the `rows` of their users."""
    grown = np.flatnonzero(is_grown)
    edges = neighbor_graph(log.of_users(rows).distinct(), counts, threads, grown).tocoo()
    cells = edges.col, grown[edges.row].astype(edges.col.dtype)
    into_grown = sparse.csr_array((edges.data, cells), shape=signals.neighbors.shape)
    others = signals.neighbors
    others = like(others, others.data * ~is_grown[others.indices])
    popularity = signals.popularity._replace(shares=counts / log.n_users)
    return Signals(popularity, others + into_grown, signals.transitions)
