"""What a fit is given: its options, the observed cells, and features of the columns."""

import math
from functools import partial
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
from scipy import sparse

from .._base.fitting import first_rank
from .._grassmann.point import EMPTY
from .._input.errors import check_size, not_finite
from .._input.lazy import is_dask, on_disk
from .._linalg.sparse import observed_cells
from .._linalg.tiles import rearranged, values_of
from .._pca import rough_svd
from .._rows import Block, as_rows
from .._rows.columns import ColumnStatistics, observed_columns, tempered_columns
from .._rows.gather import stack_rows
from .._rows.rows import Rows
from .._rows.threads import Threads
from .influence import Influence, find_slips, sample_cells
from .objective import Completion
from .scale import Scale, most_slips, warn_of_slips
from .units import Units

_SCALE_SAMPLE = 10_000  # ratings
_SLIPS_IN_A_CALL = 3  # of `partial_fit`, however few its cells are
_ROBUST_SLIPS = 0.1  # A robust model takes this share of them for slips.
_LARGE_SAMPLE = 4_000_000  # ratings
_LARGE_TABLE = 4_000_000  # ratings
_FEW_EMPTY = 0.05  # the share of empty columns that is not worth a copy of a large table
_ROUGH_RATINGS = 8  # for each parameter of the columns
_FEWEST_IN_A_SAMPLE = 300_000  # ratings. A pass over fewer is mostly overhead.

_MOST_FEATURES = 128  # More are replaced by their top principal directions.
_FARTHEST = 5.0  # standard deviations, so that no column extrapolates wildly
_FLAG_DEVIATION = 0.4  # of a feature with two values, however rare one of them is


class Options(NamedTuple):
    """The estimator's parameters that shape the model."""

    n_components: int | str | None
    alpha: float | None  # None stands for 'auto', which is the Bayesian model
    intercept: bool
    noise: str
    pattern_components: int | None  # None stands for 'auto'
    init: Any
    max_iter: int
    has_one_unit: bool = False  # whether the caller knows that all columns share one

    @property
    def selects_rank(self) -> bool:
        return self.n_components == "auto"


class LossFields(TypedDict):
    """The fields of `Completion` that say which cells count, and how much."""

    robust: bool
    least_noise: float
    fences: np.ndarray | None
    drops_slips: bool


class Observed(NamedTuple):
    """The rows to fit. Their columns may be only some of those of X."""

    rows: Rows
    statistics: ColumnStatistics  # of the cells as `influence` tempers them
    scale: Scale
    robust: bool  # whether the noise is to have a heavy tail
    influence: Influence | None = None  # None without weights, that tail or slips
    all_features: np.ndarray | None = None  # the user's, standardised, for all columns of X
    kept: np.ndarray | None = None  # marks the columns of X that these are; None for all
    units: Units | None = None  # `statistics` and `scale` are in these, and the rest is not

    def of_rows(self, rows: Rows) -> Self:
        """Return the same for other rows of these columns."""
        if self.influence is not None:
            statistics = tempered_columns(rows, self.influence.tempered)
        else:
            statistics = observed_columns(rows)
        if self.units is not None:
            statistics = self.units.statistics(statistics)
        return self._replace(rows=rows, statistics=statistics)

    def in_units(self, units: Units | None) -> Self:
        """Return cells that were in the user's units, as they are in these."""
        if units is None:
            return self
        scale = self.scale
        if self.n_ratings:
            columns, values, _ = sample_cells(self.rows, self.n_ratings, _SCALE_SAMPLE)
            scale = Scale.of(units.standardized(values, columns))._replace(fences=None)
        return self._replace(
            statistics=units.statistics(self.statistics),
            scale=scale,
            influence=self.influence and self.influence._replace(least_deviation=0.0),
            units=units,
        )

    @property
    def usual_weight(self) -> float:
        return 1.0 if self.influence is None else self.influence.usual_weight

    @property
    def drops_slips(self) -> bool:
        return self.influence is not None and self.influence.fences is not None

    def loss_fields(self, scale: float) -> LossFields:
        """Return what these cells decide of an objective whose unit is `scale`."""
        influence = self.influence
        return LossFields(
            robust=self.robust,
            least_noise=(influence.least_deviation / scale) ** 2 if influence else 0.0,
            fences=self.scale.fences,
            drops_slips=self.drops_slips,
        )

    @property
    def n_ratings(self) -> float:
        return float(self.statistics.count.sum())

    @property
    def features(self) -> np.ndarray | None:
        if self.all_features is None or self.kept is None:
            return self.all_features
        return self.all_features[self.kept]


