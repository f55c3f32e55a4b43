"""PCA of a stream, whatever the order of its rows.

The earlier rows are remembered as the covariance ``U moment U'``. A batch adds its own, and
the basis moves to the top eigenvectors of the sum, as in the incremental SVD of Ross, Lim,
Lin and Yang (2008). A few Rayleigh-Ritz steps find those, and read the batch once each.
"""

from dataclasses import replace

import numpy as np

from .._grassmann.point import EMPTY, Point
from .._grassmann.problem import Model, Snapshot
from .._rows import Block
from .._rows.columns import dense_rows, full_columns
from .kernels import Image, image_of
from .objective import PrincipalComponents
from .ritz import eigenpairs

_MOST_STEPS = 12
_RESIDUAL = 1e-2  # of a wanted Ritz vector, over its value
_FEW_ROWS = 4
_HIDDEN = 1e-10  # of the first value


def recentered(
    objective: PrincipalComponents, batch: Block, point: Point, share: float
) -> PrincipalComponents:
    """Return the objective with the batch taken into its mean and its total variance."""
    columns = full_columns(batch)
    difference = columns.mean - objective.mean
    shift = share * difference * objective.centered
    fresh = columns.scatter.sum() / batch.shape[0] + np.square(difference - shift).sum()
    # About the new mean, the old rows have a variance that is larger by the squared shift.
    variance = (1 - share) * (objective.variance + shift @ shift) + share * fresh
    along_basis = point.basis.T @ shift
    return replace(
        objective,
        mean=objective.mean + shift,
        variance=float(variance),
        moment=objective.moment + np.outer(along_basis, along_basis),
    )


def top_of_sum(
    before: PrincipalComponents,
    snapshot: Snapshot[PrincipalComponents, Image],
    batch: Block,
    share: float,
    moved: Point,
) -> Model[PrincipalComponents]:
    """Return the model of the past and the batch. A solver's step has led to `moved`."""
    objective = snapshot.objective
    old = U = snapshot.point.basis
    k = objective.width
    shift = objective.mean - before.mean

    def times(V: np.ndarray, of_batch: Image | None = None) -> np.ndarray:
        row_time = snapshot.problem.costs.row_time
        of_batch = of_batch or batch.sum(image_of(V, objective.mean), row_time)
        of_past = old @ (before.moment @ (old.T @ V)) + np.outer(shift, shift @ V)
        return (1 - share) * of_past + share / of_batch.weight * of_batch.total

    # No gradient leads to rows at a right angle to the basis, so a few rows take the place
    # of some spare directions in the search.
    X, rows = dense_rows(batch.take(slice(None, None, -(-batch.shape[0] // _FEW_ROWS))))
    new = (X[rows] - objective.mean).T
    if batch.shape[0] > _FEW_ROWS:
        steps = (moved.basis - U)[:, : max(k - _FEW_ROWS, objective.rank)]
        new = np.hstack([steps, new])
    image = times(U, snapshot.sums)
    is_aligned = False
    for _ in range(_MOST_STEPS):
        Q = np.linalg.qr(np.hstack([U, new]))[0][:, k:]
        if Q.size:
            U = np.hstack([U, Q])
            image = np.hstack([image, times(Q)])
        moment = U.T @ image
        values, rotation = eigenpairs((moment + moment.T) / 2)
        values = np.maximum(values[:k], 0)
        U = U @ rotation[:, :k]
        image = image @ rotation[:, :k]
        if values[objective.rank - 1] < _HIDDEN * values[0] and not is_aligned:
            # The rounding of the first value has reached the others. It does not in a basis
            # of Ritz vectors, so their image is formed anew.
            image = times(U)
            new = new[:, :0]
            is_aligned = True
            continue
        new = image - U * values
        allowed = _RESIDUAL * values + 1e-12 * values[0]
        if (np.linalg.norm(new, axis=0) <= allowed)[: objective.rank].all():
            break
    return Model(replace(objective, moment=np.diag(values)), Point(U, EMPTY))
