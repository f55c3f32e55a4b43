"""The first model of a fit with a float `alpha`."""

import numpy as np

from ...._grassmann import geometry
from ...._grassmann.point import EMPTY, Point
from ...._grassmann.problem import Model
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


def initialize_ridge(
    data: Observed, rank: int, options: Options, from_data: bool, rng: np.random.Generator
) -> Model[RidgeCompletion]:
    if from_data:
        check_tables_fit(data, rank)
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
    model = bayesian_model(estimate, data, noise="shared", directions=None)
    model = with_weights_eased_in(model, data)
    objective, point = after_full_steps(model, data, _BAYESIAN_STEPS)
    mean_row = point.basis @ objective.row_model(point).mean
    offsets = objective.offsets(point) + mean_row
    return Estimate(estimate.fields, point.basis, offsets), objective.noise.level
