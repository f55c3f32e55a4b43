"""The baseline model of offsets alone (Koren, 2008): ``x_nj = b_j + c_n + noise``.

Where nearly all ratings are equal, a Gaussian model of more than offsets fits the rare
ones, and predicts worse than this. A fit that holds a baseline blends the two.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._linalg.jit import kernel, read_only
from ..._linalg.sparse import Tile
from ..._rows import Block
from ..._rows.rows import Rows, Sums
from ..objective import Reader

_MOST_PASSES = 40
_TOLERANCE = 1e-3
# The prior of a ridge is this many offsets that suggest the usual value. It decides where
# few rows have two ratings.
_USUAL_RIDGE = 4.0
_PSEUDO_COUNT = 20.0


@dataclass(eq=False)
class _Residuals(Sums):
    columns: np.ndarray  # (d, 3) the sum of x - c_n, its terms' effective count and weight
    squares: float  # of x - b_j - c_n
    row_squares: float  # of c_n
    row_degrees_of_freedom: float


@dataclass(frozen=True, eq=False)
class Baseline:
    blend_weight: float  # of the full model; this one gets the rest
    level: float  # the offset of a column without ratings
    column_offsets: np.ndarray  # (d,) b_j
    counts: np.ndarray  # (d,) the weight of the ratings behind each
    noise: float
    row_ridge: float  # the noise, over the variance of c_n
    column_ridge: float
    # Whether `c_n` is one more coefficient of a row, or displaces the least used one.
    adds_direction: bool = True

    def row_offsets(self, cells: Tile) -> np.ndarray:
        """Return `c_n` for each row of the tile."""
        residuals = cells.values - self.column_offsets[cells.indices]
        if cells.weights is not None:
            residuals *= cells.weights
        return cells.row_sums(residuals) / (_row_weights(cells) + self.row_ridge)

    def variances(self, cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        of_row = 1 / (_row_weights(cells)[rows] + self.row_ridge)
        of_column = 1 / (self.counts[columns] + self.column_ridge)
        return self.noise * (1 + of_row + of_column)


def fit_baseline(
    rows: Rows, read: Reader, counts: np.ndarray, start: Baseline | None = None
) -> Baseline:
    """Fit rows and columns in turn, with MacKay's fixed point for the two ridges."""
    model = start or Baseline(1.0, 0.0, np.zeros(len(counts)), counts, 1.0, 10.0, 10.0)
    row_time = 25 * counts.sum() / rows.shape[0]
    for _ in range(_MOST_PASSES):
        old = model
        model = _refitted(
            old, rows.sum(partial(_residuals, read, old), row_time), counts.sum()
        )
        moved = counts @ (model.column_offsets - old.column_offsets) ** 2 / counts.sum()
        if moved < _TOLERANCE**2 and abs(model.noise / old.noise - 1) < _TOLERANCE:
            break
    return model


def after_rows(
    model: Baseline, rows: Rows, read: Reader, which: np.ndarray | bool = True
) -> Baseline:
    """Take further rows into the offsets of the columns that `which` marks."""
    sums = rows.sum(partial(_residuals, read, model), 1e3)
    totals, _, counts = sums.columns.T * which
    all_counts = model.counts + counts
    moves = (totals - counts * model.column_offsets) / (all_counts + model.column_ridge)
    return replace(model, column_offsets=model.column_offsets + moves, counts=all_counts)


def _refitted(model: Baseline, sums: _Residuals, n_ratings: float) -> Baseline:
    totals, effective_counts, counts = sums.columns.T
    shrinkage = 1 / (counts + model.column_ridge)
    level = float(totals @ shrinkage / (counts @ shrinkage))
    deviations = (totals - counts * level) * shrinkage
    column_dof = float(np.sum(effective_counts / (effective_counts + model.column_ridge)))
    noise_dof = max(n_ratings - sums.row_degrees_of_freedom - column_dof, 1)
    noise = max(sums.squares / noise_dof, 1e-12)
    return replace(
        model,
        level=level,
        column_offsets=level + deviations,
        counts=counts.copy(),
        noise=noise,
        row_ridge=_ridge(noise, sums.row_degrees_of_freedom, sums.row_squares),
        column_ridge=_ridge(noise, column_dof, float(deviations @ deviations)),
    )


def _ridge(noise: float, degrees_of_freedom: float, squares: float) -> float:
    pseudo_squares = _PSEUDO_COUNT / _USUAL_RIDGE
    return float((degrees_of_freedom + _PSEUDO_COUNT) / (squares / noise + pseudo_squares))


def _row_weights(cells: Tile) -> np.ndarray:
    return cells.counts if cells.weights is None else cells.row_sums(cells.weights)


def _residuals(read: Reader, model: Baseline, block: Block) -> _Residuals:
    sums = _Residuals(
        block.shape[0], np.zeros((len(model.column_offsets), 3)), 0.0, 0.0, 0.0
    )
    offsets = read_only(model.column_offsets)
    leverages = 1 / (model.counts + model.column_ridge)
    for tile in block.tiles():
        squares, row_squares, degrees_of_freedom = _add_residuals(
            *read(tile), offsets, model.row_ridge, leverages, sums.columns
        )
        sums.squares += squares
        sums.row_squares += row_squares
        sums.row_degrees_of_freedom += degrees_of_freedom
    return sums


@kernel
def _add_residuals(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: Any,
    offsets: np.ndarray,
    ridge: float,
    column_leverages: np.ndarray,
    out: np.ndarray,
) -> tuple[float, float, float]:
    """Fit each row's offset, and add up what `_Residuals` holds.

    A rating's leverage on one side's offset is the share of it that this offset absorbs.
    Only the rest counts as evidence for the other side, and sums to its effective count.
    """
    squares = row_squares = degrees_of_freedom = 0.0
    for i in range(len(indptr) - 1):
        total = count = effective_count = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            w = 1.0 if weights is None else weights[entry]
            total += w * (values[entry] - offsets[indices[entry]])
            count += w
            effective_count += w * max(1 - w * column_leverages[indices[entry]], 0.0)
        leverage = 1 / (count + ridge)
        own = total * leverage
        row_squares += own**2
        degrees_of_freedom += effective_count / (effective_count + ridge)
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            w = 1.0 if weights is None else weights[entry]
            out[j, 0] += w * (values[entry] - own)
            out[j, 1] += w * (1 - w * leverage)
            out[j, 2] += w
            squares += w * (values[entry] - own - offsets[j]) ** 2
    return squares, row_squares, degrees_of_freedom
