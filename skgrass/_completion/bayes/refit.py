"""Some columns fitted anew to the rows, while all the others stay as they are."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._grassmann.problem import Model
from ..._linalg.packed import triangle
from ..._linalg.simd import padded_zeros
from ..._rows import Block
from ..._rows.rows import Rows, Sums
from ..data import Observed
from ..kernels.columns import inverses, products
from .objective import BayesianModel
from .posteriors import RowPosteriors, by_weight

_SMALL = 0.25  # a column's variance, over that of the noise
_SPARE_CELLS = 20  # beyond its parameters. With fewer, it may be that small by chance.
_ROUNDING = 1e-32  # the variance that float64 leaves in a standardised value


@dataclass(eq=False)
class ColumnSums(Sums):
    H: np.ndarray  # the triangles H_j
    h: np.ndarray
    sizes: np.ndarray  # the last entry of each H_j, which sums the weights of its cells

    def posteriors(
        self, noise: np.ndarray, prior_means: np.ndarray, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the means `v_j`, and the triangles `S_j`."""
        S, _ = inverses(self.H, noise, precision)
        of_cells = self.h[:, : len(precision)] / noise[:, None]
        return products(S, of_cells + prior_means @ precision), S


def with_small_columns_refitted(model: BayesianModel, data: Observed) -> BayesianModel:
    """Fit each column that varies far less than the noise with a noise of its own size.

    Under the common noise, the prior's pull on such a column can exceed all its spread, and
    so does the doubt of its predictions. It gets no more say in the rows than it had. Or a
    dead sensor that came to life would decide them.
    """
    if data.scale.is_short:
        return model
    objective, point = model
    columns = data.statistics
    means = (columns.mean - objective.center) / objective.scale
    variances = columns.scatter / objective.scale**2 / np.maximum(columns.count - 1, 1)
    if not objective.intercept:
        variances += means**2
    is_small = variances < _SMALL * objective.noise.variances
    is_small &= columns.count >= objective.order + _SPARE_CELLS
    if not is_small.any():
        return model

    # Taken about its mean, a small column loses no digits to its offset.
    origins = means * objective.intercept
    shifts = np.zeros((is_small.sum(), objective.order))
    shifts[:, objective.rank :] = origins[is_small, None]
    sums = column_sums(model, data.rows, is_small, origins)
    noise = (variances[is_small] + _ROUNDING) * sums.sizes / columns.count[is_small]
    prior = objective.column_prior
    prior_means = prior.means(objective.features[is_small]) - shifts
    V = objective.column_means(point)
    V[is_small] = shifts + sums.posteriors(noise, prior_means, prior.precision)[0]
    ceilings = np.full(len(V), np.inf)
    ceilings[is_small] = noise
    ceilings[variances == 0] = np.inf  # Equal values do not show how far another may lie.
    return Model(replace(objective, ceilings=ceilings), objective.point_at(V))


def column_sums(
    model: BayesianModel, rows: Rows, which: np.ndarray, origins: np.ndarray | None = None
) -> ColumnSums:
    """Return those of the marked columns. Any `origins` are taken off their values."""
    objective, point = model
    summand = partial(_sums_of_block, objective.posteriors(point), which, origins)
    return rows.sum(summand, row_time=objective.row_length * triangle(objective.order))


def _sums_of_block(
    posteriors: RowPosteriors, which: np.ndarray, origins: np.ndarray | None, block: Block
) -> ColumnSums:
    order = posteriors.system.order
    size = triangle(order)
    places = (np.cumsum(which) - 1).astype(np.uint32)
    H = padded_zeros(int(which.sum()), size)
    h = padded_zeros(len(H), order)
    for tile in block.tiles(size):
        cells = posteriors.read(tile)
        if posteriors.robust:
            cells = posteriors.reweighted(cells)[0]
        solved = posteriors.of(cells, with_triangles=True)
        is_marked = which[cells.indices]
        own = cells.take(is_marked, cells.row_sums(1.0 * is_marked).astype(np.int64))
        values = own.values if origins is None else own.values - origins[own.indices]
        own = own._replace(indices=places[own.indices])
        by_weight(own).add_transposed_times(solved.triangles, H, own.weights is None)
        weighted = own._replace(values=values * own.weights_or_ones())
        weighted.add_transposed_times(solved.means * solved.precisions[:, None], h)
    return ColumnSums(block.shape[0], H, h, H[:, size - 1].copy())
