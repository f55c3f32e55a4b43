"""Fitting a mixture to standardised rows with holes, by EM (Dempster et al., 1977).

For one Gaussian,

    loss = -2 log p(observed cells) - sum_j c_j log v_j

where `v_j` is the variance of column j given all the others, and `c_j` is its pseudo-count.
In an EM step this penalty adds ``c_j v_j`` to the diagonal of the scatter. So the ridge
follows each column's own noise, and vanishes where the other columns determine it.

A mixture starts from such a Gaussian and keeps half its ridge, so that no component
collapses on a column of few values. Each covariance is also shrunk towards the pooled one,
as in regularised discriminant analysis (Friedman, 1989).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..._rows.threads import Threads
from .conditionals import hole_counts, summed_covariances
from .model import Mixture

_MOST_COLUMNS = 500
_MOST_FOR_HOLES = 30  # times the work that a row without holes takes
_SMALL_GAIN = 1e-3  # of the loss for each observed cell, at which a Gaussian is done
_DEGREES_OF_FREEDOM = 10.0
_ROUNDS = 10  # of EM for a mixture. Twice as many lower the error by less than 1%.
_FURTHER_ROUNDS = 4
_KMEANS_ROUNDS = 8

# Added to each variance. The covariance of collinear columns can then be inverted, and
# the model does not rely on the last digits of columns that are nearly alike.
_LEAST_VARIANCE = 1e-7
IDENTITY = 3e-6  # what that leaves across a relation that holds by definition
_NEAR_RELATION = 0.03  # the variance across one, and the least loading on it
_FEWEST_WITNESSES = 4  # rows that show it, beyond one for each of its columns
_MOST_CYCLES = 50


class Penalty(NamedTuple):
    pseudo_counts: np.ndarray  # (d,)
    jitter: np.ndarray  # (d,) added to each variance

    def ridge(self, gaussian: Mixture) -> np.ndarray:
        return self.pseudo_counts * gaussian.residual_variances()


def row_cost(Z: np.ndarray) -> float:
    """Return about how many products an E-step takes, for one row and one component."""
    return 500 + Z.shape[1] ** 2 + float(np.mean(hole_counts(Z) ** 3.0))


def is_affordable(Z: np.ndarray) -> bool:
    """Tell whether a full covariance is worth its cost, for these rows with NaN holes."""
    d = Z.shape[1]
    for_holes = np.mean(hole_counts(Z) ** 3.0)
    return bool(d <= _MOST_COLUMNS and for_holes <= _MOST_FOR_HOLES * d**2)


def gaussian_around(Z: np.ndarray, fitted: np.ndarray) -> Mixture:
    """Return a start for the rows `Z`, from another model's values for all cells."""
    filled = np.where(np.isnan(Z), fitted, Z)
    noise = np.diag(np.mean((filled - fitted) ** 2, axis=0))
    covariance = np.cov(filled.T, ddof=0) + noise
    return _mixture(np.ones(1), filled.mean(axis=0)[None], covariance[None], np.inf)


def fit_gaussian(
    Z: np.ndarray, start: Mixture, penalty: Penalty, threads: Threads
) -> Mixture:
    step = partial(_gaussian_step, Z, penalty, threads)
    gaussian = _squarem(step, start, _SMALL_GAIN * np.sum(~np.isnan(Z)))
    return _with_identities(Z, gaussian, penalty.jitter == 0)


def _with_identities(Z: np.ndarray, gaussian: Mixture, is_quantity: np.ndarray) -> Mixture:
    """Make near relations exact, if the rows that have all their columns show them so.

    Where few rows are whole, EM stops far short of that.
    """
    (factor,) = gaussian.factors
    variances, axes = np.linalg.eigh(factor @ factor.T)
    loadings = np.linalg.norm(axes[:, variances < _NEAR_RELATION], axis=1)
    columns = np.flatnonzero(is_quantity & (loadings > _NEAR_RELATION))
    if not len(columns):
        return gaussian
    rows = Z[:, columns]
    rows = np.unique(rows[~np.isnan(rows).any(axis=1)], axis=0)
    if len(rows) < len(columns) + _FEWEST_WITNESSES:
        return gaussian
    spreads, directions = np.linalg.eigh(np.atleast_2d(np.cov(rows.T)))
    in_all_rows = np.sum((directions.T @ factor[columns]) ** 2, axis=1)
    is_exact = (spreads < _LEAST_VARIANCE) & (in_all_rows < _NEAR_RELATION)
    if is_exact.sum() <= np.sum(variances < IDENTITY):
        return gaussian
    across = np.zeros((len(axes), len(axes)))
    across[np.ix_(columns, columns)] = directions[:, is_exact] @ directions[:, is_exact].T
    center = gaussian.means.copy()
    center[0, columns] = rows.mean(axis=0)
    factor = factor - across @ factor
    means = gaussian.means + (center - gaussian.means) @ across
    return _mixture(np.ones(1), means, (factor @ factor.T)[None], np.inf)


def _gaussian_step(
    Z: np.ndarray, penalty: Penalty, threads: Threads, model: Mixture
) -> tuple[float, Mixture]:
    """Return the penalised loss of `model`, and a better model."""
    loss, better = _em_step(Z, model, penalty.ridge(model), penalty.jitter, threads)
    diagonal = np.diag(model.precisions.matrices[0])
    loss += len(Z) * (_LEAST_VARIANCE + penalty.jitter) @ diagonal
    return loss + penalty.pseudo_counts @ np.log(diagonal), better


