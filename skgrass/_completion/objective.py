"""What the two objectives of matrix completion share: their units, and GROUSE.

Both fit standardised values ``(x_nj - center) / scale`` by ``w_j . a_n + m_j``. The
loadings `w_j` are the rows of a matrix that spans the subspace, `a_n` holds the
coefficients of row `n`, and the offsets `m_j` come first in the point's Euclidean part.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .._grassmann import geometry
from .._grassmann.point import Point
from .._grassmann.problem import Objective, S
from .._linalg.packed import pack
from .._linalg.sparse import Tile, read_tile
from .._rows import Block
from .._rows.columns import ColumnStatistics
from .first_rows import FirstRows
from .kernels.least_squares import grouse_rows
from .robust import TEMPERING
from .scale import are_beyond
from .units import Units

PSEUDO_COUNT = 10.0  # It is added to a count, so that rare rows and columns weigh less.
_FLOAT32_RATINGS = 50_000

Reader = Callable[..., Tile]  # takes a tile's rows, and may take a spent `Tile` to reuse
Lens = Callable[[Tile], Tile]
VarianceAt = Callable[[Tile, np.ndarray, np.ndarray], np.ndarray]  # tile, rows, columns


class RowModel(NamedTuple):
    """The coefficients of a row, in the point's orthonormal basis."""

    mean: np.ndarray  # (r,) those of a row without ratings
    precision: np.ndarray  # (r, r) the ridge towards `mean`
    moment: np.ndarray  # (order, order) the mean of z z', for z = (coefficients, 1)
    noise: float
    ridge: float = 0.0  # the part of `precision` that is tied to an orthonormal basis


@dataclass(frozen=True, kw_only=True, eq=False)
class Completion(Objective[S]):
    rank: int
    intercept: bool
    center: float
    scale: float
    scale_is_known: bool  # False while all values were equal, so that `scale` is a guess
    frequency: np.ndarray  # (d,) the share of rows that observe each column
    n_rows: float  # the weight of the rows behind the running means
    usual_weight: float = 1.0  # Weights are divided by this, so only their ratios matter.
    units: Units | None = None  # If there are any, `center` and `scale` are in these.
    lens: Lens | None = None  # On the way to a start, it changes the cells that are read.
    robust: bool = False
    least_noise: float = 0.0  # A robust fit of a few distinct values needs such a floor.
    fences: np.ndarray | None = None  # (2,) Values beyond these are slips.
    drops_slips: bool = False
    first_rows: FirstRows | None = None  # of a stream that has only just begun

    def row_model(self, point: Point) -> RowModel:
        raise NotImplementedError

    def fold_in(self, point: Point) -> Callable[[Tile], np.ndarray]:
        """Return the function that gives rows' coefficients in the point's basis."""
        raise NotImplementedError

    def reweighter(self, point: Point) -> Callable[[Tile], Tile]:
        """Return the function that gives cells the weights of the robust loss."""
        raise NotImplementedError

    def predictive_variance(self, point: Point) -> VarianceAt:
        """Return the function that gives the variance of new values in a tile's cells."""
        raise NotImplementedError

    @property
    def order(self) -> int:
        """The number of parameters of a column."""
        return self.rank + self.intercept

    @property
    def row_length(self) -> float:
        """The ratings in a row, on average."""
        return float(self.frequency.sum())

    @property
    def centers(self) -> np.ndarray:
        """(d,) A standardised value of 0, in the user's units."""
        if self.units is None:
            return np.full(len(self.frequency), self.center)
        return self.units.restored(self.center)

    @property
    def scales(self) -> np.ndarray:
        """(d,) A standardised step of 1, in the user's units."""
        if self.units is None:
            return np.broadcast_to(self.scale, len(self.frequency))
        return self.units.sizes * self.scale

    def offsets(self, point: Point) -> np.ndarray:
        d = len(point.basis)
        return point.euclidean[:d] if self.intercept else np.zeros(d)

    def reader(self) -> Reader:
        """Return the function that reads a tile's standardised values."""
        fences = None
        if self.drops_slips and self.fences is not None:
            fences = (self.fences - self.center) / self.scale
        lens = through(self.units, self.lens)
        return partial(_read, self.centers, self.scale, fences, self.usual_weight, lens)

    @property
    def cell_count(self) -> float:
        """What a cell counts for in the likelihood."""
        return TEMPERING if self.robust else 1.0

    def in_units_of(self, columns: ColumnStatistics, streaming: bool) -> Self:
        """Keep the units for further rows, unless they were a guess or are far off."""
        if not columns.count.any():
            return self
        if streaming:
            deviation = 0.0 if self.scale_is_known else _deviation(columns, self.center)
            return (
                replace(self, scale=deviation, scale_is_known=True) if deviation else self
            )
        center, deviation = center_and_scale(columns, self.intercept)
        is_like_scale = self.scale / 10 < deviation < 10 * self.scale
        if not deviation or (is_like_scale and abs(center - self.center) < deviation):
            return self
        return replace(self, center=center, scale=deviation, scale_is_known=True)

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
        """Step on each row in order. `grouse_rows` explains the last three arguments."""
        model = self.row_model(point)
        read = self.reader()
        tiles: Iterator[Tile] = map(read, block.tiles())
        if self.robust:
            tiles = map(self.reweighter(point), tiles)
        offsets = self.offsets(point).copy()
        prior = np.concatenate([pack(model.precision), model.precision @ model.mean])
        U, moment = grouse_rows(tiles, point.basis, offsets, prior, scaling, steps, greedy)
        if greedy and model.ridge:
            # A ridge leaves ``ridge * U a`` of each residual within the span. Scaled by
            # column, that part has moved the span, and is taken back here.
            pull = model.ridge * moment[: self.rank, : self.order] @ scaling
            lengths = steps / (1 + steps * np.linalg.norm(pull, 2))
            changes = lengths[:, None] * (U @ pull)
            U -= changes[:, : self.rank]
            offsets -= changes[:, self.rank :].sum(axis=1)
        euclidean = point.euclidean.copy()
        if self.intercept:
            euclidean[: len(offsets)] = offsets
        return Point(geometry.orthonormalize(U), euclidean)


