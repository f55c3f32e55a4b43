"""Fitting a recommender: held-out picks set the rank and weights, and all are refitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone

from ..._completion import GrassmannMatrixCompletion, fit_ratings
from ..._rows.threads import Threads
from ..table import RatingTable
from .examples import Examples, Sources, examples_of, targets_of, users_to_learn_from
from .folds import Fold, folds
from .learning import LIST_LENGTH, best_rank, cold_powers, learn_weights, popularity_weights
from .log import Log, has_clock
from .model import LikingModel, RecommenderModel, weighted_picks
from .popularity import Popularity
from .pure_svd import PureSVD
from .score import ScoreWeights
from .signals import Signals

_RANKS = (1, 4, 8, 16, 32, 64, 128, 256)
# The factors of all users and items hold at most so many numbers for each pick, or in all.
# More would mostly describe items that have one pick or two.
_FACTORS_OF_A_PICK = 12
_FEW_FACTORS = 20_000_000
_UNVALIDATED_RANK = 32  # the highest rank for a table that is too small to choose one
_FEWEST_USERS = 30  # with held-out picks, to choose a rank
_FEWEST_ITEMS = 21
_SEEN_CANDIDATES = 100
_FEWEST_REPEATS = 10  # in the log, to learn how to score them
# No further fold begins once those so far have held out, or have fitted, this many picks.
_ENOUGH_HELD = 3000
_MOST_FITTED = 300_000


class Selection(NamedTuple):
    rank: int | None  # None if the held-out picks were too few to choose it
    weights: ScoreWeights


def fit_recommender(
    table: RatingTable,
    log: Log,
    completion: GrassmannMatrixCompletion | None,
    rank: int | None,
    threads: Threads,
    rng: np.random.Generator,
    report: Callable[[], object],
) -> RecommenderModel:
    """Fit to ratings if an unfitted `completion` is given. A `rank` of None is chosen.

    `report` is called after each of the two stages.
    """
    matrix = table.known_rows()
    with_clock = has_clock(log)
    selection = _select(matrix, log, with_clock, completion, rank, threads, rng)
    report()

    pattern = matrix[:, :-1]
    rank = rank or selection.rank or _rank_at_widest_gap(pattern, threads, rng)
    svd = PureSVD.fit(pattern, rank, threads, rng)
    liking = None
    if completion is not None:
        liking = _fit_liking(completion, matrix, matrix.data)
    model = RecommenderModel(
        table=table,
        item_counts=table.item_counts(),
        user_factors=svd.user_factors(weighted_picks(matrix, liking)),
        log=log,
        svd=svd,
        signals=Signals.of(log, Popularity.of(log, pattern.shape[1], with_clock), threads),
        liking=liking,
        weights=selection.weights,
        n_fitted=len(log.items),
    )
    report()
    return model


def _select(
    matrix: sparse.csr_array,
    log: Log,
    with_clock: bool,
    completion: GrassmannMatrixCompletion | None,
    rank: int | None,
    threads: Threads,
    rng: np.random.Generator,
) -> Selection:
    """Fit to the training part of each fold, and learn from its held-out part."""
    n_items = matrix.shape[1] - 1
    room = max(_FACTORS_OF_A_PICK * matrix.nnz, _FEW_FACTORS) // (log.n_users + n_items)
    highest = rank or min(_RANKS[-1], log.n_users, n_items, room)
    ranks = [rank] if rank else [r for r in _RANKS if r < highest] + [highest]
    mean_rating = np.nanmean(matrix.data)  # A click that was added to ratings is NaN.
    n_picks = len(log.items) if log.counts is None else np.ceil(log.counts).sum(dtype=float)
    has_repeats = n_picks - matrix.nnz >= _FEWEST_REPEATS
    n_seen = min(_SEEN_CANDIDATES, log.lengths.max()) if has_repeats else 0

    def examples_from(fold: Fold, popularity: Popularity) -> list[Examples]:
        is_liked = np.ones(len(fold.held.items), bool)
        if completion is not None:
            is_liked = matrix[fold.held.picks().rows, fold.held.items] >= mean_rating
        targets = targets_of(fold, n_items, is_liked)
        pattern = fold.train.pattern(n_items)
        rows = users_to_learn_from(targets, pattern, rng)
        if not len(rows):
            return []
        svd = PureSVD.fit(pattern, highest, threads, rng)
        signals = Signals.of(fold.train, popularity, threads)
        cells = pattern
        liking = None
        if completion is not None:
            cells = _cells_of(matrix, pattern)
            liking = _fit_liking(completion, cells, matrix.data)
        picks = weighted_picks(cells, liking)
        sources = Sources(svd, ranks, signals, liking, picks, n_seen)
        return examples_of(fold, rows, targets, sources, threads, rng)

    parts = []
    trends = []
    n_fitted = 0
    for fold in folds(log, with_clock, rng):
        popularity = Popularity.of(fold.train, n_items, with_clock)
        if with_clock:
            picks = np.bincount(fold.held.distinct().items, minlength=n_items)
            trends.append((popularity.logs(), picks * (popularity.shares > 0)))
        parts += examples_from(fold, popularity)
        # A user with more held-out picks than a list has places teaches little more.
        n_held = sum(np.minimum(part.n_new_targets, LIST_LENGTH).sum() for part in parts)
        n_fitted += len(fold.train.items)
        if n_held >= _ENOUGH_HELD or n_fitted >= _MOST_FITTED:
            break

    powers = cold_powers(trends)
    if not parts:
        return Selection(None, popularity_weights(powers))
    examples = Examples.joined(parts)
    parts.clear()
    choice = best_rank(examples)
    weights = learn_weights(examples, choice, powers)
    is_enough = np.count_nonzero(examples.n_new_targets) >= _FEWEST_USERS
    return Selection(
        ranks[choice] if is_enough and n_items >= _FEWEST_ITEMS else None, weights
    )


def _cells_of(matrix: sparse.csr_array, pattern: sparse.csr_array) -> sparse.csr_array:
    """Return the ratings in the cells of `pattern`, which lacks the last column."""
    values = matrix[pattern.tocoo().row, pattern.indices]
    return sparse.csr_array((values, pattern.indices, pattern.indptr), shape=matrix.shape)


def _fit_liking(
    unfitted: GrassmannMatrixCompletion, matrix: sparse.csr_array, all_values: np.ndarray
) -> LikingModel:
    completion = fit_ratings(clone(unfitted), matrix)
    factors = completion.transform(matrix)
    ratings = all_values[~np.isnan(all_values)]
    std = float(ratings.std()) or np.inf
    return LikingModel(completion, factors, float(ratings.mean()), std)


def _rank_at_widest_gap(
    X: sparse.csr_array, threads: Threads, rng: np.random.Generator
) -> int:
    """Cut where the singular values fall most. The first is popularity, and is left out."""
    highest = min(_UNVALIDATED_RANK, max(min(X.shape) // 2, 1))
    gaps = -np.diff(PureSVD.fit(X, highest, threads, rng).singular_values[1:])
    return 2 + int(gaps.argmax()) if len(gaps) else 1
