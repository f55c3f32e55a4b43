"""The loop over epochs that all solvers share."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._rows.rows import Rows
from .epoch import Epoch, Outcome
from .point import Point
from .problem import Evaluation, F, Problem, S, Snapshot
from .run import Progress, Run
from .secants import Secants
from .solver import EpochFunction
from .solvers import solver_of, with_schedule
from .warmup import plan_warmup

_STALLED = 0.25  # An epoch has stalled if it leaves more than this share of the slope.


def minimize(
    problem: Problem[F, S], point: Point, rows: Rows, run: Run
) -> Iterator[Progress[F]]:
    """Run epochs from `point` until the search converges or `max_iter` is spent."""
    first_rows, warmup = plan_warmup(problem, rows, run)
    snapshot = problem.after_epoch(problem.evaluate(first_rows, point))
    return descend(snapshot, rows, run, warmup)


def descend(
    snapshot: Snapshot[F, S], rows: Rows, run: Run, warmup: EpochFunction | None = None
) -> Iterator[Progress[F]]:
    """Do `minimize` from a snapshot. A `warmup` takes the place of the first epoch."""
    settings = with_schedule(run.settings)
    solver = solver_of(settings)
    n_rows = rows.shape[0]
    rule = solver.step_rule(settings, n_rows, snapshot.problem.is_preconditioned, run.rng)
    state = run.step_state
    visited = 0
    secants = Secants()
    may_accelerate = solver.full_gradient and snapshot.problem.is_preconditioned
    for _ in range(settings.max_iter):
        epoch = rule.plan(snapshot, state, warmup is not None)
        outcome = _attempt(warmup or solver.epoch, rows, snapshot, epoch)
        warmup = None
        visited += outcome.rows_visited
        state = state._replace(epochs=state.epochs + 1)

        # Only an automatic step is judged, and not against the loss of a mere sample.
        judged = epoch.automatic and snapshot.n_rows == n_rows
        rejected = judged and _has_risen(snapshot, outcome.evaluation)
        previous = snapshot.summary
        problem = snapshot.problem
        if rejected:
            # If the secants had a say in the step, the blame is theirs.
            is_plain = snapshot.heading is snapshot.direction
            state = rule.after_rejection(state) if is_plain else state
            secants = Secants()
            sums = snapshot.sums
            snapshot = problem.undo(replace(snapshot, heading=snapshot.direction), rows)
            visited += n_rows * (snapshot.sums is not sums)  # It may have taken a pass.
            del sums
        elif math.isfinite(outcome.evaluation.loss):
            state = rule.after_gain(state, epoch, outcome) if judged else state
            is_accelerated = (
                judged and may_accelerate and state.epochs > problem.plain_epochs
            )
            start = snapshot if is_accelerated and problem.n_secants else None
            del snapshot  # Its tables would stay in memory beside the new ones.
            # This is the M-step of completion, and the Rayleigh-Ritz step of PCA.
            snapshot = problem.after_epoch(outcome.evaluation)
            secants = Secants() if start is None else secants.extended(start, snapshot)
            snapshot = replace(snapshot, heading=secants.heading(snapshot))
            del start
            has_stalled = snapshot.summary.slope > _STALLED * previous.slope
            if judged and has_stalled and problem.is_preconditioned:
                state = rule.after_stall(state)
        elif epoch.automatic:  # The warm-up has diverged, so begin again on all rows.
            rejected = True
            state = rule.after_rejection(state)
            snapshot = problem.after_epoch(problem.evaluate(rows, snapshot.point))
        else:
            raise FloatingPointError("the model grew without bound.")

        grad_norm = snapshot.problem.gradient_norm(snapshot)
        if settings.tol is not None:
            converged = grad_norm < settings.tol
        elif solver.full_gradient:
            converged = not rejected and snapshot.problem.converged(previous, snapshot)
        else:  # Near the minimum, noise alone gets an epoch rejected.
            converged = snapshot.problem.nearly_converged(previous, snapshot)
        yield Progress(
            objective=snapshot.objective,
            point=snapshot.point,
            loss=snapshot.measured_loss,
            grad_norm=grad_norm,
            grad_evals=visited / n_rows,
            inner_steps=outcome.inner_steps,
            step_size=outcome.step,
            step_state=state,
            converged=bool(converged),
        )
        if converged:
            return
        # Their tables would stay in memory through the next epoch.
        del previous, problem, outcome


def _has_risen(before: Snapshot[F, S], after: Evaluation[S]) -> bool:
    """Say whether the loss has risen by more than rounding, or is no number."""
    return not after.loss <= before.measured_loss + before.problem.resolution(before)


def _attempt(
    run_epoch: EpochFunction, rows: Rows, snapshot: Snapshot[F, S], epoch: Epoch
) -> Outcome[S]:
    """Run an epoch. One that diverges gets a loss of NaN, so that it is rejected."""
    diverged = snapshot.evaluation._replace(loss=math.nan)
    try:
        outcome = run_epoch(rows, snapshot, epoch)
    except np.linalg.LinAlgError:  # A factorisation met infinity.
        batches = epoch.batches
        return Outcome(diverged, batches.count * batches.size, batches.count, epoch.step)
    if outcome.evaluation.point.bounded:
        return outcome
    return outcome._replace(evaluation=diverged)
