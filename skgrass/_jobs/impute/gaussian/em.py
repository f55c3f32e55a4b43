"""Refining a low-rank fit of standardised columns into a Gaussian of full covariance.

    loss = -2 log p(observed cells) - sum_j c_j log v_j

where `v_j` is the variance of column j given all the others, and `c_j` is its pseudo-count.
In an EM step this penalty adds ``c_j v_j`` to the diagonal of the scatter. So the ridge
follows each column's own noise, and vanishes where the other columns determine it.

The method is EM (Dempster, Laird and Rubin, 1977), accelerated by SQUAREM (Varadhan and
Roland, 2008).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.linalg import lapack

from ...._blocks.threads import Threads
from ...._common.tiles import row_slices
from .conditionals import conditionals
from .shrinkage import choose_pseudo_counts

_MOST_COLUMNS = 500
# Added to each variance. The covariance of collinear columns can then be inverted, and
# the model does not rely on the last digits of columns that are nearly alike.
_LEAST_JITTER = 1e-7
# EM stops when a cycle lowers the loss by less than this for each observed cell.
_SMALL_GAIN = 1e-3
_ROUGH_GAIN = 3e-2  # for a fit that only serves to choose the blend weight
_MOST_CYCLES = 50


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: np.ndarray
    factor: np.ndarray  # the lower Cholesky factor of the covariance

    def precision(self) -> np.ndarray:
        inverse = lapack.dtrtri(self.factor, lower=True)[0]
        return inverse.T @ inverse

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> Self:
        return cls(mean, np.linalg.cholesky(covariance + _LEAST_JITTER * np.eye(len(mean))))

    @classmethod
    def around(cls, Z: np.ndarray, fitted: np.ndarray) -> Self:
        """Return a start for the rows `Z`, from another model's values for all cells."""
        filled = np.where(np.isnan(Z), fitted, Z)
        noise = np.diag(np.mean((filled - fitted) ** 2, axis=0))
        return cls.of(filled.mean(axis=0), np.cov(filled.T, ddof=0) + noise)

    def coordinates(self) -> np.ndarray:
        """Return (d + 1, d) unconstrained coordinates: log-Cholesky, then the mean."""
        roots = np.diag(self.factor)
        packed = self.factor.copy()
        np.fill_diagonal(packed, np.log(roots))
        return np.vstack([packed, self.mean])

    @classmethod
    def at(cls, coordinates: np.ndarray) -> Self:
        """Invert `coordinates`, within limits that keep an extrapolation finite."""
        factor = coordinates[:-1].copy()
        np.fill_diagonal(
            factor, np.exp(np.clip(np.diag(factor), np.log(_LEAST_JITTER) / 2, 5))
        )
        return cls(coordinates[-1], factor)


def is_affordable(Z: np.ndarray) -> bool:
    """Tell whether a full covariance is worth its cost, for these rows with NaN holes."""
    d = Z.shape[1]
    if d > _MOST_COLUMNS:
        return False
    return bool(np.mean(np.isnan(Z).sum(axis=1) ** 3.0) <= 30 * d**2)


def refine(
    Z: np.ndarray,
    start: Gaussian,
    jitter: np.ndarray,
    threads: Threads,
    rough: bool = False,
) -> Gaussian:
    """Return the Gaussian of the rows `Z`, with `jitter` added to its variances."""
    step = partial(_em_step, Z, choose_pseudo_counts(Z), jitter, threads)
    small_gain = _ROUGH_GAIN if rough else _SMALL_GAIN
    return _squarem(step, start, small_gain * np.count_nonzero(~np.isnan(Z)))


def _em_step(
    Z: np.ndarray,
    pseudo_counts: np.ndarray,
    jitter: np.ndarray,
    threads: Threads,
    model: Gaussian,
) -> tuple[float, Gaussian]:
    """Return the loss of `model`, and a better model."""
    n, d = Z.shape
    P = model.precision()

    def sums(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        filled, _, covariance, log_det = conditionals(Z[rows] - model.mean, P)
        return filled.sum(axis=0), filled.T @ filled, covariance, log_det

    shift = np.zeros(d)
    scatter = np.zeros((d, d))
    variances = 1 / np.diag(P)
    loss = 2 * n * np.log(np.diag(model.factor)).sum() + n * (
        _LEAST_JITTER + jitter
    ) @ np.diag(P)
    for total, squares, covariance, log_det in threads.map(sums, row_slices(n, d)):
        shift += total / n
        scatter += squares + covariance
        loss += np.vdot(P, squares) + log_det
    covariance = (
        scatter / n
        - np.outer(shift, shift)
        + np.diag(pseudo_counts * variances / n + jitter)
    )
    return loss - pseudo_counts @ np.log(variances), Gaussian.of(
        model.mean + shift, covariance
    )


def _squarem(
    step: Callable[[Gaussian], tuple[float, Gaussian]], model: Gaussian, small_gain: float
) -> Gaussian:
    """Run EM, and extrapolate along the parabola through each two steps.

    Plain EM is slow on a nearly noiseless table: it fills the holes from the last model,
    and the filled cells then confirm that model.
    """
    loss, first = step(model)
    longest = 4.0
    for _ in range(_MOST_CYCLES):
        first_loss, second = step(first)
        a = model.coordinates()
        b = first.coordinates()
        c = second.coordinates()
        change = b - a
        curvature = a - 2 * b + c
        ratio = np.linalg.norm(change) / (np.linalg.norm(curvature) + 1e-100)
        length = float(np.clip(ratio, 1, longest))
        model = Gaussian.at(a + 2 * length * change + length**2 * curvature)
        try:
            with np.errstate(all="ignore"):
                new_loss, first = step(model)
        except np.linalg.LinAlgError:
            new_loss = np.inf
        if -np.inf < new_loss <= first_loss:
            longest = max(longest, 2 * length)
        else:  # The extrapolation went too far, so take the plain EM step.
            model = second
            longest = max(length / 2, 2)
            new_loss, first = step(model)
        if loss - new_loss < small_gain:
            break
        loss = new_loss
    return first
