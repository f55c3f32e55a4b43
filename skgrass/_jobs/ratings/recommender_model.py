"""The fitted model of `GrassmannRecommender`: who picks what, and who will like it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._common.tiles import row_slices
from ..._core.completion import GrassmannMatrixCompletion
from ..._core.for_jobs import extend_completion
from .lists import Columns
from .model import RatingModel
from .pure_svd import PureSVD
from .ranking import Scorer
from .score_weights import ScoreWeights, liking
from .table import TableUpdate, rows_or_zeros


class LikingModel(NamedTuple):
    """The model of the ratings, which says whether a user would like an item."""

    completion: GrassmannMatrixCompletion  # Its columns are those of the table.
    user_factors: np.ndarray  # (n_users, its rank)
    rating_range: np.ndarray  # (2,) the lowest and highest rating in `fit`
    mean_rating: float  # To like an item is to rate it at least this high.


@dataclass(frozen=True, eq=False)
class RecommenderModel(RatingModel):
    svd: PureSVD
    popularity: np.ndarray  # (n_items,) the share of the users who picked each
    liking: LikingModel | None  # None for clicks
    weights: ScoreWeights

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {
            "item_factors_": self.svd.item_factors,
            "n_components_": self.weights.rank,
            "completion_": None if self.liking is None else self.liking.completion,
        }

    def scorer(self, candidates: Columns) -> Scorer:
        return lambda rows: self._scores(rows, candidates, _all_pairs)

    def pair_scores(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the score of each user for one item. An unknown item scores 0."""
        scores = np.zeros(len(rows))
        known = np.flatnonzero(columns < len(self.table.item_ids))
        rank = self.weights.rank
        if self.liking is not None:
            rank += self.liking.completion.n_components_
        for tile in row_slices(len(known), rank):
            pairs = known[tile]
            scores[pairs] = self._scores(rows[pairs], columns[pairs], _one_to_one)
        return scores

    def similarities(self, column: int) -> np.ndarray:
        return self.svd.cosines(column)

    def why_all_alike(self) -> str | None:
        if self.weights.rank > 1:
            return None
        return "The fit has a single direction, which is popularity (n_components_ is 1)"

    def _scores(
        self,
        rows: np.ndarray,
        columns: Columns,
        dot: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Score users and items, whose factors `dot` pairs up."""
        popularity = self.popularity[columns]
        picks = dot(rows_or_zeros(self.user_factors, rows), self.svd.item_factors[columns])
        chances = None
        if self.liking is not None:
            completion = self.liking.completion
            users = rows_or_zeros(self.liking.user_factors, rows)
            items = completion.components_.T[:-1][columns]
            ratings = dot(users, items) + completion.mean_[:-1][columns]
            chances = liking(completion, ratings, self.liking.mean_rating)
        scores = self.weights.scores(picks, popularity, chances)

        # A cold user, who has picked nothing, gets the most popular items.
        indptr = self.table.matrix.indptr
        is_cold = indptr[rows] == indptr[rows + 1]
        scores[is_cold] = np.broadcast_to(popularity, scores.shape)[is_cold]
        return scores


def updated_recommender(model: RecommenderModel, update: TableUpdate) -> RecommenderModel:
    """Return the model with the new items, and the users with new picks, folded in."""
    table = update.table
    svd = model.svd._replace(
        item_factors=update.moved_items(model.svd.item_factors),
        item_weights=update.moved_items(model.svd.item_weights),
    )
    # An item that `fit` saw no pick of is folded in again whenever it gains one.
    has_gained = np.isin(np.arange(len(table.item_ids)), update.columns)
    is_new = has_gained & (svd.item_weights == 0)
    if is_new.any():
        svd = svd.with_items_folded_in(table.matrix, is_new)

    item_counts = update.item_counts(model.item_counts, is_new)
    popularity = update.moved_items(model.popularity)
    popularity[is_new] = item_counts[is_new] / len(table.user_ids)
    return RecommenderModel(
        table=table,
        item_counts=item_counts,
        user_factors=update.user_factors(model.user_factors, svd.user_factors),
        svd=svd,
        popularity=popularity,
        liking=None if model.liking is None else _updated_liking(model.liking, update),
        weights=model.weights,
    )


def _updated_liking(model: LikingModel, update: TableUpdate) -> LikingModel:
    matrix = update.table.matrix
    completion, is_new = extend_completion(
        model.completion, update.column_places, matrix, update.columns
    )
    if is_new.any():  # New columns change the basis, and so the factors of every user.
        user_factors = completion.transform(matrix)[:-1]
    else:
        user_factors = update.user_factors(model.user_factors, completion.transform)
    return model._replace(completion=completion, user_factors=user_factors)


def _all_pairs(users: np.ndarray, items: np.ndarray) -> np.ndarray:
    return users @ items.T


def _one_to_one(users: np.ndarray, items: np.ndarray) -> np.ndarray:
    return np.einsum("nk,nk->n", users, items)
