"""The pseudo-counts that shrink the regression of each column on the others.

A pseudo-count is a number of imagined rows in which the column is unrelated to the others.
It must grow with the number of columns, or a short table would be overfitted. But it would
then also hide an exact collinearity in a few rows, such as one column being a multiple of
another, or the sum of the rest. So collinear columns are looked for, and get less.
"""

import numpy as np

_PER_COLUMN = 0.7
_MANY_ROWS = 1000  # enough to outweigh the pseudo-counts
_MOST_UNEXPLAINED = 1e-2  # of a column's variance, for it to count as collinear
_SIGNIFICANCE = 0.02  # the probability that unrelated columns fit as closely


def choose_pseudo_counts(Z: np.ndarray) -> np.ndarray:
    """Return a pseudo-count for each standardised column of `Z`, which has NaN holes."""
    n, d = Z.shape
    counts = np.full(d, 1 / (1 / (1 + _PER_COLUMN * d) + 1 / n))
    if n > _MANY_ROWS or d == 1:
        return counts
    # A collinearity is learned if the rows that show it outnumber the summed pseudo-counts
    # of its columns, of which there are 2 or d. Half of that limit leaves a margin.
    limit = np.minimum(_rows_collinear_with_one(Z) / 2, _rows_collinear_with_all(Z) / d)
    return np.minimum(counts, limit / 2)


def _rows_collinear_with_one(Z: np.ndarray) -> np.ndarray:
    """Count the rows that show a column to follow a single other one; else infinity."""
    observed = 1.0 - np.isnan(Z)
    values = np.nan_to_num(Z)
    count = observed.T @ observed
    sums = values.T @ observed
    means = sums / np.maximum(count, 1)
    squares = (values**2).T @ observed - sums * means
    products = values.T @ values - sums * means.T
    unexplained = 1 - products**2 / np.maximum(squares * squares.T, 1e-12)
    np.fill_diagonal(unexplained, 1)
    collinear = _is_collinear(unexplained, count - 2, tries=len(count) - 1)
    return np.where(collinear, count, np.inf).min(axis=1)


def _rows_collinear_with_all(Z: np.ndarray) -> np.ndarray:
    """Count the rows that show a column to follow all the others; else infinity."""
    complete = Z[~np.isnan(Z).any(axis=1)]
    d = Z.shape[1]
    if len(complete) <= d:
        return np.full(d, np.inf)
    covariance = np.cov(complete.T) + 1e-10 * np.eye(d)
    unexplained = 1 / (np.diag(np.linalg.inv(covariance)) * np.diag(covariance))
    return np.where(
        _is_collinear(unexplained, len(complete) - d, tries=1), len(complete), np.inf
    )


def _is_collinear(
    unexplained: np.ndarray, degrees_of_freedom: np.ndarray | int, tries: int
) -> np.ndarray:
    """Tell which regressions leave too small a share of the variance to be chance."""
    p_value = tries * np.clip(unexplained, 1e-16, 1) ** (
        np.maximum(degrees_of_freedom, 0) / 2
    )
    return (unexplained < _MOST_UNEXPLAINED) & (p_value < _SIGNIFICANCE)
