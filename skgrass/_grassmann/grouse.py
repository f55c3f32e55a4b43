"""GROUSE: a rank-one geodesic step for each row (Balzano, Nowak and Recht, 2010).

An objective's `turn` holds the loop over rows, so that the loop can be compiled. It
finds each row's residual and coefficients, and `rotate` moves the subspace.
"""

from typing import Any

import numpy as np

from .._kernels.jit import kernel
from .epoch import Epoch, Outcome
from .point import Point
from .problem import Snapshot
from .rows import Rows


def grouse(rows: Rows, snapshot: Snapshot, epoch: Epoch) -> Outcome:
    """Turn the subspace towards one row after another."""
    problem, eta, batches = snapshot.problem, epoch.step, epoch.batches

    def step(U: Point, batch: Any) -> Point:
        for block in batch.shuffled(epoch.rng):
            U = problem.preconditioner.grouse_update(problem.objective, U, block, eta)
        return U

    point, drawn = rows.fold(step, snapshot.point, batches, epoch.rng)
    return Outcome(problem.evaluate(rows, point), drawn, drawn, eta)


@kernel
def rotate(Ut: np.ndarray, pull: np.ndarray, weights: np.ndarray, greedy: bool) -> None:
    """Move ``U = Ut.T`` in place along ``xi = (I - U U') pull weights'``, in O(d r).

    The direction ``U weights`` turns towards `pull`, which is overwritten. The angle is
    ``|xi|``, as in the exponential map, or ``arctan|xi|`` if `greedy`.
    """
    rank, d = Ut.shape
    for _ in range(2):  # Twice is enough, even where `pull` lies nearly in the span.
        before = removed = 0.0
        for j in range(d):
            before += pull[j] ** 2
        for k in range(rank):
            along = 0.0
            for j in range(d):
                along += Ut[k, j] * pull[j]
            for j in range(d):
                pull[j] -= along * Ut[k, j]
            removed += along**2
        if removed < 0.5 * before:
            break
    else:
        return
    size = 0.0
    for k in range(rank):
        size += weights[k] ** 2
    size, length = np.sqrt(size), np.sqrt(before - removed)
    angle = np.arctan(length * size) if greedy else length * size
    if not 0 < angle < np.inf:
        return

    # U += (sin(angle) p + (cos(angle) - 1) U w) w', for the unit vectors p and w.
    sine, versine = np.sin(angle) / length, 2 * np.sin(angle / 2) ** 2
    for j in range(d):
        pull[j] *= sine
    for k in range(rank):
        factor = versine * weights[k] / size
        for j in range(d):
            pull[j] -= factor * Ut[k, j]
    for k in range(rank):
        factor = weights[k] / size
        for j in range(d):
            Ut[k, j] += factor * pull[j]


@kernel
def damp(step: float, leverage: float) -> float:
    """Return the gain of an implicit step: `step` if small, and never past the row.

    As `step` grows, the turn tends to the greedy one that fits the row exactly.
    """
    return step / (1 + step * leverage)
