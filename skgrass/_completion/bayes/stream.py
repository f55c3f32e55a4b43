"""What a stream remembers of its earlier rows, and how a batch is added to that.

The earlier rows keep the posteriors that they had. Their squared errors are then a
quadratic in each `v_j`, which a `ColumnFit` holds exactly. So a batch and the past together
are fitted as all rows would be, and only the batch is read.
"""

from dataclasses import replace

import numpy as np

from ..._grassmann.point import Point
from .objective import BayesianCompletion, ColumnFit


def remembered(objective: BayesianCompletion, point: Point, like: ColumnFit) -> ColumnFit:
    """Return the sums of the earlier rows at `point`, where the last step left them."""
    n_rows = objective.n_rows
    V = objective.column_means(point)
    gradients = objective.gradients
    if gradients is None:  # At the end of a fit, they balance the prior's.
        prior = objective.column_prior
        gradients = (prior.mean - V) @ prior.precision * objective.noise.variances[:, None]
        gradients[objective.frequency == 0] = 0
    moments = replace(like.moments, weight=n_rows, row_moment=n_rows * objective.row_moment)
    errors = n_rows * objective.squared_errors
    counts = n_rows * objective.frequency
    past = ColumnFit(
        moments, V, counts, gradients, errors, objective.known_H(), like.by_scores
    )
    of_covariances = objective.expected_errors(past) - errors
    return past._replace(misfits=errors - of_covariances)


def at(fit: ColumnFit, V: np.ndarray) -> ColumnFit:
    """Return the same sums for other means of the columns."""
    moves = V - fit.V
    gradients = fit.gradients + fit.H.products(moves)
    misfits = fit.misfits + np.einsum("jp,jp->j", moves, fit.gradients + gradients)
    return fit._replace(V=V, gradients=gradients, misfits=np.maximum(misfits, 0))


def joined(
    objective: BayesianCompletion, past: ColumnFit, batch: ColumnFit, share: float
) -> ColumnFit:
    """Return the sums of the past and of a batch, which is this `share` of both."""
    past = at(past, batch.V)
    batch = objective.with_faster_decay(batch)
    n_rows = batch.moments.weight / share
    kept = (1 - share) * n_rows / past.moments.weight
    moments = replace(
        batch.moments,
        weight=n_rows,
        row_moment=batch.moments.row_moment + kept * past.moments.row_moment,
    )
    return batch._replace(
        moments=moments,
        counts=batch.counts + kept * past.counts,
        gradients=batch.gradients + kept * past.gradients,
        misfits=batch.misfits + kept * past.misfits,
        H=batch.H.plus(past.H.times(kept)),
    )


def holding(
    objective: BayesianCompletion, fit: ColumnFit, point: Point
) -> BayesianCompletion:
    """Return the objective that remembers these sums, and goes on from `point`."""
    fit = at(fit, objective.column_means(point))
    errors = objective.expected_errors(fit) / objective.n_rows
    return replace(objective, gradients=fit.gradients, squared_errors=errors)
