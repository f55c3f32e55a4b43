"""The fitted model of `GrassmannRecommender`, and the scores that it gives."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..._completion import GrassmannMatrixCompletion
from ..base import RatingModel
from ..lists import Columns, Scorer
from ..table import rows_or_zeros
from .cells import Cells, Grid, Pairs
from .log import Histories, Log, Picks
from .pure_svd import PureSVD
from .score import NEIGHBORS, SUBSPACE, TRANSITIONS, ScoreWeights, evidence, liking
from .signals import Signals

_USERS_AT_A_TIME = 2048  # for scores of pairs


class LikingModel(NamedTuple):
    """The model of the ratings, which says whether a user would like an item."""

    completion: GrassmannMatrixCompletion  # Its columns are those of the table.
    user_factors: np.ndarray  # (n_users, its rank)
    mean_rating: float  # To like an item is to rate it at least this high.
    rating_std: float  # If it is infinite, all picks weigh the same.

    def chances(self, user_factors: np.ndarray, cells: Cells) -> np.ndarray:
        ratings = cells.dot(user_factors, self.completion.components_.T[:-1])
        ratings += cells.of_items(self.completion.mean_[:-1])
        return liking(self.completion, ratings, self.mean_rating)


def weighted_picks(X: sparse.csr_array, model: LikingModel | None) -> sparse.csr_array:
    """Return the weight of each pick in `X`: 1, or from 1/2 to 3/2 as its rating rises."""
    weights = np.ones(X.nnz)
    if model is not None:
        deviations = np.nan_to_num(X.data - model.mean_rating)  # A click is NaN.
        weights = 0.5 + ndtr(deviations / model.rating_std)
    return sparse.csr_array((weights, X.indices, X.indptr), shape=X.shape)


class Users(NamedTuple):
    """All that the score needs of some users."""

    histories: Histories
    subspace_factors: np.ndarray  # (n, rank) of their whole histories
    rating_factors: np.ndarray | None  # (n, the completion's rank)


@dataclass(frozen=True, eq=False)
class RecommenderModel(RatingModel):
    log: Log
    svd: PureSVD
    signals: Signals
    liking: LikingModel | None  # None for counts
    weights: ScoreWeights
    n_fitted: int  # the entries that the log had when the weights were learned

    # These follow from the rest, and have a value for each item.
    floors: np.ndarray = field(init=False)
    boosts: np.ndarray = field(init=False)
    cold_scores: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        popularity = self.signals.popularity.shares
        logs = self.signals.popularity.logs()
        cold_scores = popularity
        if self.signals.popularity.trends is not None:
            cold_scores = np.exp(logs @ self.weights.cold_powers) * (popularity > 0)
            cold_scores /= cold_scores.max()
        object.__setattr__(self, "floors", self.weights.floors(popularity))
        object.__setattr__(self, "boosts", self.weights.boosts(logs))
        object.__setattr__(self, "cold_scores", cold_scores)

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {
            "item_factors_": self.svd.item_factors,
            "n_components_": self.svd.rank,
            "feedback_": "counts" if self.liking is None else "ratings",
            "completion_": None if self.liking is None else self.liking.completion,
        }

    def users(self, rows: np.ndarray) -> Users:
        """Return the users in these rows of the table."""
        histories = Histories.of(self.log.of_users(rows), self.signals.popularity.clock)
        of_ratings = None
        if self.liking is not None:
            picks = weighted_picks(self.table.matrix[rows], self.liking)
            histories = histories.times(picks.data)
            of_ratings = rows_or_zeros(self.liking.user_factors, rows)
        return Users(histories, rows_or_zeros(self.user_factors, rows), of_ratings)

    def visitor(self, columns: np.ndarray) -> Users:
        """Return one user who has just picked these items in this order, and rated none."""
        times = None
        if self.log.times is not None:
            clock = self.signals.popularity.clock
            now = 0.0 if clock is None else clock[-1]
            times = now + (abs(now) + 1) * np.arange(1, len(columns) + 1)
        counts = None if self.log.counts is None else np.ones(len(columns))
        log = Log.of(Picks(np.zeros(len(columns), np.intp), columns, times, counts), 1)
        histories = Histories.of(log, self.signals.popularity.clock)
        pattern = histories.matrix(histories.weights[0], len(self.floors))
        of_ratings = None
        if self.liking is not None:
            of_ratings = np.zeros((1, self.liking.completion.n_components_))
        return Users(histories, self.svd.user_factors(pattern), of_ratings)

    def scores(self, users: Users, cells: Cells) -> np.ndarray:
        """Score the cells by the formula in `score`."""
        histories = users.histories
        weights = self.weights
        n_items = len(self.floors)
        of_users = weights.of_signals(histories.lengths)
        of_entries = of_users[histories.owners].T

        # The subspace is linear in the history, so one product serves all its versions.
        factors = users.subspace_factors * of_users[:, :1].astype(np.float32)
        if self.log.times is not None:
            recent = (of_entries[SUBSPACE] * histories.weights)[1:].sum(axis=0)
            projected = self.svd.project(histories.matrix(recent, n_items))
            factors += projected * self.svd.shrinkage(self.svd.rank)
        subspace = cells.dot(factors, self.svd.item_factors)

        def add_graphs(out: np.ndarray) -> None:
            blended = (of_entries[NEIGHBORS] * histories.weights).sum(axis=0)
            cells.add_product(
                out, histories.matrix(blended, n_items), self.signals.neighbors
            )
            if self.signals.transitions is not None:
                latest = of_entries[TRANSITIONS] * histories.weights[2]
                cells.add_product(
                    out, histories.matrix(latest, n_items), self.signals.transitions
                )

        scores = evidence(subspace, add_graphs, cells.of_items(self.floors))
        scores *= cells.of_items(self.boosts).astype(scores.dtype)
        if (
            self.liking is not None
            and users.rating_factors is not None
            and weights.liking_power
        ):
            scores *= (
                self.liking.chances(users.rating_factors, cells) ** weights.liking_power
            )
        if weights.repeats is not None:
            seen, entries = cells.find(histories)
            scores[seen] = weights.of_repeats(scores[seen], histories.own[:, entries])

        # A user who has picked nothing gets the most popular items.
        is_cold = cells.of_users(histories.lengths == 0)
        if is_cold.any():
            np.copyto(scores, cells.of_items(self.cold_scores), where=is_cold)
        return scores

    def scorer(self, candidates: Columns) -> Scorer:
        return lambda rows: self.scores(self.users(rows), Grid(candidates))

    def visitor_scorer(self, picked: np.ndarray, candidates: Columns) -> Scorer:
        return lambda _: self.scores(self.visitor(picked), Grid(candidates))

    def pair_scores(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the score of each user for one item. An unknown item scores 0."""
        scores = np.zeros(len(rows))
        known = np.flatnonzero(columns < len(self.floors))
        known = known[np.argsort(rows[known], kind="stable")]
        asked, owners = np.unique(rows[known], return_inverse=True)
        for first in range(0, len(asked), _USERS_AT_A_TIME):
            stop = first + _USERS_AT_A_TIME
            some = slice(*np.searchsorted(owners, [first, stop]))
            pairs = Pairs(owners[some] - first, columns[known[some]])
            scores[known[some]] = self.scores(self.users(asked[first:stop]), pairs)
        return scores

    def similarities(self, column: int) -> np.ndarray:
        return self.svd.cosines(column)

    def why_all_alike(self) -> str | None:
        if self.svd.rank > 1:
            return None
        return "The fit has a single direction, which is popularity (n_components_ is 1)"
