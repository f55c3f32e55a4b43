"""A fitted PCA as its users see it: ordered, signed axes, and rows' scores on them."""

from typing import Any

import numpy as np
from scipy import sparse

from .._grassmann.geometry import signs
from .._grassmann.problem import Model
from .._input.errors import column_label, not_finite_for_pca, warn
from .._rows import Block
from .._rows.columns import ColumnStatistics
from .objective import PrincipalComponents
from .ritz import eigenpairs

# The least standard deviation that rounding leaves, over the size of the largest values.
_RESOLVED = 1e-9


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


def check_pca_scales(estimator: Any, columns: ColumnStatistics, axes: Axes) -> None:
    """Warn if a component's variance is lost in the rounding of the first or the mean.

    Data of low rank have such variances too, and rightly. So some column must be as small.
    """
    deviations = np.sqrt(axes.variances)
    least = _RESOLVED * max(deviations[0], float(np.linalg.norm(axes.mean)))
    unresolved = np.flatnonzero(deviations < least)
    if not (len(unresolved) and (columns.deviations() < least).any()):
        return
    sizes = np.sqrt(columns.mean**2 + columns.scatter / columns.count)
    largest = column_label(estimator, sizes.argmax())
    warn(
        f"Column {largest} of X has values of size {sizes.max():.0e}, and "
        "their rounding hides the variance of smaller columns. The components from number "
        f"{unresolved[0] + 1} on are not accurate. Subtract the mean or scale the columns "
        "first, for example with StandardScaler."
    )
