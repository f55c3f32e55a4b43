"""Which cells are observed, as features of the rows and of the columns.

What a user chose to rate says much about them, and who rated an item says more about it.
Each side gets its log count, and its scores on the top directions of the 0/1 pattern. A
row's scores are linear in its cells, as in the NSVD of Paterek (2007), so a new row has
them too. The top directions also show whether the cells come in blocks.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.utils.extmath import randomized_svd

from ..._linalg.simd import padded, padded_zeros
from ..._linalg.sparse import read_tile, weighted_pattern
from ..._linalg.tiles import values_of
from ..._pca import pattern_svd
from ..._rows import Block
from ..._rows.rows import Rows, Sums
from ..data import Observed, sample_matrix

_ROW_POWER = -0.375  # of a row's count, by which the pattern is scaled
_FLOAT32_SIZE = 100_000  # Directions of so many numbers, and their features, are float32.
_GAP_SAMPLE = 50_000  # cells
_POOR_GAP = 0.2  # by which the second singular value exceeds that of random cells


@dataclass(frozen=True, eq=False)
class CountFeature:
    logs: np.ndarray  # the least and the greatest log count seen; others are held to them
    scale: float
    center: np.ndarray  # of all features, this one first, over the rows that have ratings

    def of(self, counts: np.ndarray) -> np.ndarray:
        return np.clip(np.log1p(counts), *self.logs) * self.scale * (counts > 0)


@dataclass(frozen=True, eq=False)
class Pattern:
    # (d, k) A row's scores are their sum over its cells, divided by the root of its count.
    directions: np.ndarray
    counts: CountFeature
    covariance: np.ndarray  # (1 + k, 1 + k) of the features of rows that have ratings


@dataclass(eq=False)
class _Scores(Sums):
    gram: np.ndarray  # of (1, log count, scores), over the rows that have ratings
    columns: np.ndarray  # (d, padded) the sum of weighted scores over each column's rows
    extremes: list[int]  # the fewest and the most ratings of a row, in each tile


def overlaps_little(data: Observed, order: int) -> bool:
    """Say whether the pattern's second singular value is far above that of random cells.

    Rows and columns are scaled by their counts. The `order` is added to those, so that a
    few rare ones do not pass for a block. The seed is fixed, so the answer is too.
    """
    X = values_of(sample_matrix(data, _GAP_SAMPLE, np.random.default_rng(0)))
    if min(X.shape) < 2 or X.nnz in (0, np.prod(X.shape)):
        return False
    counts = np.diff(X.indptr), np.bincount(X.indices, minlength=X.shape[1])
    pattern = weighted_pattern(X, *((own + order) ** -0.5 for own in counts))
    options = {"n_oversamples": 4, "n_iter": 4, "power_iteration_normalizer": "none"}
    first, second = randomized_svd(pattern, 2, random_state=0, **options)[1]
    lengths = np.array([X.nnz / np.count_nonzero(own) for own in counts])
    of_random_cells = np.sum(lengths**-0.5) * np.sqrt(1 - lengths.prod() / X.nnz)
    return bool(second / first > of_random_cells + _POOR_GAP)


def top_directions(sample: Block, k: int, rng: np.random.Generator) -> np.ndarray:
    """Return up to `k` rough top directions of the pattern of these CSR rows."""
    X = values_of(sample.data)
    vectors, values, weights = pattern_svd(X, k, _ROW_POWER, sample.threads, rng)
    vectors = vectors[:, : np.count_nonzero(values > 1e-6 * values[0])]
    dtype = np.float32 if vectors.size >= _FLOAT32_SIZE else np.float64
    return np.multiply(weights[:, None], vectors, dtype=dtype, order="C")


def pattern_features(
    rows: Rows,
    directions: np.ndarray,
    counts: np.ndarray,
    fixed: Pattern | None = None,
) -> tuple[Pattern, np.ndarray]:
    """Return the rows' `Pattern` and the columns' features, in one pass over the rows.

    `counts` are those of the columns. A `fixed` pattern keeps the scale of its features.
    Otherwise `directions`, which is large and may have any scale, is rescaled in place.
    """
    k = directions.shape[1]
    row_time = counts.sum() / rows.shape[0] * (8 + directions.shape[1])
    sums = rows.sum(partial(_scores, padded(directions), k), row_time)
    moment = sums.gram / sums.gram[0, 0]
    center = moment[0, 1:]
    covariance = moment[1:, 1:] - np.outer(moment[0, 1:], moment[0, 1:])
    if fixed is None:
        variances = np.diag(covariance)
        sizes = np.diag(moment)[1:]
        of_count = _unit(variances[0], sizes[0])
        of_scores = _unit(variances[1:].mean(), sizes[1:].mean())
        scale = np.repeat([of_count, of_scores], [1, k])
        directions *= of_scores
    else:
        scale = np.r_[fixed.counts.scale, np.ones(k)]
    logs = np.log1p([min(sums.extremes), max(sums.extremes)])
    feature = CountFeature(logs, float(scale[0]), center * scale)
    pattern = Pattern(directions, feature, covariance * np.outer(scale, scale))

    rated = counts > 0
    scores = sums.columns[:, :k]
    scores /= np.sqrt(np.diag(moment)[2:] + 1e-300)
    scores /= np.sqrt(np.maximum(counts, 1))[:, None]
    log_counts = np.clip(_standardised(np.log1p(counts)[:, None], rated), -3, 3)
    return pattern, np.hstack(
        [log_counts, _standardised(scores, rated)], dtype=directions.dtype
    )


def _scores(directions: np.ndarray, k: int, block: Block) -> _Scores:
    d = len(directions)
    sums = _Scores(block.shape[0], np.zeros((k + 2, k + 2)), padded_zeros(d, k), [])
    for tile in block.tiles(k):
        cells = read_tile(tile.data, tile.index, np.zeros(d))
        counts = cells.counts
        scores = cells.times(directions, pattern=True)
        lengths = np.maximum(counts, 1)[:, None]
        scores /= np.sqrt(lengths)
        features = np.column_stack([counts > 0, np.log1p(counts), scores[:, :k]])
        sums.gram += features.T @ features
        scores *= lengths ** (0.5 + 2 * _ROW_POWER)
        cells.add_transposed_times(scores, sums.columns, pattern=True)
        if counts.any():
            sums.extremes += [counts[counts > 0].min(), counts.max()]
    return sums


def _unit(variance: float, size: float) -> float:
    """Return the factor that gives features unit variance; 0 if they are constant."""
    return float(variance**-0.5) if variance > 1e-10 * size else 0.0


def _standardised(values: np.ndarray, rated: np.ndarray) -> np.ndarray:
    """Centre and scale `values` in place, over the `rated` columns. The rest become 0."""
    count = np.count_nonzero(rated)
    mean = rated @ values / count
    values -= mean
    values[~rated] = 0
    variance = np.einsum("jk,jk->", values, values) / (count * values.shape[1])
    values *= _unit(variance, variance + np.mean(mean**2))
    return values
