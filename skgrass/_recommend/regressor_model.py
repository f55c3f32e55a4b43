"""The fitted model of `RatingRegressor`: a completion of the table of ratings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._completion import GrassmannMatrixCompletion
from .base import RatingModel
from .lists import Columns, Scorer
from .ratings import folded_in, updated_completion
from .table import RatingTable, TableUpdate, rows_or_zeros


@dataclass(frozen=True, eq=False)
class RegressorModel(RatingModel):
    completion: GrassmannMatrixCompletion  # Its columns are those of the table.
    user_covariance: np.ndarray  # (rank, rank) of the user factors

    @property
    def item_factors(self) -> np.ndarray:
        return self.completion.components_[:, :-1].T

    def attributes(self) -> dict[str, Any]:
        return super().attributes() | {
            "item_factors_": self.item_factors,
            "n_components_": self.completion.n_components_,
            "completion_": self.completion,
            "n_iter_": self.completion.n_iter_,
        }

    def scorer(self, candidates: Columns, caution: float) -> Scorer:
        """Score by a lower confidence bound: `caution` standard errors below the rating."""
        factors = self.item_factors[candidates].T
        variances = self.completion.noise_variance_ / (1 + self.item_counts[candidates])
        offsets = self.completion.mean_[candidates] - caution * np.sqrt(variances)
        return lambda rows: rows_or_zeros(self.user_factors, rows) @ factors + offsets

    def similarities(self, column: int) -> np.ndarray:
        """Return the correlations, over the users, of the items' predicted ratings."""
        factors = self.item_factors
        weighted = factors @ self.user_covariance
        std = np.sqrt(np.maximum((factors * weighted).sum(axis=1), 1e-300))
        return weighted @ factors[column] / std / std[column]

    def why_all_alike(self) -> str | None:
        factors = self.item_factors
        if factors.shape[1] > 1 or factors.min() < 0 < factors.max():
            return None
        return (
            "The fit found no tastes, only that some users rate all items higher than "
            "others do (GrassmannRecommender compares items by who rated them instead)"
        )


def regressor_model(
    table: RatingTable, completion: GrassmannMatrixCompletion
) -> RegressorModel:
    """Return the model in which all users of `table` are folded into `completion`."""
    factors = folded_in(completion, table, None)
    return RegressorModel(table, table.item_counts(), factors, completion, _spread(factors))


def updated_regressor(model: RegressorModel, update: TableUpdate) -> RegressorModel:
    """Return the model with the new items, and the users with new ratings, folded in."""
    table = update.table
    completion, factors, is_new = updated_completion(
        model.completion, model.user_factors, update
    )
    counts = update.moved_items(model.item_counts)
    covariance = model.user_covariance
    if is_new.any():
        counts = np.where(is_new, table.item_counts(table.users_of(is_new)), counts)
        covariance = _spread(factors)
    return RegressorModel(table, counts, factors, completion, covariance)


def _spread(factors: np.ndarray) -> np.ndarray:
    centered = factors - factors.mean(axis=0)
    return centered.T @ centered / len(centered)
