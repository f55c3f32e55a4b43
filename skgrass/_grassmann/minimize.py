"""The loop over epochs that all solvers share."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._rows.rows import Rows
from .epoch import Epoch, Outcome
from .point import Point
from .problem import F, Problem, S, Snapshot
from .run import Progress, Run
from .solver import EpochFunction
from .solvers import solver_of, with_schedule
from .warmup import plan_warmup


def minimize(
    problem: Problem[F, S], point: Point, rows: Rows, run: Run
) -> Iterator[Progress[F]]:
    """Run epochs from `point` until the search converges or `max_iter` is spent."""
    first_rows, warmup = plan_warmup(problem, rows, run)
    return descend(problem.evaluate(first_rows, point).adapted(), rows, run, warmup)


def descend(
    snapshot: Snapshot[F, S], rows: Rows, run: Run, warmup: EpochFunction | None = None
) -> Iterator[Progress[F]]:
    """Do `minimize` from a snapshot. A `warmup` takes the place of the first epoch."""
    settings = with_schedule(run.settings)
    solver = solver_of(settings)
    n_rows = rows.shape[0]
    rule = solver.step_rule(settings, n_rows, run.rng)
    state = run.step_state
    visited = 0
    for _ in range(settings.max_iter):
        snapshot = snapshot.lightened(solver.sums_at_snapshot)
        epoch = rule.plan(snapshot, state, warmup is not None)
        outcome = _attempt(warmup or solver.epoch, rows, snapshot, epoch)
        warmup = None
        visited += outcome.rows_visited
        state = state._replace(epochs=state.epochs + 1)

        # Only an automatic step is judged, and not against the loss of a mere sample.
        is_of_sample = snapshot.sums.weight != n_rows
        judged = epoch.automatic and not is_of_sample
        rejected = judged and _has_risen(snapshot, outcome.snapshot)
        previous = snapshot.lightened(keeps_summand=False)
        if rejected:
            state = rule.after_rejection(state)
            snapshot = snapshot.problem.preconditioner.roll_back(snapshot)
        elif math.isfinite(outcome.snapshot.loss):
            state = rule.after_gain(state, epoch, outcome) if judged else state
            # This is the M-step of completion, and the Rayleigh-Ritz step of PCA.
            snapshot = outcome.snapshot.adapted()
        elif epoch.automatic:  # The warm-up has diverged, so begin again on all rows.
            rejected = True
            state = rule.after_rejection(state)
            snapshot = snapshot.problem.evaluate(rows, snapshot.point).adapted()
        else:
            raise FloatingPointError("the model grew without bound.")

        grad_norm = snapshot.problem.gradient_norm(snapshot)
        if settings.tol is None:
            converged = not rejected and snapshot.problem.converged(previous, snapshot)
        else:
            converged = grad_norm < settings.tol
        yield Progress(
            objective=snapshot.objective,
            point=snapshot.point,
            loss=snapshot.loss,
            grad_norm=grad_norm,
            grad_evals=visited / n_rows,
            inner_steps=outcome.inner_steps,
            step_size=outcome.step,
            step_state=state,
            converged=bool(converged),
        )
        if converged:
            return
        del previous, outcome  # Their sums would stay in memory through the next epoch.


def _has_risen(before: Snapshot[F, S], after: Snapshot[F, S]) -> bool:
    """Say whether the loss has risen by more than rounding, or is no number."""
    return not after.loss <= before.loss + before.problem.resolution(before)


def _attempt(
    run_epoch: EpochFunction, rows: Rows, snapshot: Snapshot[F, S], epoch: Epoch
) -> Outcome[F, S]:
    """Run an epoch. One that diverges gets a loss of NaN, so that it is rejected."""
    try:
        outcome = run_epoch(rows, snapshot, epoch)
    except np.linalg.LinAlgError:  # A factorisation met infinity.
        batches = epoch.batches
        outcome = Outcome(snapshot, batches.count * batches.size, batches.count, epoch.step)
    else:
        if outcome.snapshot.point.bounded:
            return outcome
    return outcome._replace(snapshot=replace(snapshot, loss=math.nan))
