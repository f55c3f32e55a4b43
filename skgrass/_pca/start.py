"""From the rows to the first model of PCA."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._base.fitting import first_rank, given_basis, starts_from_data
from .._grassmann import geometry
from .._grassmann.point import EMPTY, Point
from .._grassmann.problem import Model
from .._input.errors import check_fits, check_size, not_finite_for_pca
from .._linalg.simd import LANES
from .._rows import as_rows
from .._rows.columns import ColumnStatistics, full_columns, stored_per_row
from .._rows.rows import Rows
from .._rows.threads import Threads
from .objective import PrincipalComponents
from .problem import PCAProblem

PCAModel = Model[PrincipalComponents]


class Options(NamedTuple):
    """The estimator's parameters that shape the model."""

    n_components: float | None
    center: bool
    n_spare: int | None = None  # directions to carry beyond the rank; None chooses
    init: Any = "auto"

    @property
    def variance_fraction(self) -> float | None:
        """The fraction of the variance to explain, if that is to decide the rank."""
        is_fraction = self.n_components is not None and self.n_components < 1
        return self.n_components if is_fraction else None


class Data(NamedTuple):
    rows: Rows
    statistics: ColumnStatistics
    mean: np.ndarray  # zero without centring
    variance: float  # of all columns about `mean`, summed
    row_length: float  # the entries that a row stores, on average
    is_dense_float32: bool


def read_data(X: Any, center: bool, threads: Threads) -> Data:
    """Make a first pass over the rows, which also refuses bad values."""
    rows = as_rows(X, threads)
    columns = full_columns(rows)
    if not columns.finite:
        raise not_finite_for_pca()
    mean = columns.mean if center else np.zeros(X.shape[1])
    variance = columns.scatter.sum() / X.shape[0] + np.square(columns.mean - mean).sum()
    check_size(max(variance**0.5, np.abs(columns.mean).max()))
    chunk = getattr(X, "_meta", X)  # This stands for the chunks of a Dask array.
    is_dense = not sparse.issparse(chunk)
    is_dense_float32 = is_dense and X.dtype == np.float32
    return Data(
        rows, columns, mean, float(variance), stored_per_row(rows), is_dense_float32
    )


def initialize(data: Data, options: Options, streaming: bool) -> PCAModel:
    """Return a model whose basis is the user's, or is empty. `starting_point` fills it."""
    d = data.rows.shape[1]
    rank = first_rank(options.n_components, options.init, data.rows.shape, streaming)
    objective = PrincipalComponents(
        rank=rank,
        centered=options.center,
        mean=data.mean,
        variance=data.variance,
        row_length=data.row_length,
        moment=empty_moment(rank, d, options),
        float32_rows=data.is_dense_float32 and not streaming,
    )
    given = given_basis(options.init, d, rank)
    return Model(objective, Point(np.empty((d, 0)) if given is None else given, EMPTY))


def resume(model: PCAModel, data: Data, streaming: bool) -> PCAModel:
    """Make a fitted model ready for other rows."""
    if streaming:  # The stream updates the mean and the variance as it takes the rows in.
        return Model(replace(model.objective, float32_rows=False), model.point)
    objective = replace(
        model.objective,
        mean=data.mean,
        variance=data.variance,
        row_length=data.row_length,
        float32_rows=data.is_dense_float32,
    )
    return Model(objective, model.point)


def empty_moment(rank: int, d: int, options: Options) -> np.ndarray:
    """Return zeros, with a row and a column for each direction that is to be carried."""
    if options.n_spare is None:
        # It carries at least 4 spare directions and an eighth of the rank, which was tuned.
        # It rounds up to whole SIMD registers, as the directions that fill one are free.
        width = min(LANES * ((rank + rank // 8 + 11) // LANES), d)
    else:
        width = min(rank + options.n_spare, d)
    check_fits((d, 12 * width), np.float64, "The solver's bases", "Lower n_components.")
    return np.zeros((width, width))


def starting_point(
    model: PCAModel, rows: Rows, options: Options, rng: np.random.Generator
) -> Point:
    """Return the model's point, with just as many directions as its objective carries."""
    objective, point = model
    basis = resized(point.basis, objective.width, rng)
    if not point.basis.size and starts_from_data(options.init):
        basis = _power_iterations(objective, rows, basis, rng)
    return Point(basis, EMPTY)


def resized(basis: np.ndarray, width: int, rng: np.random.Generator) -> np.ndarray:
    """Return the first `width` directions, with random ones if there are fewer."""
    basis = basis[:, :width]
    if basis.shape[1] == width:
        return basis
    more = rng.standard_normal((len(basis), width - basis.shape[1]))
    more = geometry.orthonormalize(geometry.project(basis, more))
    if basis.size:  # A second projection removes the rounding of the first.
        more = geometry.orthonormalize(geometry.project(basis, more))
    return np.hstack([basis, more])


def _power_iterations(
    objective: PrincipalComponents, rows: Rows, basis: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Multiply the basis twice by the covariance of a sample of the rows."""
    costs = PCAProblem(objective).costs
    sample = rows.sample(costs.batch_size, rng)
    for _ in range(2):
        image = sample.sum(objective.summand(Point(basis, EMPTY)), costs.row_time).total
        # A billionth of the old basis fills in where the rows span too few directions.
        scale = 1e-9 * np.abs(image).max() or 1.0
        basis = geometry.orthonormalize(image / scale + basis)
    return basis
