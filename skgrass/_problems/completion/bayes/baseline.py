"""The model of offsets alone, ``x_nj = b_j + c_n + noise``: the safety net.

Where nearly all ratings are equal, a Gaussian model of more than offsets fits the rare
ones, and predicts worse than this. A fit that holds a baseline blends the two by its `weight`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...._blocks import Block
from ...._grassmann.rows import Rows, Sums
from ...._kernels.jit import kernel, read_only
from ...._kernels.sparse import Tile

_PASSES, _SETTLED = 40, 1e-3
_USUAL_RIDGE, _MADE_UP = 4.0, 20.0  # Where few rows have two ratings, these offsets decide.


@dataclass(eq=False)
class _Residuals(Sums):
    columns: np.ndarray  # (d, 2) sums of x - c_n, and of the share of it not in c_n
    squares: float  # of x - b_j - c_n
    row_squares: float  # of c_n
    row_freedom: float  # how many of the c_n the data determine


@dataclass(frozen=True, eq=False)
class Baseline:
    weight: float  # of the full model beside this one
    level: float  # the offset of a column without ratings
    columns: np.ndarray  # (d,) b_j
    counts: np.ndarray  # (d,) the ratings behind each
    noise: float
    row_ridge: float  # the noise, over the variance of c_n
    column_ridge: float

    def rows(self, cells: Tile) -> np.ndarray:
        """Return `c_n` for each row of the tile."""
        return _by_row(cells, cells.values - self.columns[cells.indices]) / (
            cells.counts + self.row_ridge
        )

    def variances(self, cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        of_row = 1 / (cells.counts[rows] + self.row_ridge)
        return self.noise * (1 + of_row + 1 / (self.counts[columns] + self.column_ridge))


def fit_baseline(
    rows: Rows,
    read: Callable[[Block], Tile],
    counts: np.ndarray,
    start: Baseline | None = None,
) -> Baseline:
    """Fit by turns, with MacKay's fixed point for the two ridges."""
    model = start or Baseline(1.0, 0.0, np.zeros(len(counts)), counts, 1.0, 10.0, 10.0)
    for _ in range(_PASSES):
        sums = rows.sum(partial(_residuals, read, model), 25 * counts.sum() / rows.shape[0])
        totals, telling = sums.columns[:, :2].T
        # Each side's offsets take a share of a rating, which tells the other side less.
        known = telling / (telling + model.column_ridge)
        shrink = 1 / (counts + model.column_ridge)
        level = float(totals @ shrink / (counts @ shrink))
        gaps = (totals - counts * level) * shrink
        noise = max(
            sums.squares / max(counts.sum() - sums.row_freedom - known.sum(), 1), 1e-12
        )
        row_ridge = _ridge(noise, sums.row_freedom, sums.row_squares)
        column_ridge = _ridge(noise, float(known.sum()), float(gaps @ gaps))
        moved = counts @ (level + gaps - model.columns) ** 2 / counts.sum()
        settled = moved < _SETTLED**2 and abs(noise / model.noise - 1) < _SETTLED
        model = Baseline(
            model.weight,
            level,
            level + gaps,
            counts,
            noise,
            row_ridge,
            column_ridge,
        )
        if settled:
            break
    return model


def _ridge(noise: float, freedom: float, squares: float) -> float:
    return float((freedom + _MADE_UP) / (squares / noise + _MADE_UP / _USUAL_RIDGE))


def refit_columns(
    model: Baseline,
    rows: Rows,
    read: Callable[[Block], Tile],
    which: np.ndarray,
    counts: np.ndarray,
) -> Baseline:
    """Draw `which` columns towards these rows, where they have `counts` ratings."""
    columns, all_counts = model.columns.copy(), model.counts.copy()
    totals = rows.sum(partial(_residuals, read, model), 1e3).columns[which, 0]
    columns[which] += (totals - counts * columns[which]) / (counts + model.column_ridge)
    all_counts[which] = counts
    return replace(model, columns=columns, counts=all_counts)


def _by_row(cells: Tile, values: np.ndarray) -> np.ndarray:
    totals = np.zeros(cells.n_rows)
    if len(values):
        rated = cells.counts > 0
        totals[rated] = np.add.reduceat(values, cells.indptr[:-1][rated].view(np.int64))
    return totals


def _residuals(read: Callable[[Block], Tile], model: Baseline, block: Block) -> _Residuals:
    sums = _Residuals(block.shape[0], np.zeros((len(model.columns), 2)), 0.0, 0.0, 0.0)
    doubts = 1 / (model.counts + model.column_ridge)
    for tile in block.tiles():
        more = _add_residuals(
            *read(tile), read_only(model.columns), model.row_ridge, doubts, sums.columns
        )
        sums.squares += more[0]
        sums.row_squares += more[1]
        sums.row_freedom += more[2]
    return sums


@kernel
def _add_residuals(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    offsets: np.ndarray,
    ridge: float,
    doubts: np.ndarray,
    out: np.ndarray,
) -> tuple[float, float, float]:
    squares = row_squares = freedom = 0.0
    for i in range(len(indptr) - 1):
        total = telling = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            total += values[entry] - offsets[indices[entry]]
            telling += 1 - doubts[indices[entry]]
        share = 1 / (np.float64(indptr[i + 1] - indptr[i]) + ridge)
        own = total * share
        row_squares, freedom = row_squares + own**2, freedom + telling / (telling + ridge)
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            out[j, 0] += values[entry] - own
            out[j, 1] += 1 - share
            squares += (values[entry] - own - offsets[j]) ** 2
    return squares, row_squares, freedom
