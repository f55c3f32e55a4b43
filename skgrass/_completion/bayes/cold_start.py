"""Columns without ratings in the fit: their prior, and how they are added and learned."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._grassmann.point import Point
from ..._grassmann.problem import Model
from ..._linalg.tiles import values_of
from ..._rows import Block
from ..._rows.threads import in_slices
from .baseline import after_rows
from .objective import BayesianCompletion, BayesianModel, join
from .priors import COLUMN_VARIANCE, GIVEN, Prior, ResidualStatistics
from .refit import column_sums

# A new column may stay rare or become popular, and popular ones are rated higher. So the
# columns that it is modelled on weigh as a power of their counts: a higher one with the
# user's features, whose slopes the well-known columns show best.
_COLD_POWERS = 0.45, 0.8


def with_cold_columns(model: BayesianModel) -> BayesianModel:
    """Learn the prior of a column without ratings, and put those columns at its mean."""
    objective, point = model
    if objective.has_features:
        objective = replace(objective, cold_prior=_learned_cold_prior(model))
    unrated = objective.frequency == 0
    model = Model(objective, point)
    return _at_cold_prior(model, unrated) if unrated.any() else model


def widened(
    model: BayesianModel, places: np.ndarray, d: int, given: np.ndarray | None = None
) -> BayesianModel:
    """Move the columns to these `places` among `d`. The others have no ratings.

    `given` has the user's features of all `d`, where they are known.
    """
    objective, point = model
    wide = _widened_objective(objective, places, d)
    if given is not None:
        wide.given_features[:] = given
    is_new = np.ones(d, bool)
    is_new[places] = False
    n_new = d - len(places)
    cold = np.atleast_2d(_cold_prior(wide).means(wide.given_features[is_new]))[:n_new]

    # Without features the new columns are alike. Then `cold` has one row, which stands for
    # them all with this weight while the basis is orthonormalised.
    weight = np.sqrt(n_new / max(len(cold), 1))
    V = np.vstack([objective.column_means(point), weight * cold])
    offsets = _placed(V[: len(places), objective.rank :], places, d)
    offsets[is_new] = cold[:, objective.rank :]
    short = objective.point_at(V)
    basis = _placed(short.basis[: len(places)], places, d)
    basis[is_new] = short.basis[len(places) :] / weight
    euclidean = join(offsets, objective.scale_matrix(short))
    return Model(_with_baseline_at(wide, cold, is_new), Point(basis, euclidean))


def with_new_columns(
    model: BayesianModel, places: np.ndarray, all_rows: Block, which: np.ndarray
) -> BayesianModel:
    """Widen the model to the columns of these CSR rows, and fit only `which` of them."""
    X = values_of(all_rows.data)
    entries = np.flatnonzero(which[X.indices])
    rows = all_rows.take(np.unique(np.searchsorted(X.indptr, entries, "right") - 1))
    objective, point = _at_cold_prior(widened(model, places, X.shape[1]), which)
    precision = _cold_prior(objective).precision
    noise = objective.noise.variances[which]
    V = objective.column_means(point)
    prior_means = V[which]
    for _ in range(3):  # The rows' posteriors move a little as their new columns do.
        sums = column_sums(Model(objective, point), rows, which)
        V[which], S = sums.posteriors(noise, prior_means, precision)
        covariance = objective.covariance.with_own(which, S, sums.sizes / noise)
        objective = replace(objective, covariance=covariance)
        point = objective.point_at(V)
    if objective.baseline is not None:
        baseline = after_rows(objective.baseline, rows, objective.reader(), which)
        objective = replace(objective, baseline=baseline)
    return Model(objective, point)


def _learned_cold_prior(model: BayesianModel) -> Prior:
    """Regress the rated columns on the user's features alone. A new one has no pattern."""
    objective, point = model
    rated = objective.rated
    V = objective.column_means(point)[rated]
    given = objective.given_features[rated].astype(np.float64)
    weights = objective.frequency[rated] ** _COLD_POWERS[bool(given.size)]
    weights /= weights.mean()
    roots = np.sqrt(weights)[:, None]
    all_weights = np.zeros(len(objective.frequency))
    all_weights[rated] = weights
    covariance_sum = objective.covariance.sum(all_weights, objective.order)
    f = np.column_stack([roots, roots * given])
    prior = Prior.broad(objective.order, COLUMN_VARIANCE, [GIVEN] * given.shape[1])
    for _ in range(4):
        residuals = (V - prior.means(given)) * roots
        squares = residuals.T @ residuals + covariance_sum
        statistics = ResidualStatistics(squares, f.T @ residuals, f.T @ f)
        prior = prior.refit(statistics, COLUMN_VARIANCE)
    return prior


