"""What a fold gives to learn from: users' candidates, their signals, and the hits."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._rows.threads import Threads
from ..lists import tile_of_users, top_places
from .cells import Grid, Pairs
from .folds import Fold
from .log import Histories
from .model import LikingModel
from .pure_svd import PureSVD
from .signals import Signals

_MOST_USERS = 3000
_ENOUGH_TARGETS = 15_000
_FROM_EACH_SIGNAL = 60
_AT_RANDOM = 12  # They teach the weights not to favour items that no signal proposes.
_WITHOUT_THE_SUBSPACE = 40  # More are drawn at random where the subspace proposes none.
_NEW_CANDIDATES = 120
_SHORTLIST = 50_000  # the most popular items, to which all signals but the graphs keep
_LOW_RANK = 16  # A subspace of this rank proposes candidates too.


class Examples(NamedTuple):
    """Each array has a row for each user, and its last axis runs over their candidates.

    The new candidates come first. Items that the user has picked follow, if any are held
    out.
    """

    lengths: np.ndarray  # (n,) of the histories
    n_new_targets: np.ndarray  # (n,) held-out picks of new items, candidates or not
    is_new: np.ndarray
    is_seen: np.ndarray  # A place that is neither is empty.
    is_target: np.ndarray
    subspace: np.ndarray  # (n, ranks, histories, candidates)
    graphs: np.ndarray  # (n, 1 or 4, candidates) of the neighbours and the transitions
    popularity: np.ndarray
    logs: np.ndarray  # (n, 4, candidates) of the popularity, the two trends and the liking
    own: np.ndarray  # (n, 4 or 0, candidates) from `Histories.own`

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Sources(NamedTuple):
    """What the training part of a fold has taught."""

    svd: PureSVD
    ranks: list[int]  # at which it may be cut
    signals: Signals
    liking: LikingModel | None
    picks: sparse.csr_array  # the weight of each
    n_seen: int  # how many of the items that a user has picked are candidates too


def targets_of(fold: Fold, n_items: int, is_liked: np.ndarray) -> sparse.csr_array:
    """Return users by items, with the held-out picks that a list should have had."""
    targets = fold.held.where(is_liked).pattern(n_items)
    if fold.held_counts is not None:
        targets += fold.train.where(fold.held_counts > 0).pattern(n_items)
    return targets


def users_to_learn_from(
    targets: sparse.csr_array, seen: sparse.csr_array, rng: np.random.Generator
) -> np.ndarray:
    """Draw some users who went on to new items, and some who picked one again."""
    order = rng.permutation(seen.shape[0])
    order = order[np.diff(seen.indptr)[order] > 0]
    n_repeats = np.diff(targets.multiply(seen).tocsr().indptr)[order]
    n_new = np.diff(targets.indptr)[order] - n_repeats

    def first_of(n_targets: np.ndarray) -> np.ndarray:
        enough = np.searchsorted(np.cumsum(n_targets[n_targets > 0]), _ENOUGH_TARGETS)
        return order[n_targets > 0][: np.clip(enough, _MOST_USERS // 3, _MOST_USERS)]

    return np.union1d(first_of(n_new), first_of(n_repeats))


def examples_of(
    fold: Fold,
    rows: np.ndarray,
    targets: sparse.csr_array,
    sources: Sources,
    threads: Threads,
    rng: np.random.Generator,
) -> list[Examples]:
    """Return the examples of the users in these rows, in several parts."""
    n_items = targets.shape[1]
    logs = sources.signals.popularity.logs()
    n_random = _AT_RANDOM if sources.svd.leaves_a_residual else _WITHOUT_THE_SUBSPACE
    random = rng.integers(n_items, size=(targets.shape[0], n_random))[rows]
    shortlist = np.sort(np.lexsort(logs.T)[-_SHORTLIST:])
    of_tile = partial(_examples, fold, targets, sources, logs, shortlist)
    height = tile_of_users(n_items)
    tiles = [slice(start, start + height) for start in range(0, len(rows), height)]
    return list(threads.map(lambda tile: of_tile(rows[tile], random[tile]), tiles))


def _examples(
    fold: Fold,
    targets: sparse.csr_array,
    sources: Sources,
    logs: np.ndarray,
    shortlist: np.ndarray,
    rows: np.ndarray,
    random: np.ndarray,
) -> Examples:
    signals = sources.signals
    n_items = len(logs)
    histories = Histories.of(fold.train.of_users(rows), signals.popularity.clock)
    histories = histories.times(sources.picks[rows].data)
    n_versions = 1 if signals.transitions is None else 3
    versions = [histories.matrix(w, n_items) for w in histories.weights[:n_versions]]
    products = [(version, signals.neighbors) for version in versions]
    if signals.transitions is not None:
        products.append((versions[2], signals.transitions))
    projections = [sources.svd.project(version) for version in versions]

    proposals = _proposals(histories, sources.svd, projections, products, logs, shortlist)
    # Folds may differ in their numbers of proposals, and must all keep the same number.
    width = min(_NEW_CANDIDATES, _AT_RANDOM + n_items)
    columns, is_new = _distinct(np.hstack([random, proposals]), histories, width)
    is_seen = np.zeros_like(is_new)
    if sources.n_seen:
        seen, is_filled = _most_picked(histories, sources.n_seen)
        columns = np.hstack([columns, seen])
        is_seen = np.hstack([is_seen, is_filled])
        is_new = np.hstack([is_new, np.zeros_like(is_filled)])
    pairs = Pairs.of_rows(columns)

    graphs = np.zeros((len(products), columns.size), np.float32)
    for out, product in zip(graphs, products, strict=True):
        pairs.add_product(out, *product)
    chances = np.ones(columns.size)
    if sources.liking is not None:
        chances = sources.liking.chances(sources.liking.user_factors[rows], pairs)
    all_logs = np.vstack([logs[pairs.columns].T, np.log(np.maximum(chances, 1e-9))])
    own = np.zeros((len(histories.own) if sources.n_seen else 0, columns.size))
    (places,), entries = pairs.find(histories)
    own[:, places] = histories.own[: len(own), entries]

    def by_user(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), *columns.shape).swapaxes(0, 1).astype(np.float32)

    wanted = targets[rows]
    n_repeats = np.diff(wanted.multiply(versions[0]).tocsr().indptr)
    return Examples(
        lengths=histories.lengths,
        n_new_targets=np.diff(wanted.indptr) - n_repeats,
        is_new=is_new,
        is_seen=is_seen,
        is_target=wanted[pairs.rows, pairs.columns].reshape(columns.shape) > 0,
        subspace=_subspace_scores(sources, projections, columns),
        graphs=by_user(graphs),
        popularity=signals.popularity.shares[columns].astype(np.float32),
        logs=by_user(all_logs),
        own=by_user(own),
    )


def _proposals(
    histories: Histories,
    svd: PureSVD,
    projections: list[np.ndarray],
    products: list[tuple[sparse.csr_array, sparse.csr_array]],
    logs: np.ndarray,
    shortlist: np.ndarray,
) -> np.ndarray:
    """Return each signal's best unseen items: all the first ones, then all the second."""
    n_users = len(histories.lengths)
    count = min(_FROM_EACH_SIGNAL, len(logs))
    seen, _ = Grid(shortlist).find(histories)
    best = []

    def propose(scores: np.ndarray) -> None:
        scores[seen] = -np.inf
        best.append(shortlist[top_places(scores, count)])

    popularity, short_trend, long_trend = logs[shortlist].T.astype(np.float32)
    if long_trend.any():
        propose(np.tile(short_trend, (n_users, 1)))
        # The weights tend to favour items that are rising, so they must see how those fare.
        propose(np.tile(long_trend - popularity, (n_users, 1)))
    else:
        propose(np.tile(popularity, (n_users, 1)))
    factors = svd.item_factors[shortlist].T
    # A subspace that holds each history exactly would rank the new items by rounding.
    if svd.leaves_a_residual:
        for projected in projections[:2]:
            propose((projected * svd.shrinkage(svd.rank)) @ factors)
    if svd.rank > _LOW_RANK:
        low = projections[0][:, :_LOW_RANK] * svd.shrinkage(_LOW_RANK)
        propose(low @ factors[:_LOW_RANK])
    # The neighbours of the latest picks are much like their transitions.
    for product in products[:2] + products[3:]:
        scores = np.zeros((n_users, len(logs)), np.float32)
        Grid(slice(None)).add_product(scores, *product)
        scores[histories.owners, histories.items] = -np.inf
        best.append(top_places(scores, count))
    return np.stack(best, axis=2).reshape(len(best[0]), -1)


