"""The first model of a fit with a float `alpha`."""

import math

import numpy as np

from ..._grassmann import geometry
from ..._grassmann.point import EMPTY, Point
from ..._grassmann.problem import Model
from ..bayes.start import (
    after_full_steps,
    bayesian_model,
    check_tables_fit,
    with_weights_eased_in,
)
from ..data import Observed
from ..options import Options
from ..start import Estimate, first_estimate
from .objective import RidgeCompletion

_BAYESIAN_STEPS = 6
_LEAST_REFINED = 10  # directions
_LEAST_ROOM = 2**20  # numbers, for the triangles of all columns


def initialize_ridge(
    data: Observed, rank: int, options: Options, from_data: bool, rng: np.random.Generator
) -> Model[RidgeCompletion]:
    estimate = first_estimate(data, rank, options, from_data, rng)
    noise = 1.0
    if from_data:
        estimate, noise = _regularized(estimate, data)
    objective = RidgeCompletion(
        **estimate.fields,
        alpha=options.alpha or 0.0,
        moment=np.eye(rank + options.intercept),
        noise=noise,
    )
    offsets = estimate.offsets if options.intercept else EMPTY
    return Model(objective, Point(geometry.orthonormalize(estimate.loadings), offsets))


def _regularized(estimate: Estimate, data: Observed) -> tuple[Estimate, float]:
    """Improve an estimate by a few full steps of the Bayesian model, and give its noise.

    A spectral start has directions that rest on single columns. A loss without priors would
    go on to fit those columns alone.
    """
    refined = _refined_directions(data, estimate.loadings.shape[1])
    check_tables_fit(data, len(refined))
    fields = estimate.fields.copy()
    fields["rank"] = len(refined)
    leading = Estimate(fields, estimate.loadings[:, refined], estimate.offsets)
    model = bayesian_model(leading, data, noise="shared", directions=None)
    model = with_weights_eased_in(model, data)
    objective, point = after_full_steps(model, data, _BAYESIAN_STEPS)

    loadings = estimate.loadings.copy()
    loadings[:, refined] = point.basis
    offsets = objective.offsets(point) + point.basis @ objective.row_model(point).mean
    return Estimate(estimate.fields, loadings, offsets), objective.noise.level


def _refined_directions(data: Observed, rank: int) -> np.ndarray:
    """Return the directions to improve: the leading ones, and the last, for row offsets.

    The Bayesian model keeps triangles of their number for each column. Those may take as
    much room as the ratings, or a few megabytes, so the memory stays linear in the rank.
    """
    room = max(data.n_ratings, _LEAST_ROOM)
    affordable = math.isqrt(int(2 * room / data.rows.shape[1]))
    count = min(rank, max(affordable, _LEAST_REFINED))
    return np.append(np.arange(count - 1), rank - 1)
