"""A fitted PCA as its users see it: ordered, signed axes, and rows' scores on them."""

from typing import Any

import numpy as np
from scipy import sparse

from .._grassmann.geometry import signs
from .._grassmann.problem import Model
from .._input.errors import column_label, not_finite_for_pca
from .._rows import Block
from .._rows.columns import ColumnStatistics
from .._rows.rows import Rows
from .objective import PrincipalComponents
from .ritz import eigenpairs

# The least standard deviation that rounding leaves, over the size of the largest values.
_RESOLVED = 1e-9
_STREAM_RESOLVES = 2e-12  # of the first component, to the accuracy that it has anyway
_DIGITS_LEFT = 1e-14  # A column that varies by less of its mean holds only rounding.
_MOST_CORRELATION = 2e-3  # The variances are then right to about its square.


class Axes:
    def __init__(self, model: Model[PrincipalComponents]) -> None:
        objective, point = model
        values = np.diag(objective.moment)
        rank = objective.rank
        is_diagonal = np.count_nonzero(objective.moment) == np.count_nonzero(values)
        if is_diagonal and (np.diff(values) <= 0).all():  # The basis holds Ritz vectors.
            self.components = point.basis[:, :rank].T.copy()
        else:
            values, rotation = eigenpairs(objective.moment)
            self.components = rotation[:, :rank].T @ point.basis.T
        self.components *= signs(self.components)[:, None]
        values = np.clip(values, 0, objective.variance)
        self.variances = values[:rank]
        self.mean = objective.mean
        # A difference from the total loses its digits beside a huge first value. So it is
        # taken only for the directions that the basis does not span.
        self.residual_variance = float(values[rank:].sum())
        if len(values) < len(self.mean):
            self.residual_variance += float(max(objective.variance - values.sum(), 0))

    def scores(self, tile: Block) -> np.ndarray:
        X = tile.data[tile.index]
        with np.errstate(all="ignore"):
            if sparse.issparse(X):
                scores = X @ self.components.T - self.components @ self.mean
            else:
                scores = (X - self.mean) @ self.components.T
        if not np.isfinite(scores).all():
            raise not_finite_for_pca()
        return scores

    def products(self, block: Block) -> np.ndarray:
        """Return (d, rank): the centred columns times the scores."""
        total = np.zeros(self.components.T.shape)
        for tile in block.tiles():
            X = tile.data[tile.index]
            scores = self.scores(tile)
            if sparse.issparse(X):
                total += X.T @ scores - np.outer(self.mean, scores.sum(axis=0))
            else:
                total += (X - self.mean).T @ scores
        return total

    def reconstruction(self, tile: Block) -> np.ndarray:
        return self.scores(tile) @ self.components + self.mean

    def squared_residuals(self, tile: Block, scores: np.ndarray) -> np.ndarray:
        X = tile.data[tile.index]
        if not sparse.issparse(X):
            return np.square(X - self.mean - scores @ self.components).sum(axis=1)
        # |x - mean|^2 is |mean|^2, corrected at the stored cells.
        X = X.astype(np.float64)
        X.data *= X.data - 2 * self.mean[X.indices]
        lengths = X @ np.ones(X.shape[1]) + self.mean @ self.mean
        return np.maximum(lengths - np.square(scores).sum(axis=1), 0)


def has_hidden_columns(columns: ColumnStatistics) -> bool:
    """Say whether some columns vary less than the rounding of the largest values."""
    deviations = columns.deviations()
    size = max(deviations.max(initial=0), float(np.linalg.norm(columns.mean)))
    return bool((deviations[deviations > 0] < _RESOLVED * size).any())


def check_pca_scales(
    estimator: Any, rows: Rows | None, columns: ColumnStatistics, axes: Axes
) -> None:
    """Refuse components that are lost in the rounding of the first, or of the mean.

    Small ones may be right all the same. Then no column correlates with their scores beyond
    what its loading says, which one more pass shows. A stream has no `rows` for that.
    """
    deviations = np.sqrt(axes.variances)
    least = _RESOLVED * max(deviations[0], float(np.linalg.norm(axes.mean)))
    # These are about the model's mean, so that a single row of a stream shows them too.
    spreads = np.sqrt(columns.scatter / columns.count + (columns.mean - axes.mean) ** 2)
    varying = spreads[spreads > _DIGITS_LEFT * np.abs(columns.mean)]
    if deviations[-1] >= least or not (varying < least).any():
        return
    if rows is None:
        is_wrong = deviations < _STREAM_RESOLVES * deviations[0]
    else:
        covariances = rows.sum(axes.products, axes.components.size) / rows.shape[0]
        residuals = covariances - axes.components.T * axes.variances
        bounds = np.outer(np.maximum(spreads, varying.min()), deviations + varying.min())
        is_wrong = (np.abs(residuals) > _MOST_CORRELATION * bounds).any(axis=0)
        is_wrong &= deviations < least
    if is_wrong.any():
        sizes = np.sqrt(columns.mean**2 + columns.scatter / columns.count)
        raise ValueError(
            f"Column {column_label(estimator, sizes.argmax())} of X has values of size "
            f"{sizes.max():.0e}, and their rounding hides the variance of smaller columns, "
            f"from component {is_wrong.argmax() + 1} on. Subtract the mean or scale the "
            "columns first, for example with StandardScaler."
        )