def pass_dtype(n_ratings: float) -> type:
    """Return that of a pass whose rounding the noise dwarfs. float32 is twice as fast."""
    return np.float32 if n_ratings >= _FLOAT32_RATINGS else np.float64


def is_underdetermined(n_ratings: float, shape: tuple[float, float], rank: float) -> bool:
    """Say whether there are fewer ratings than a model of this rank has parameters."""
    return n_ratings < rank * sum(shape)


def _read(
    centers: np.ndarray,
    scale: float,
    fences: np.ndarray | None,
    unit: float,
    lens: Lens | None,
    tile: Block,
    spent: Tile | None = None,
) -> Tile:
    cells = read_tile(tile.data, tile.index, centers, scale, spent)
    if fences is not None and (is_slip := are_beyond(fences, cells.values)).any():
        n_slips = cells.row_sums(is_slip.astype(float)).astype(np.int64)
        cells = cells.take(~is_slip, cells.counts - n_slips)
    if cells.weights is not None:
        cells = cells._replace(weights=cells.weights / unit)
    return cells if lens is None else lens(cells)


def through(units: Units | None, lens: Lens | None) -> Lens | None:
    """Return the lens that first divides centred values by the sizes of any `units`."""
    return lens if units is None else partial(_divided, units.sizes, lens)


def _divided(sizes: np.ndarray, lens: Lens | None, cells: Tile) -> Tile:
    np.divide(cells.values, sizes[cells.indices], out=cells.values)
    return cells if lens is None else lens(cells)


def floored_inverse(matrix: np.ndarray, floor: float) -> np.ndarray:
    """Invert a symmetric matrix, with eigenvalues kept above `floor` times the largest."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.maximum(values, floor * values[-1] or 1.0)) @ vectors.T


def center_and_scale(columns: ColumnStatistics, intercept: bool) -> tuple[float, float]:
    """Return the centre of the observed values, and their root mean square about it."""
    center = float(columns.count @ columns.mean / columns.count.sum()) if intercept else 0.0
    return center, _deviation(columns, center)


def _deviation(columns: ColumnStatistics, center: float) -> float:
    squares = columns.scatter.sum() + columns.count @ (columns.mean - center) ** 2
    deviation = float(squares / columns.count.sum()) ** 0.5
    is_rounding = deviation <= 1e-14 * abs(center)
    return 0.0 if is_rounding else deviation