def read_observed(
    X: Any,
    features: np.ndarray | None,
    is_weighted: bool,
    robust: bool,
    threads: Threads,
    stream: Completion[Any] | None = None,
    warns: bool = True,
) -> Observed:
    """Make a first pass over the cells, which also refuses bad values.

    `is_weighted` is needed because a Dask array does not show what its chunks hold.
    `stream` is the model that these rows are added to, if any. Then they may be empty.
    `warns` says whether slips get a warning.
    """
    is_dense = isinstance(values_of(X), np.ndarray)
    is_local = not is_dask(X)
    if is_local and (is_dense or is_weighted) and not on_disk(values_of(X)):
        X = observed_cells(X)  # This looks for the NaNs once, and not in every pass.
    rows = as_rows(X, threads)
    columns = observed_columns(rows)
    if not columns.finite:
        raise not_finite(allow_nan=True)
    check_size(max(np.abs(columns.mean).max(), (columns.scatter.max() / X.shape[0]) ** 0.5))
    if stream is None and not columns.count.any():
        causes = "nothing is stored, or all is NaN" + " or has a weight of 0" * is_weighted
        raise ValueError(f"X has no observed entries: {causes}.")
    if features is not None:
        features = standardized_features(features, columns.count > 0)
    n_cells = columns.count.sum()
    scale, drops_slips = _read_scale(rows, columns.count, robust, stream, warns)
    # On a coarse scale, a heavy tail would take all the rarer values for outliers.
    is_coarse = scale.is_coarse if stream is None else not stream.robust and drops_slips
    data = Observed(rows, columns, scale, robust and not is_coarse, None, features)
    if not (n_cells and (is_weighted or data.robust or drops_slips)):
        return data
    influence = Influence.of(
        rows, n_cells, data.robust, scale.fences if drops_slips else None
    )
    return data._replace(influence=influence).of_rows(rows)


def _read_scale(
    rows: Rows,
    counts: np.ndarray,
    robust: bool,
    stream: Completion[Any] | None,
    warns: bool,
) -> tuple[Scale, bool]:
    """Return the scale of the values, and whether to leave out those beyond its fences.

    A model does so from its first slip on, with a warning, or at once if it is `robust`.
    """
    n_cells = counts.sum()
    if not n_cells:
        return Scale.of(EMPTY), False
    scale = Scale.of(sample_cells(rows, n_cells, _SCALE_SAMPLE)[1])
    most = most_slips(n_cells)
    if stream is not None and stream.fences is not None:
        scale = scale._replace(fences=stream.fences)  # A few new rows may not show them.
        most = max(most, _SLIPS_IN_A_CALL, int(robust * _ROBUST_SLIPS * n_cells))
    slips = None if scale.fences is None else find_slips(rows, counts, scale.fences, most)
    if slips is None:
        return scale._replace(fences=None), False
    if len(slips) and warns and not robust:
        warn_of_slips(slips)
    has_had_slips = stream is not None and stream.drops_slips
    return scale, robust or has_had_slips or len(slips) > 0


def without_empty_columns(data: Observed, options: Options) -> Observed:
    """Leave out the columns without ratings, which would cost time and teach nothing.

    Only the Bayesian model can add them afterwards, and only X in memory is worth copying.
    """
    rows = data.rows
    if options.alpha is not None or not isinstance(options.init, str):
        return data
    if not (isinstance(rows, Block) and _is_csr_in_memory(rows)):
        return data
    rank = first_rank(options.n_components, options.init, rows.shape, streaming=False)
    kept = data.statistics.count > 0
    few = _FEW_EMPTY if data.n_ratings > _LARGE_TABLE else 0.0
    if not rank <= kept.sum() < (1 - few) * len(kept):
        return data
    X = observed_cells(rows.data) if _stores_nan(rows) else rows.data
    narrow_rows = Block.whole(rearranged(partial(_narrow, kept), X), None, rows.threads)
    influence = data.influence and data.influence.take(kept)
    statistics = data.statistics.take(kept)
    return data._replace(
        rows=narrow_rows, statistics=statistics, influence=influence, kept=kept
    )