def _clustered(
    Z: np.ndarray, gaussian: Mixture, size: int, rng: np.random.Generator
) -> Mixture:
    """Return a start with a component for each k-means cluster of the filled rows."""
    filled = gaussian.completed(Z)
    centers = filled[rng.choice(len(filled), size, replace=False)]
    for _ in range(_KMEANS_ROUNDS):
        members = np.eye(size)[cdist(filled, centers, "sqeuclidean").argmin(axis=1)]
        counts = members.sum(axis=0) + 1
        centers = (members.T @ filled + centers) / counts[:, None]
    deviations = filled - members @ centers
    whole = gaussian.factors[0] @ gaussian.factors[0].T
    covariance = 0.9 * deviations.T @ deviations / len(filled) + 0.1 * whole
    covariances = np.tile(covariance, (size, 1, 1))
    return _mixture(counts / counts.sum(), centers, covariances, _DEGREES_OF_FREEDOM)


def fit_mixture(
    Z: np.ndarray,
    size: int,
    gaussian: Mixture,
    penalty: Penalty,
    earlier: Mixture | None,
    rng: np.random.Generator,
    threads: Threads,
) -> Mixture:
    """Fit `size` components to rows of this Gaussian, perhaps from an `earlier` fit on."""
    model = earlier or _clustered(Z, gaussian, size, rng)
    ridge = penalty.ridge(gaussian) / 2
    for _ in range(_ROUNDS if earlier is None else _FURTHER_ROUNDS):
        _, model = _em_step(Z, model, ridge, penalty.jitter, threads)
    return model


def _em_step(
    Z: np.ndarray, model: Mixture, ridge: np.ndarray, jitter: np.ndarray, threads: Threads
) -> tuple[float, Mixture]:
    """Return -2 log p(observed cells) under `model`, and a better model."""
    n, d = Z.shape

    def sums(rows: slice) -> tuple[np.ndarray, ...]:
        found = model.expectations(Z[rows])
        weights = found.shares * found.weights
        totals = (weights[:, None] @ found.filled)[:, 0]
        scaled = found.filled
        scaled *= np.sqrt(weights)[:, :, None]
        scatters = summed_covariances(np.isnan(Z[rows]), found.blocks, found.shares)
        scatters += scaled.swapaxes(1, 2) @ scaled
        loss = np.array(found.loss)
        return loss, found.shares.sum(axis=1), weights.sum(axis=1), totals, scatters

    parts = threads.map(sums, model.tiles(Z))
    running = next(parts)
    for part in parts:
        for total, own in zip(running, part, strict=True):
            total += own
    loss, sizes, weights, totals, scatters = running

    shifts = totals / np.maximum(weights, 1e-10)[:, None]
    scatters += np.diag(ridge) - totals[:, :, None] * shifts[:, None]
    pooled_rows = d / 2 + 2  # the weight of the pooled covariance
    covariances = scatters + pooled_rows * scatters.sum(axis=0) / n
    covariances /= (sizes + pooled_rows)[:, None, None]
    covariances += np.diag(jitter)
    shares = (sizes + 1) / np.sum(sizes + 1)
    better = _mixture(shares, model.means + shifts, covariances, model.degrees_of_freedom)
    return float(loss), better


def _mixture(
    shares: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    degrees_of_freedom: float,
) -> Mixture:
    factors = np.linalg.cholesky(covariances + _LEAST_VARIANCE * np.eye(means.shape[1]))
    return Mixture(shares, means, factors, degrees_of_freedom)


def _squarem(
    step: Callable[[Mixture], tuple[float, Mixture]], model: Mixture, small_gain: float
) -> Mixture:
    """Run EM, and extrapolate along the parabola through each two steps.

    This is SQUAREM (Varadhan and Roland, 2008). Plain EM is slow on a nearly noiseless
    table: it fills the holes from the last model, and the filled cells then confirm that
    model. So it stops long before it has found a relation such as a total of many parts.

    `step` returns a model's loss and the next model.
    """
    loss, first = step(model)
    longest = 4.0
    for _ in range(_MOST_CYCLES):
        first_loss, second = step(first)
        a, b, c = map(_coordinates, (model, first, second))
        change = b - a
        curvature = a - 2 * b + c
        ratio = np.linalg.norm(change) / (np.linalg.norm(curvature) + 1e-100)
        length = float(np.clip(ratio, 1, longest))
        try:
            with np.errstate(all="ignore"):
                model = _gaussian_at(a + 2 * length * change + length**2 * curvature)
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


def _coordinates(gaussian: Mixture) -> np.ndarray:
    """Return (d + 1, d) unconstrained coordinates: log-Cholesky, then the mean."""
    factor = gaussian.factors[0].copy()
    np.fill_diagonal(factor, np.log(np.diag(factor)))
    return np.vstack([factor, gaussian.means])


def _gaussian_at(coordinates: np.ndarray) -> Mixture:
    """Invert `_coordinates`, within limits that keep an extrapolation finite."""
    factor = coordinates[:-1].copy()
    log_roots = np.clip(np.diag(factor), np.log(_LEAST_VARIANCE) / 2, 5)
    np.fill_diagonal(factor, np.exp(log_roots))
    return Mixture(np.ones(1), coordinates[-1:], factor[None], np.inf)
