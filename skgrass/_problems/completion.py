"""What the two models of matrix completion share: units, the start, and GROUSE.

Both fit standardised values ``(x_nj - center) / scale`` by ``w_j . a_n + m_j``, where
the rows `w_j` span the subspace and the offsets `m_j` lead the point's flat part.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._blocks import Block
from .._grassmann import geometry
from .._grassmann.point import Point
from .._grassmann.problem import Problem, Rows
from .._kernels.packed import pack
from .._kernels.simd import padded, padded_zeros
from .._kernels.sparse import Tile, read_tile
from .columns import Columns
from .row_fits import turn_rows

_PSEUDO_RATINGS = 10.0
_POWER_ITERATIONS = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Completion(Problem):
    rank: int
    intercept: bool
    center: float
    scale: float
    varied: bool  # False while all values were equal, so that `scale` is a guess
    frequency: np.ndarray  # (d,) the share of rows that observe each column
    n_rows: float  # that the running means stand for

    @property
    def order(self) -> int:
        """The number of parameters of a column."""
        return self.rank + self.intercept

    @property
    def recency(self) -> float:
        return 2.0

    @cached_property
    def row_length(self) -> float:
        return float(self.frequency.sum())

    @cached_property
    def _centers(self) -> np.ndarray:
        return np.full(len(self.frequency), self.center)

    def in_units_of(self, columns: Columns, streaming: bool) -> Self:
        """Keep the units for further rows, unless they were a guess or are far off."""
        if not columns.count.any():
            return self
        if streaming:
            spread = 0.0 if self.varied else _spread(columns, self.center)
            return replace(self, scale=spread, varied=True) if spread else self
        center, spread = units(columns, self.intercept)
        near = (
            self.scale / 10 < spread < 10 * self.scale
            and abs(center - self.center) < spread
        )
        if near or not spread:
            return self
        return replace(self, center=center, scale=spread, varied=True)

    def read(self, tile: Block) -> Tile:
        return read_tile(tile.data, tile.index, self._centers, self.scale)

    def offsets(self, point: Point) -> np.ndarray:
        d = len(point.basis)
        return point.flat[:d] if self.intercept else np.zeros(d)

    def row_model(self, point: Point) -> "RowModel":
        """Describe the coefficients of a row in the point's basis."""
        raise NotImplementedError

    def fold_in(self, point: Point) -> Callable[[Tile], np.ndarray]:
        """Return the function that gives rows' coefficients in the point's basis."""
        raise NotImplementedError

    def spread(self, point: Point) -> Callable[[Tile, np.ndarray, np.ndarray], np.ndarray]:
        """Return the function that gives the predictive variance at a tile's cells."""
        raise NotImplementedError

    def turn(self, point: Point, block: Block, step: float) -> Point:
        model, Ut = self.row_model(point), point.basis.T.copy()
        offsets = self.offsets(point).copy()
        if self.precondition:
            metric = inverse(model.moment, 1e-10)
            steps = step / (self.frequency + _PSEUDO_RATINGS / self.n_rows)
        else:
            metric, steps = np.eye(self.order), np.full(len(offsets), step * self.scale**2)
        prior = np.concatenate([pack(model.precision), model.precision @ model.mean])
        turn_rows(
            self.read(block),
            Ut,
            offsets,
            prior,
            metric,
            steps,
            self.precondition,
            model.ridge,
        )
        flat = point.flat.copy()
        if self.intercept:
            flat[: len(offsets)] = offsets
        return Point(geometry.orthonormalize(Ut.T), flat)


@dataclass(frozen=True)
class RowModel:
    mean: np.ndarray  # (r,) the coefficients of a row with no ratings
    precision: np.ndarray  # (r, r) the ridge that pulls towards `mean`
    moment: np.ndarray  # (order, order) the mean of z z', for z = (coefficients, 1)
    noise: float
    ridge: float = 0.0  # the part of `precision` that is tied to an orthonormal basis


def inverse(matrix: np.ndarray, floor: float) -> np.ndarray:
    """Invert a symmetric matrix, with eigenvalues kept above `floor` times the largest."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.maximum(values, floor * values[-1] or 1.0)) @ vectors.T


def units(columns: Columns, intercept: bool) -> tuple[float, float]:
    """Return the centre of the observed values, and their spread about it."""
    center = float(columns.count @ columns.mean / columns.count.sum()) if intercept else 0.0
    return center, _spread(columns, center)


def _spread(columns: Columns, center: float) -> float:
    squares = columns.scatter.sum() + columns.count @ (columns.mean - center) ** 2
    spread = float(squares / columns.count.sum()) ** 0.5
    return spread if spread > 1e-14 * abs(center) else 0.0  # Less is the centre's rounding.


def shrunken_means(columns: Columns, center: float) -> np.ndarray:
    """Return the column means, drawn towards `center` as far as chance explains them."""
    count, gaps = columns.count, columns.mean - center
    used = np.count_nonzero(count)
    within = columns.scatter.sum() / max(count.sum() - used, 1)
    between = (count @ gaps**2 - used * within) / count.sum()
    pseudo = min(within / between, 100.0) if between > 0 else 100.0
    return center + gaps * count / np.maximum(count + pseudo, 1)


def spectral_start(
    rows: Rows, means: np.ndarray, scale: float, count: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Return rough loadings W, for coefficients of unit variance.

    These are power iterations from `basis` on the residuals from `means`, which are
    scaled on both sides so that busy rows and columns do not take over. A constant
    direction, for the rows' own offsets, is among the starting ones, and survives if
    the data support it.
    """
    rank, weights = basis.shape[1], (count + _PSEUDO_RATINGS)[:, None] ** -0.5
    V = np.hstack([basis, 1 / weights / np.linalg.norm(1 / weights)])
    for _ in range(_POWER_ITERATIONS):
        table = padded(weights * V)

        def summand(block: Block, table: np.ndarray = table) -> np.ndarray:
            out = padded_zeros(*table.shape)
            for tile in block.tiles(table.shape[1]):
                cells = read_tile(tile.data, tile.index, means, scale)
                scores = cells.times(table)
                scores /= (cells.counts + _PSEUDO_RATINGS)[:, None]
                cells.add_transposed_times(scores, out)
            return out

        image = (
            weights * rows.sum(summand, rank * count.sum() / rows.shape[0])[:, : V.shape[1]]
        )
        squares, rotation = np.linalg.eigh(image.T @ image)
        lengths = np.sqrt(np.maximum(squares[::-1], 1e-12 * squares[-1] + 1e-24))
        V = image @ (rotation[:, ::-1] / lengths)
    loadings = weights * V[:, :rank] * np.sqrt(lengths[:rank] * count.sum())
    # Where the residuals have too few directions, the random ones fill in, faintly.
    return loadings + 1e-6 * basis
