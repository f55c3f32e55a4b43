"""The same Bayesian model with other columns, or with fewer directions."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...._blocks.threads import in_slices
from ...._grassmann.point import Point
from ...._grassmann.rows import Rows
from ...._kernels.packed import congruent, pack, unpack
from ...._kernels.simd import padded
from ..problem import completion_problem
from .baseline import refit_columns
from .kernels.columns import covariances, times_covariances
from .objective import COLUMN_VARIANCE, BayesianCompletion
from .priors import GIVEN, Prior, ResidualStatistics

# A new column may stay rare or become popular, and popular ones are rated higher. So the
# columns that it is modelled on weigh as a power of their counts: a higher one with the
# user's features, whose slopes the well-known columns show best.
_COLD_POWERS = 0.45, 0.8

Model = tuple[BayesianCompletion, Point]


def with_cold_columns(objective: BayesianCompletion, point: Point) -> Model:
    """Learn the prior of a column without ratings, and put those columns at its mean.

    The pattern says nothing true of such a column, so only the user's features count.
    """
    V, rated = objective.columns(point), objective.rated
    if objective.features.size:
        given, S = given_features(objective)[rated], objective.covariance[rated]
        weights = objective.frequency[rated] ** _COLD_POWERS[bool(given.size)]
        weights /= weights.mean()
        blur, roots = unpack(weights @ S, objective.order), np.sqrt(weights)[:, None]
        f = np.column_stack([roots, roots * given])
        prior = Prior.broad(objective.order, COLUMN_VARIANCE, [GIVEN] * given.shape[1])
        for _ in range(4):
            gaps = (V[rated] - prior.means(given)) * roots
            prior = prior.refit(
                ResidualStatistics(gaps.T @ gaps + blur, f.T @ gaps, f.T @ f),
                COLUMN_VARIANCE,
            )
        objective = replace(objective, cold_prior=prior)
    unrated = objective.frequency == 0
    return _reset(objective, V, unrated) if unrated.any() else (objective, point)


def given_features(objective: BayesianCompletion) -> np.ndarray:
    pattern = objective.pattern
    return objective.features[:, 0 if pattern is None else len(pattern.covariance) :]


def widened(
    objective: BayesianCompletion,
    point: Point,
    places: np.ndarray,
    d: int,
    given: np.ndarray | None = None,
) -> Model:
    """Move the columns to these `places` among `d`. The others have no ratings.

    `given` has the user's features of all `d`, where they are known.
    """

    def spread(values: np.ndarray, fill: Any = 0.0) -> np.ndarray:
        out = np.empty((d, *values.shape[1:]), values.dtype)
        in_slices(lambda j: np.copyto(out[j], fill), d, out[0].nbytes)
        out[places] = values
        return out

    noise, pattern, baseline, H = (
        objective.noise,
        objective.pattern,
        objective.baseline,
        objective.H,
    )
    wide = replace(
        objective,
        frequency=spread(objective.frequency),
        covariance=spread(objective.covariance, _cold_covariance(objective)),
        features=spread(objective.features),
        H=H[objective.rated] if len(H) == len(places) else H,
        errors=spread(objective.errors),
        noise=replace(noise, variances=spread(noise.variances, noise.level)),
        pattern=pattern and replace(pattern, directions=spread(pattern.directions)),
        baseline=baseline
        and replace(
            baseline,
            columns=spread(baseline.columns, baseline.level),
            counts=spread(baseline.counts),
        ),
    )
    if given is not None:
        given_features(wide)[:] = given
    new = ~spread(np.ones(len(places), bool), False)
    cold = np.atleast_2d(_cold_prior(wide).means(given_features(wide)[new]))[: new.sum()]
    # Without features the new columns are alike, and one weighted row stands for them all.
    root = np.sqrt(new.sum() / max(len(cold), 1))
    V = objective.columns(point)
    few = objective.point_at(np.vstack([V, root * cold]))
    basis = spread(few.basis[: len(V)])
    basis[new], offsets = few.basis[len(V) :] / root, spread(V[:, objective.rank :])
    offsets[new] = cold[:, objective.rank :]
    flat = np.concatenate([offsets.ravel(), objective.scale_matrix(few).ravel()])
    return _with_baseline_at(wide, cold, new), Point(basis, flat)


def _cold_prior(objective: BayesianCompletion) -> Prior:
    return objective.cold_prior or objective.column_prior


def _cold_covariance(objective: BayesianCompletion) -> np.ndarray:
    return padded(pack(np.linalg.inv(_cold_prior(objective).precision))[None])


def _reset(objective: BayesianCompletion, V: np.ndarray, which: np.ndarray) -> Model:
    """Put these columns at the prior of one without ratings."""
    covariance = objective.covariance.copy()
    covariance[which] = _cold_covariance(objective)
    V[which] = _cold_prior(objective).means(given_features(objective)[which])
    objective = _with_baseline_at(
        replace(objective, covariance=covariance), V[which], which
    )
    return objective, objective.point_at(V)


def _with_baseline_at(
    objective: BayesianCompletion, V: np.ndarray, which: np.ndarray
) -> BayesianCompletion:
    """Let the baseline follow `V` in these columns, which no held-out rating has judged."""
    if objective.baseline is None:
        return objective
    columns = objective.baseline.columns.copy()
    columns[which] = V @ np.append(objective.row_prior.mean, 1.0)
    return replace(objective, baseline=replace(objective.baseline, columns=columns))


def with_columns_folded_in(
    objective: BayesianCompletion, point: Point, rows: Rows, which: np.ndarray
) -> Model:
    """Fit only `which` columns, that the fit saw no ratings of, to these rows."""
    objective, point = _reset(objective, objective.columns(point), which)
    prior, baseline = _cold_prior(objective), objective.baseline
    V, layout = objective.columns(point), objective.layout
    shifts, noise = V[which] @ prior.precision, objective.noise.variances[which]
    for _ in range(3):  # The rows move a little as their new columns take shape.
        sums = (
            completion_problem(objective)
            .sum(rows, objective.posteriors(point))
            .columns[which]
        )
        covariance = objective.covariance.copy()
        covariance[which] = S = covariances(sums, noise, prior.precision)[0]
        pulls = sums[:, layout.weighted_at :][:, : objective.order] / noise[:, None]
        V[which] = times_covariances(S, pulls + shifts)
        objective, point = replace(objective, covariance=covariance), objective.point_at(V)
    if baseline is not None:
        objective = replace(
            objective,
            baseline=refit_columns(
                baseline, rows, objective.reader(), which, sums[:, layout.count_at]
            ),
        )
    return objective, point


def ordered_directions(
    objective: BayesianCompletion, point: Point
) -> tuple[np.ndarray, np.ndarray]:
    """Return `N` and `origin`: ``N (a - origin)`` has the most used direction first."""
    moment = unpack(objective.rows, objective.rank + 1)
    moment /= moment[-1, -1]
    origin = moment[-1, :-1] * objective.intercept
    root = np.linalg.cholesky(moment[:-1, :-1] - np.outer(origin, origin))
    W = objective.columns(point)[:, : objective.rank] @ root
    axes = np.linalg.eigh((W.T * objective.frequency) @ W)[1][:, ::-1]
    return axes.T @ np.linalg.inv(root), origin


def truncated(objective: BayesianCompletion, point: Point, rank: int) -> Model:
    """Keep the `rank` most used directions."""
    (N, origin), r = ordered_directions(objective, point), objective.rank
    of_v = block_diag(np.linalg.inv(N).T[:rank], 1.0)
    of_z = block_diag(N[:rank], 1.0)
    of_v[-1, :r], of_z[:rank, -1] = origin, -N[:rank] @ origin
    A = of_v[: rank + objective.intercept, : objective.order]
    smaller = replace(
        objective,
        rank=rank,
        row_prior=objective.row_prior.mapped(N[:rank], origin),
        column_prior=objective.column_prior.mapped(A),
        covariance=congruent(objective.covariance, A),
        log_det=np.nan,
        rows=pack(of_z @ unpack(objective.rows, r + 1) @ of_z.T),
    )
    return smaller, smaller.point_at(objective.columns(point) @ A.T)