def _narrow(kept: np.ndarray, X: sparse.csr_array) -> sparse.csr_array:
    places = np.cumsum(kept, dtype=X.indices.dtype) - 1
    indices = places.take(X.indices, mode="wrap")  # That mode skips the check of bounds.
    return sparse.csr_array((X.data, indices, X.indptr), (X.shape[0], int(kept.sum())))


def rough_sample(
    rows: Rows,
    frequency: np.ndarray,
    rank: int,
    rng: np.random.Generator,
    most: float = 1 / 4,
) -> Rows:
    """Return a sample that gives a rough model, or all `rows` if over `most` of them."""
    n_parameters = np.count_nonzero(frequency) * (rank + 1)
    n_ratings = max(_ROUGH_RATINGS * n_parameters, _FEWEST_IN_A_SAMPLE)
    size = int(n_ratings / frequency.sum()) + 1
    if size > most * rows.shape[0]:
        return rows
    sample = rows.sample(size, rng)
    # If a few rows hold most of the ratings, a sample may miss them.
    return sample if 2 * observed_columns(sample).count.sum() >= n_ratings else rows


def large_sample(data: Observed, rng: np.random.Generator) -> Block:
    """Return all the rows, or a few million ratings' worth, as CSR in memory."""
    threads = data.rows.threads if isinstance(data.rows, Block) else None
    return Block.whole(sample_matrix(data, _LARGE_SAMPLE, rng), None, threads)


def sample_matrix(data: Observed, count: int, rng: np.random.Generator) -> Any:
    """Return rows of about `count` ratings, or all if those are few more, as CSR."""
    rows = data.rows
    size = math.ceil(rows.shape[0] * count / data.n_ratings)
    if size < rows.shape[0] / 2:
        rows = rows.sample(size, rng)
    elif isinstance(rows, Block) and _is_plain_csr(rows):
        return rows.data
    return rearranged(stack_rows, *rows.sum(_observed_rows, row_time=1))


def _is_plain_csr(rows: Block) -> bool:
    """Say whether these are all the rows of CSR in memory, which holds only ratings."""
    X = values_of(rows.data)
    if not (_is_csr_in_memory(rows) and np.array_equal(rows.index, np.arange(X.shape[0]))):
        return False
    return len(X.data) == X.nnz and not _stores_nan(rows)


def _is_csr_in_memory(rows: Block) -> bool:
    return sparse.issparse(values_of(rows.data)) and rows.in_memory


def _stores_nan(rows: Block) -> bool:
    return bool(np.isnan(values_of(rows.data).data).any())


def _observed_rows(block: Block) -> list[Any]:
    return [observed_cells(tile.data[tile.index]) for tile in block.tiles()]


def standardized_features(given: np.ndarray, rated: np.ndarray) -> np.ndarray:
    """Centre and scale the features over the `rated` columns. A missing one is average."""
    known = ~np.isnan(given)
    used = known & rated[:, None]
    count = np.maximum(used.sum(axis=0), 1)
    values = np.where(known, given, 0.0)
    values /= np.maximum(np.abs(values).max(axis=0), 1e-300)
    low = values.min(axis=0, where=used, initial=1)
    high = values.max(axis=0, where=used, initial=-1)
    is_flag = ((values == low) | (values == high) | ~used).all(axis=0)

    values = (values - values.sum(axis=0, where=used) / count) * known
    deviation = np.sqrt(np.square(values).sum(axis=0, where=used) / count)
    deviation = np.where(is_flag, _FLAG_DEVIATION * (high - low), deviation)
    values = np.clip(
        values / np.where(high > low, deviation, np.inf), -_FARTHEST, _FARTHEST
    )
    if values.shape[1] <= _MOST_FEATURES:
        return values
    # The seed is fixed, so that a warm start gets the same directions again.
    rng = np.random.default_rng(0)
    rank = min(_MOST_FEATURES, int(rated.sum()))
    return values @ rough_svd(Block.whole(values[rated]), rank, rng)[0]
