"""A rough first estimate that both models start from: units, offsets and loadings."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.fitting import given_basis
from .._grassmann import geometry
from .._linalg.simd import padded, padded_zeros
from .._linalg.sparse import Tile, read_tile
from .._rows import Block
from .._rows.columns import ColumnStatistics
from .._rows.rows import Rows
from .data import LossFields, Observed, Options, rough_sample
from .influence import Influence
from .kernels import tall
from .objective import (
    PSEUDO_COUNT,
    Lens,
    Reader,
    center_and_scale,
    is_underdetermined,
    pass_dtype,
    through,
)
from .units import Units

_POWER_ITERATIONS = 3
_ROW_OFFSETS = 0.3  # their usual standard deviation, over that of the ratings


class SharedFields(LossFields):
    """The fields of `Completion`."""

    rank: int
    intercept: bool
    center: float
    scale: float
    scale_is_known: bool
    frequency: np.ndarray
    n_rows: float
    usual_weight: float
    units: Units | None
    lens: Lens | None


class Estimate(NamedTuple):
    fields: SharedFields
    loadings: np.ndarray  # (d, r), for coefficients of unit variance
    offsets: np.ndarray  # (d,)


def shared_fields(
    data: Observed, rank: int, intercept: bool, lens: Lens | None = None
) -> SharedFields:
    columns = data.statistics
    n_rows = data.rows.shape[0]
    center, deviation = center_and_scale(columns, intercept)
    scale = deviation or abs(center) or 1.0
    return SharedFields(
        rank=rank,
        intercept=intercept,
        center=center,
        scale=scale,
        scale_is_known=deviation > 0,
        frequency=columns.count / n_rows,
        n_rows=float(n_rows),
        usual_weight=data.usual_weight,
        units=data.units,
        lens=lens,
        **data.loss_fields(scale),
    )


def first_estimate(
    data: Observed,
    rank: int,
    options: Options,
    from_data: bool,
    rng: np.random.Generator,
    lens: Lens | None = None,
) -> Estimate:
    """Start from the user's basis or a random one, which `from_data` improves.

    The estimate is one of the table as any `lens` shows it.
    """
    columns = data.statistics
    n_rows, d = data.rows.shape
    basis = given_basis(options.init, d, rank)
    if basis is None:
        basis = geometry.random_basis(d, rank, rng)
    fields = shared_fields(data, rank, options.intercept, lens)
    center = fields["center"]
    scale = fields["scale"]
    means = _shrunken_means(columns, center) if options.intercept else np.zeros(d)
    offsets = (means - center) / scale
    if lens is not None:  # It changes the offsets as it would one more row.
        row = Tile(np.array([0, d], np.uint64), np.arange(d, dtype=np.uint32), offsets)
        offsets = lens(row).values
    if not from_data:
        return Estimate(fields, basis * np.sqrt(d / rank / 2), offsets)

    sample = rough_sample(data.rows, fields["frequency"], rank, rng)
    counts = columns.count * (sample.shape[0] / n_rows)
    if data.units is not None:
        means = data.units.restored(means)
    read = partial(_read_tempered, data.influence, means, scale, through(data.units, lens))
    loadings = _spectral_start(sample, read, counts, basis)
    if (
        options.intercept
        and rank > 2
        and is_underdetermined(data.n_ratings, (n_rows, d), rank / 2)
    ):
        # The rows' own offsets matter most in a thin table, where noise hides them from
        # the power iterations. A constant direction stands for them.
        loadings[:, -1] = _ROW_OFFSETS
    return Estimate(fields, loadings, offsets)


def _read_tempered(
    influence: Influence | None,
    means: np.ndarray,
    scale: float,
    lens: Lens | None,
    tile: Block,
) -> Tile:
    if influence is None:
        cells = read_tile(tile.data, tile.index, means, scale)
    else:
        cells = influence.tempered(read_tile(tile.data, tile.index, np.zeros(len(means))))
        cells = cells._replace(values=(cells.values - means[cells.indices]) / scale)
    return cells if lens is None else lens(cells)


def _shrunken_means(columns: ColumnStatistics, center: float) -> np.ndarray:
    """Return the column means, shrunk towards `center` by empirical Bayes."""
    count = columns.count
    differences = columns.mean - center
    n_rated = np.count_nonzero(count)
    within = columns.scatter.sum() / max(count.sum() - n_rated, 1)
    between = (count @ differences**2 - n_rated * within) / count.sum()
    pseudo_count = min(within / between, 100.0) if between > 0 else 100.0
    return center + differences * count / np.maximum(count + pseudo_count, 1)


def _spectral_start(
    rows: Rows, read: Reader, counts: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Return rough loadings, by power iterations on the residuals that `read` gives.

    Rows and columns are scaled by their counts, so that busy ones do not take over. A
    constant direction, for the rows' own offsets, starts beside `basis` and stays if the
    data bear it out.

    A cell always meets itself, and seldom any given other. So the diagonal of the Gram
    matrix is in excess, and would draw each direction to a single column (Lounici, 2014).
    It is removed in all iterations but the last. That one restores the weak directions of
    cells that come in blocks, for which there is no excess.
    """
    rank = basis.shape[1]
    dtype = pass_dtype(counts.sum())
    weights = ((counts + PSEUDO_COUNT)[:, None] ** -0.5).astype(dtype)
    V = padded_zeros(len(basis), rank + 1, dtype)
    V[:, :rank] = basis
    V[:, rank, None] = 1 / weights / np.linalg.norm(1 / weights)
    row_time = (8 + rank / 4) * counts.sum() / rows.shape[0]
    missing = np.maximum(1 - counts / rows.shape[0], 0)[:, None]
    excess = (missing * rows.sum(partial(_gram_diagonal, read), row_time)).astype(dtype)
    for left in reversed(range(_POWER_ITERATIONS)):
        V *= weights
        image = rows.sum(partial(_gram_times, read, V), row_time)
        if left:
            image -= excess * V
        image *= weights
        image = image[:, : rank + 1]
        squares, rotation = np.linalg.eigh(tall.transposed_times(image, image))
        least = np.finfo(dtype).eps ** 0.75 * squares[-1] + 1e-24
        lengths = np.sqrt(np.maximum(squares[::-1], least))
        tall.times(image, rotation[:, ::-1] / lengths, out=V[:, : rank + 1])
    # Where the residuals have too few directions, a trace of `basis` fills in.
    loadings = 1e-6 * basis
    V *= weights
    loadings += V[:, :rank] * np.sqrt(lengths[:rank] * counts.sum()).astype(dtype)
    return loadings


def _gram_times(read: Reader, table: np.ndarray, block: Block) -> np.ndarray:
    out = padded_zeros(len(table), table.shape[1], table.dtype)
    for tile in block.tiles(table.shape[1]):
        cells = read(tile)
        scores = cells.times(table)
        scores /= (cells.counts + PSEUDO_COUNT)[:, None]
        cells.add_transposed_times(scores, out)
    return out


def _gram_diagonal(read: Reader, block: Block) -> np.ndarray:
    out = padded_zeros(block.shape[1], 1)
    for tile in block.tiles():
        cells = read(tile)
        np.square(cells.values, out=cells.values)
        cells.add_transposed_times(padded(1 / (cells.counts + PSEUDO_COUNT)[:, None]), out)
    return out[:, :1]
