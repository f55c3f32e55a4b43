"""How strongly the Gaussian of a table holds each column back from fitting the others.

A strength counts made-up rows. It must grow with the columns, or a short table would be
fitted by p_value. But it would then also flatten a law that a few rows obey exactly, such
as one column being a multiple of another, or the sum of the rest. So those are looked for.
"""

import numpy as np

_PER_COLUMN = 0.7
_MANY_ROWS = 1000  # enough to outweigh the made-up ones
_MOST_UNEXPLAINED = 1e-2  # the largest share of a column's variance that a law may leave
_SIGNIFICANCE = 0.02  # that unrelated columns fit as closely


def choose_pseudo_counts(Z: np.ndarray) -> np.ndarray:
    """Return a strength for each standardised column of `Z`, which has NaN holes."""
    n, d = Z.shape
    strength = np.full(d, 1 / (1 / (1 + _PER_COLUMN * d) + 1 / n))
    if n > _MANY_ROWS or d == 1:
        return strength
    # A law is learned if its rows outnumber the strengths of its columns, summed.
    return np.minimum(
        strength,
        np.minimum(_rows_collinear_with_one(Z) / 2, _rows_collinear_with_all(Z) / d) / 2,
    )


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
    laws = _is_collinear(unexplained, count - 2, tries=len(count) - 1)
    return np.where(laws, count, np.inf).min(axis=1)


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
    """Tell which regressions leave too small a share of the variance to be p_value."""
    p_value = tries * np.clip(unexplained, 1e-16, 1) ** (
        np.maximum(degrees_of_freedom, 0) / 2
    )
    return (unexplained < _MOST_UNEXPLAINED) & (p_value < _SIGNIFICANCE)
