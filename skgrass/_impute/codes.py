"""The numbers that stand for a level in the model.

Few levels get Helmert contrasts, weighted by their counts. Many levels get a target
encoding (Micci-Barreca, 2001) of all the other columns, reduced by an SVD.
"""

import numpy as np
from scipy import sparse

from .tables.levels import FEW_LEVELS

_RANDOM_WIDTH = 8


def contrasts(counts: np.ndarray) -> np.ndarray:
    """Return (L, L - 1) uncorrelated, standardised codes: each level against later ones."""
    share = counts / counts.sum()
    later = np.cumsum(share[::-1])[::-1][1:]
    codes = np.tril(np.tile(share[:-1], (len(share), 1)), -1)
    np.fill_diagonal(codes, -later)
    return codes / np.sqrt(share @ codes**2)


def cells_of(codes: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return the code of each cell, and NaN where it has no level."""
    return np.vstack([codes, np.full(codes.shape[1], np.nan)])[index]


def random_codes(n_levels: int, seed: int) -> np.ndarray:
    """Return a random projection of the levels' indicators.

    It serves as a target in the encoding of another column of many levels.
    """
    return np.random.default_rng(seed).normal(size=(n_levels, _RANDOM_WIDTH))


def target_encoding(
    index: np.ndarray, counts: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Code each level by the shrunk means of the `others` in its rows, in a few directions.

    Returns the codes of the levels, and those of these cells. A cell's code leaves its
    own row out, or the model would trust the mean of a rare level far too much.
    """
    rows = np.flatnonzero(index >= 0)
    index_seen = index[rows]
    observed = 1.0 - np.isnan(others[rows])
    values = np.nan_to_num(others[rows])
    values -= observed * (values.sum(axis=0) / np.maximum(observed.sum(axis=0), 1))
    members = sparse.csr_array((np.ones(len(rows)), (index_seen, np.arange(len(rows)))))
    sums = members @ values
    sizes = members @ observed
    sizes += _pseudo_counts(values, sums, sizes)
    means = sums / sizes
    left_out = (sums[index_seen] - values) / (sizes[index_seen] - observed)
    weights = np.sqrt(counts / counts.sum())[:, None]
    _, singular_values, axes = np.linalg.svd(weights * means, full_matrices=False)
    axes = axes[:FEW_LEVELS][singular_values[:FEW_LEVELS] > 1e-4].T
    left_out = left_out @ axes
    center = left_out.mean(axis=0)
    scale = np.maximum(left_out.std(axis=0), 1e-4)
    cells = np.full((len(index), axes.shape[1]), np.nan)
    cells[rows] = (left_out - center) / scale
    return (means @ axes - center) / scale, cells


def _pseudo_counts(values: np.ndarray, sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the pseudo-counts that shrink a level's mean towards that of its column.

    In a model of random effects, they are the variance within levels over that between.
    """
    total = np.maximum(sizes.sum(axis=0), 1)
    used = np.count_nonzero(sizes, axis=0)
    explained = (sums**2 / np.maximum(sizes, 1)).sum(axis=0)
    within = ((values**2).sum(axis=0) - explained) / np.maximum(total - used, 1)
    between = (explained - used * within) / total
    return np.clip(within / np.maximum(between, 1e-12), 1e-3, 1e3)


def nearest(values: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Return the position of the value that is nearest to each guess."""
    order = np.argsort(values)
    middles = values[order][1:] / 2 + values[order][:-1] / 2
    return order[np.searchsorted(middles, guesses)]
