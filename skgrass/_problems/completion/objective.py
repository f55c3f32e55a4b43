"""What the two models of matrix completion share: their units, and GROUSE.

Both fit standardised values ``(x_nj - center) / scale`` by ``w_j . a_n + m_j``, where
the rows `w_j` span the subspace and the offsets `m_j` lead the point's flat part.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..._blocks import Block
from ..._grassmann import geometry
from ..._grassmann.objective import Objective
from ..._grassmann.point import Point
from ..._grassmann.problem import Snapshot
from ..._kernels.packed import pack
from ..._kernels.sparse import Tile, read_tile
from ..columns import Columns
from .least_squares import grouse_rows

PSEUDO_RATINGS = 10.0  # added to a count, so that rare rows and columns weigh less


@dataclass(frozen=True, kw_only=True, eq=False)
class Completion(Objective):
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
    def row_length(self) -> float:
        return float(self.frequency.sum())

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

    def reader(self) -> Callable[..., Tile]:
        """Return the function that reads a tile's standardised values."""
        return partial(read_cells, np.full(len(self.frequency), self.center), self.scale)

    def offsets(self, point: Point) -> np.ndarray:
        d = len(point.basis)
        return point.euclidean[:d] if self.intercept else np.zeros(d)

    def row_model(self, point: Point) -> "RowModel":
        """Describe the coefficients of a row in the point's basis."""
        raise NotImplementedError

    def fold_in(self, point: Point) -> Callable[[Tile], np.ndarray]:
        """Return the function that gives rows' coefficients in the point's basis."""
        raise NotImplementedError

    def spread(self, point: Point) -> Callable[[Tile, np.ndarray, np.ndarray], np.ndarray]:
        """Return the function that gives the predictive variance at a tile's cells."""
        raise NotImplementedError

    def absorb(self, snapshot: Snapshot, share: float) -> Self:
        """Learn from rows that are this share of all those remembered."""
        raise NotImplementedError

    def refit(self, snapshot: Snapshot) -> Snapshot:
        return snapshot.learned(objective=self.absorb(snapshot, 1.0))

    def grouse_update(self, point: Point, block: Block, step: float) -> Point:
        steps = np.full(len(point.basis), step * self.scale**2)
        return self.scaled_grouse_update(
            point, block, np.eye(self.order), steps, greedy=False
        )

    def scaled_grouse_update(
        self,
        point: Point,
        block: Block,
        scaling: np.ndarray,
        steps: np.ndarray,
        greedy: bool,
    ) -> Point:
        """Turn towards each row in order; `grouse_rows` explains the last three arguments."""
        model, Ut = self.row_model(point), point.basis.T.copy()
        offsets = self.offsets(point).copy()
        prior = np.concatenate([pack(model.precision), model.precision @ model.mean])
        grouse_rows(
            self.reader()(block), Ut, offsets, prior, scaling, steps, greedy, model.ridge
        )
        flat = point.euclidean.copy()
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


def is_thin(n_ratings: float, shape: tuple[float, float], rank: float) -> bool:
    """Say whether there are fewer ratings than a model of this rank has parameters."""
    return n_ratings < rank * sum(shape)


def read_cells(
    centers: np.ndarray, scale: float, tile: Block, spent: Tile | None = None
) -> Tile:
    return read_tile(tile.data, tile.index, centers, scale, spent)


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
