"""The loop over epochs that all solvers share."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .epoch import Epoch, Outcome
from .grouse import grouse
from .point import Point
from .problem import Problem, Snapshot
from .rows import Rows
from .rsd import rsd
from .rsgd import rsgd
from .rsvrg import rsvrg
from .settings import Settings
from .steps import StepRule, StepState
from .warmup import averaged_pass

Solver = Callable[[Rows, Snapshot, Epoch], Outcome]

SOLVERS: dict[str, Solver] = {"rsvrg": rsvrg, "rsgd": rsgd, "rsd": rsd, "grouse": grouse}


@dataclass(frozen=True)
class Progress:
    """Where an epoch has left the search."""

    snapshot: Snapshot
    grad_evals: float  # so far, in passes over the rows
    inner_steps: int
    grad_norm: float
    step_size: float
    converged: bool


class Run(NamedTuple):
    """What a search is given beside its problem and its start."""

    rows: Rows
    settings: Settings
    rng: np.random.Generator
    step_state: StepState  # updated in place
    cold: bool  # whether the start is a rough guess, which R-SGD can only improve


def minimize(problem: Problem, point: Point, run: Run) -> Iterator[Progress]:
    """Run epochs from `point` until the search converges or `max_iter` is spent."""
    rows, settings, rng, step_state, _ = run
    n_rows = rows.shape[0]
    rule = StepRule(settings, step_state, n_rows, rng)
    first_rows, warmup = _first_epoch(problem, run)

    snapshot = problem.preconditioner.first_snapshot(problem, first_rows, point).adapted()
    visited = 0
    for s in range(settings.max_iter):
        solver = warmup if warmup and s == 0 else SOLVERS[settings.solver]
        epoch = rule.plan(snapshot, corrected=solver is rsvrg)
        outcome = _attempt(solver, rows, snapshot, epoch)
        visited += outcome.rows_visited
        step_state.epochs += 1

        previous, comparable = snapshot, s > 0 or first_rows is rows
        accepted = not comparable or rule.accepts(snapshot, outcome, epoch)
        if accepted:
            if not math.isfinite(outcome.snapshot.loss):
                raise FloatingPointError("the model grew without bound.")
            snapshot = outcome.snapshot.adapted()
        else:
            snapshot = snapshot.problem.preconditioner.roll_back(snapshot)

        grad_norm = problem.tuning.gradient_norm(snapshot)
        if settings.tol is None:
            converged = accepted and problem.tuning.converged(previous, snapshot)
        else:
            converged = grad_norm < settings.tol
        yield Progress(
            snapshot,
            visited / n_rows,
            outcome.inner_steps,
            grad_norm,
            outcome.step,
            bool(converged),
        )
        if converged:
            return


def _first_epoch(problem: Problem, run: Run) -> tuple[Rows, Solver | None]:
    """Return the rows of the first snapshot, and for R-SVRG+ its first epoch's solver."""
    rows, settings, tuning = run.rows, run.settings, problem.tuning
    if settings.solver != "rsvrg":
        return rows, None
    if settings.sgd_warmup is not None:
        return rows, rsgd if settings.sgd_warmup and run.step_state.epochs == 0 else None
    automatic = run.cold and settings.batch_size is None and problem.preconditioner.scaled
    if tuning.averages:  # Such a pass would ignore these two.
        automatic &= settings.step_size is None and settings.epoch_size is None
    if not automatic:
        return rows, None
    first = tuning.first_rows(problem.objective, rows, run.rng)
    return first, None if first is rows else averaged_pass if tuning.averages else rsgd


def _attempt(solver: Solver, rows: Rows, snapshot: Snapshot, epoch: Epoch) -> Outcome:
    """Run an epoch. One that blows up has a loss of NaN, for the step rule to undo it."""
    try:
        outcome = solver(rows, snapshot, epoch)
    except np.linalg.LinAlgError:  # A factorisation met infinity.
        batches = epoch.batches
        outcome = Outcome(snapshot, batches.count * batches.size, batches.count, epoch.step)
    else:
        if outcome.snapshot.bounded:
            return outcome
    failed = copy(snapshot)
    failed.loss = math.nan
    return outcome._replace(snapshot=failed)
