"""GROUSE: a rank-one geodesic step for each row (Balzano, Nowak and Recht, 2010).

An objective's `grouse_update` holds the loop over rows, so that the loop can be compiled.
It finds each row's residual and coefficients, and `rotate` moves the subspace.
"""

import numpy as np

from .._linalg.jit import kernel
from .._rows import Block
from .._rows.rows import Rows
from .epoch import Epoch, Outcome
from .point import Point
from .problem import F, Problem, S, Snapshot
from .solver import Solver
from .steps import StepRule


def grouse(rows: Rows, snapshot: Snapshot[F, S], epoch: Epoch) -> Outcome[S]:
    """Turn the subspace towards one row after another."""
    problem = snapshot.problem

    def step(U: Point, batch: Block) -> Point:
        return _sweep(problem, U, batch.shuffled(epoch.rng), epoch.step)

    point, drawn = rows.fold(step, snapshot.point, epoch.batches, epoch.rng)
    return Outcome(problem.evaluate(rows, point), drawn, drawn, epoch.step)


def _stream_step(snapshot: Snapshot[F, S], batch: Block, step: float) -> Point:
    return _sweep(snapshot.problem, snapshot.point, batch.tiles(), step)


def _sweep(problem: Problem[F, S], U: Point, tiles: list[Block], step: float) -> Point:
    for tile in tiles:
        U = problem.preconditioner.grouse_update(problem.objective, U, tile, step)
    return U


class _RowStepRule(StepRule):
    backoff = 4.0  # Steps on single rows are far noisier than steps on batches.


GROUSE = Solver(
    epoch=grouse,
    stream_step=_stream_step,
    step_rule=_RowStepRule,
    ignores={"snapshot", "sgd_warmup"},
    row_by_row=True,
)


@kernel
def rotate(Ut: np.ndarray, residual: np.ndarray, weights: np.ndarray, greedy: bool) -> None:
    """Move ``U = Ut.T`` in place along ``xi = (I - U U') residual weights'``, in O(d r).

    The direction ``U weights`` turns towards `residual`, which is overwritten. The angle
    is ``|xi|``, as in the exponential map, or ``arctan|xi|`` if `greedy`.
    """
    rank, d = Ut.shape
    # Gram-Schmidt, repeated once if the residual lay mostly within the span.
    for _ in range(2):
        before = removed = 0.0
        for j in range(d):
            before += residual[j] ** 2
        for k in range(rank):
            along = 0.0
            for j in range(d):
                along += Ut[k, j] * residual[j]
            for j in range(d):
                residual[j] -= along * Ut[k, j]
            removed += along**2
        if removed < 0.5 * before:
            break
    else:
        return
    size = 0.0
    for k in range(rank):
        size += weights[k] ** 2
    size = np.sqrt(size)
    length = np.sqrt(before - removed)
    angle = np.arctan(length * size) if greedy else length * size
    if not 0 < angle < np.inf:
        return

    # U += (sin(angle) p + (cos(angle) - 1) U w) w', for the unit vectors p and w.
    sine = np.sin(angle) / length
    versine = 2 * np.sin(angle / 2) ** 2
    for j in range(d):
        residual[j] *= sine
    for k in range(rank):
        factor = versine * weights[k] / size
        for j in range(d):
            residual[j] -= factor * Ut[k, j]
    for k in range(rank):
        factor = weights[k] / size
        for j in range(d):
            Ut[k, j] += factor * residual[j]


@kernel
def damp(step: float, leverage: float) -> float:
    """Return the gain of an implicit step: `step` if small, and never past the row.

    As `step` grows, the turn tends to the greedy one that fits the row exactly.
    """
    return step / (1 + step * leverage)