def _distinct(
    columns: np.ndarray, histories: Histories, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's first `width` distinct unseen columns, and the places used."""
    order = np.argsort(columns, axis=1, kind="stable")
    is_repeat = np.diff(np.take_along_axis(columns, order, axis=1), prepend=-1) == 0
    is_unused = np.empty_like(is_repeat)
    np.put_along_axis(is_unused, order, is_repeat, axis=1)
    is_unused.reshape(-1)[Pairs.of_rows(columns).find(histories)[0]] = True
    kept = np.argsort(is_unused, axis=1, kind="stable")[:, :width]
    return np.take_along_axis(columns, kept, 1), ~np.take_along_axis(is_unused, kept, 1)


def _most_picked(histories: Histories, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each user's most often and most lately picked items, and the places used."""
    owners = histories.owners
    order = np.lexsort((-histories.own.sum(axis=0), owners))
    places = np.arange(len(order)) - histories.indptr[owners]
    is_kept = places < count
    columns = np.zeros((len(histories.lengths), count), np.intp)
    columns[owners[is_kept], places[is_kept]] = histories.items[order[is_kept]]
    return columns, np.arange(count) < histories.lengths[:, None]


def _subspace_scores(
    sources: Sources, projections: list[np.ndarray], columns: np.ndarray
) -> np.ndarray:
    """Return the candidates' scores at each rank, for each version of the history."""
    svd = sources.svd
    shrinkages = np.zeros((len(sources.ranks), 1, svd.rank), np.float32)
    for of_rank, rank in zip(shrinkages, sources.ranks, strict=True):
        of_rank[0, :rank] = svd.shrinkage(rank)
    by_user = zip(np.stack(projections, axis=1), columns, strict=True)
    return np.stack([(own * shrinkages) @ svd.item_factors[row].T for own, row in by_user])