def _cold_prior(objective: BayesianCompletion) -> Prior:
    return objective.cold_prior or objective.column_prior


def _cold_covariance(objective: BayesianCompletion) -> np.ndarray:
    return np.linalg.inv(_cold_prior(objective).precision)


def _at_cold_prior(model: BayesianModel, which: np.ndarray) -> BayesianModel:
    """Put these columns at the prior of one without ratings."""
    objective, point = model
    V = objective.column_means(point)
    V[which] = _cold_prior(objective).means(objective.given_features[which])
    covariance = objective.covariance.with_unrated(which, _cold_covariance(objective))
    objective = _with_baseline_at(
        replace(objective, covariance=covariance), V[which], which
    )
    return Model(objective, objective.point_at(V))


def _with_baseline_at(
    objective: BayesianCompletion, V: np.ndarray, which: np.ndarray
) -> BayesianCompletion:
    """Let the baseline follow `V` in these columns, which no held-out rating has judged."""
    if objective.baseline is None:
        return objective
    columns = objective.baseline.column_offsets.copy()
    columns[which] = V @ np.append(objective.row_prior.mean, 1.0)
    return replace(objective, baseline=replace(objective.baseline, column_offsets=columns))


def _widened_objective(
    objective: BayesianCompletion, places: np.ndarray, d: int
) -> BayesianCompletion:
    noise = objective.noise
    pattern = objective.pattern
    if pattern is not None:
        pattern = replace(pattern, directions=_placed(pattern.directions, places, d))
    baseline = objective.baseline
    if baseline is not None:
        columns = _placed(baseline.column_offsets, places, d, baseline.level)
        baseline = replace(
            baseline, column_offsets=columns, counts=_placed(baseline.counts, places, d)
        )
    units = objective.units
    if units is not None:
        origins, spreads = (_placed(own, places, d, np.median(own)) for own in units[:2])
        units = units._replace(origins=origins, spreads=spreads)
    doubt = objective.joint_doubt
    ceilings = objective.ceilings
    place = partial(_placed, places=places, d=d)
    is_new = place(np.zeros(len(places), bool), fill=True)
    covariance = objective.covariance.placed(place)
    return replace(
        objective,
        joint_doubt=doubt and doubt.placed(place),
        frequency=_placed(objective.frequency, places, d),
        covariance=covariance.with_unrated(is_new, _cold_covariance(objective)),
        features=_placed(objective.features, places, d),
        H=None,
        squared_errors=_placed(objective.squared_errors, places, d),
        noise=replace(noise, variances=_placed(noise.variances, places, d, noise.level)),
        ceilings=None if ceilings is None else place(ceilings, fill=np.inf),
        units=units,
        pattern=pattern,
        baseline=baseline,
    )


def _placed(
    values: np.ndarray, places: np.ndarray, d: int, fill: np.ndarray | float = 0
) -> np.ndarray:
    """Return `d` rows, with `values` at these `places` and `fill` at the others."""
    out = np.empty((d, *values.shape[1:]), values.dtype)
    in_slices(lambda some: np.copyto(out[some], fill), d, out[0].nbytes)
    out[places] = values
    return out
