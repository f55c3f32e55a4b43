"""Large columns and rows, cut down to the size of usual ones while a start is being found.

A large column decides the coefficients of its rows, so EM corrects its loadings very
slowly. Meanwhile a weak direction takes up its misfit, and stays with it for good. A large
row does the same. So such a column is divided by its size, which keeps the rank. A row gets
a lower weight instead, as dividing it would spoil the offsets.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._linalg.sparse import Tile
from ..._rows.columns import ColumnStatistics
from ..objective import center_and_scale
from .directions import ordered_directions
from .objective import BayesianModel


@dataclass(frozen=True, eq=False)
class Balance:
    """The lens that does so. All is in standardised values."""

    sizes: np.ndarray  # (d,) They leave the variance of the whole table as it is.
    means: np.ndarray  # (d,) of the divided columns
    variance: float  # of their cells, about those

    @classmethod
    def of(cls, columns: ColumnStatistics, intercept: bool) -> Self:
        center, deviation = center_and_scale(columns, intercept)
        scale = deviation or 1.0
        means = (columns.mean - center) / scale
        about_means = columns.scatter / scale**2
        squares = about_means + columns.count * means**2
        scatter = about_means if intercept else squares
        if not scatter.any():
            return cls(np.ones(len(means)), means, 1.0)
        variances = scatter / np.maximum(columns.count, 1)
        ratios = np.maximum(variances / np.median(variances[variances > 0]), 1)
        ratios *= np.sum(squares / ratios) / squares.sum()
        variance = np.sum(scatter / ratios) / columns.count.sum()
        return cls(ratios**0.5, intercept * means / ratios**0.5, variance)

    def __call__(self, cells: Tile) -> Tile:
        columns = cells.indices.astype(np.intp)
        np.divide(cells.values, self.sizes[columns], out=cells.values)
        squares = cells.row_sums(np.square(cells.values - self.means[columns]))
        ratios = squares / np.maximum(cells.counts, 1) / self.variance
        weights = np.repeat(1 / np.maximum(ratios, 1), cells.counts)
        return cells._replace(weights=weights * cells.weights_or_ones())

    def undone(
        self, model: BayesianModel, rank: int
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the most used loadings, the offsets and the noise of the table itself."""
        objective, point = model
        N, origin = ordered_directions(model)
        W = objective.column_means(point)[:, : objective.rank] * self.sizes[:, None]
        offsets = objective.offsets(point) * self.sizes + W @ origin
        gain = float(np.average(self.sizes**-2, weights=objective.frequency))
        return W @ np.linalg.inv(N)[:, :rank], offsets, objective.noise.level / gain
