"""Where matrix completion starts: its units, offsets and loadings."""

from functools import partial
from typing import Any

import numpy as np

from ..._blocks import Block
from ..._grassmann.point import Point
from ..._grassmann.rows import Rows
from ..._kernels.simd import padded, padded_zeros
from ..columns import Columns
from .bayes import BayesianCompletion
from .objective import PSEUDO_RATINGS, Completion, read_cells, units
from .problem import completion_problem
from .ridge import RidgeCompletion

_POWER_ITERATIONS = 3
_BAYESIAN_STEPS = 6


def start_completion(
    rows: Rows,
    columns: Columns,
    basis: np.ndarray,
    *,
    refine: bool,
    alpha: float | None,
    noise_per_column: bool,
    intercept: bool,
) -> tuple[Completion, Point]:
    """Return an objective, Bayesian if `alpha` is None, and its first point.

    That point spans `basis`, unless it is to be `refine`d from the data.
    """
    (d, rank), (center, spread) = basis.shape, units(columns, intercept)
    scale = spread or abs(center) or 1.0
    shared: dict[str, Any] = {
        "rank": rank,
        "intercept": intercept,
        "center": center,
        "scale": scale,
        "varied": spread > 0,
        "frequency": columns.count / rows.shape[0],
        "n_rows": float(rows.shape[0]),
    }
    means = _shrunken_means(columns, center) if intercept else np.zeros(d)
    loadings, offsets = basis * np.sqrt(d / rank / 2), (means - center) / scale
    if refine:
        loadings = _spectral_start(
            rows, partial(read_cells, means, scale), columns.count, basis
        )
    if alpha is None:
        return BayesianCompletion.start(noise_per_column, loadings, offsets, shared)
    if refine:
        loadings, offsets = _regularised_start(rows, loadings, offsets, shared)
    return RidgeCompletion.start(alpha, loadings, offsets, shared)


def _shrunken_means(columns: Columns, center: float) -> np.ndarray:
    """Return the column means, drawn towards `center` as far as chance explains them."""
    count, gaps = columns.count, columns.mean - center
    used = np.count_nonzero(count)
    within = columns.scatter.sum() / max(count.sum() - used, 1)
    between = (count @ gaps**2 - used * within) / count.sum()
    pseudo = min(within / between, 100.0) if between > 0 else 100.0
    return center + gaps * count / np.maximum(count + pseudo, 1)


def _spectral_start(
    rows: Rows, read: Any, count: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Return rough loadings W, for coefficients of unit variance.

    These are power iterations from `basis` on the residuals that `read` gives, scaled on
    both sides so that busy rows and columns do not take over. A constant direction, for
    the rows' own offsets, is among the starting ones, and survives if the data support it.
    """
    rank, weights = basis.shape[1], (count + PSEUDO_RATINGS)[:, None] ** -0.5
    V = np.hstack([basis, 1 / weights / np.linalg.norm(1 / weights)])
    row_cost = (8 + rank / 4) * count.sum() / rows.shape[0]
    for _ in range(_POWER_ITERATIONS):
        image = rows.sum(partial(_gram_times, read, padded(weights * V)), row_cost)
        image = weights * image[:, : rank + 1]
        squares, rotation = np.linalg.eigh(image.T @ image)
        lengths = np.sqrt(np.maximum(squares[::-1], 1e-12 * squares[-1] + 1e-24))
        V = image @ (rotation[:, ::-1] / lengths)
    loadings = weights * V[:, :rank] * np.sqrt(lengths[:rank] * count.sum())
    # Where the residuals have too few directions, the random ones fill in, faintly.
    return loadings + 1e-6 * basis


def _gram_times(read: Any, table: np.ndarray, block: Block) -> np.ndarray:
    out = padded_zeros(*table.shape)
    for tile in block.tiles(table.shape[1]):
        cells = read(tile)
        scores = cells.times(table)
        scores /= (cells.counts + PSEUDO_RATINGS)[:, None]
        cells.add_transposed_times(scores, out)
    return out


def _regularised_start(
    rows: Rows, loadings: np.ndarray, offsets: np.ndarray, shared: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Improve a start by a few full steps of the Bayesian model.

    A spectral start leans on single columns, and a loss without priors then sinks into
    fitting those alone.
    """
    objective, point = BayesianCompletion.start(False, loadings, offsets, shared)
    problem = completion_problem(objective)
    for _ in range(_BAYESIAN_STEPS):
        snapshot = problem.evaluate(rows, point).adapted()
        problem, objective = snapshot.problem, snapshot.objective
        point = problem.metric.move(point, snapshot.direction * -1.0)
    origin = point.basis @ objective.row_model(point).mean
    return point.basis, objective.offsets(point) + origin
