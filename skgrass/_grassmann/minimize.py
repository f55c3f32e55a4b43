"""The loop over epochs that all solvers share."""

import math
from collections.abc import Iterator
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
from .steps import Pace, StepRule

SOLVERS = {"rsvrg": rsvrg, "rsgd": rsgd, "rsd": rsd, "grouse": grouse}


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
    pace: Pace  # updated in place
    cold: bool  # whether the start is a rough guess, which R-SGD can only improve


def minimize(problem: Problem, point: Point, run: Run) -> Iterator[Progress]:
    """Run epochs from `point` until the search converges or `max_iter` is spent."""
    rows, settings, rng, pace, cold = run
    n_rows = rows.shape[0]
    rule = StepRule(settings, pace, n_rows, rng)
    warmup = settings.solver == "rsvrg" and settings.sgd_warmup and pace.epochs == 0
    first_rows = rows
    if settings.solver == "rsvrg" and settings.sgd_warmup is None:
        size = problem.tuning.batch_size(problem.objective)
        automatic = settings.batch_size is None and problem.metric.scaled
        warmup = cold and automatic and problem.tuning.warms_up and n_rows >= 8 * size
        if warmup:
            first_rows = rows.sample(size, rng)

    snapshot = problem.metric.first_snapshot(problem, first_rows, point).adapted()
    visited = 0
    for s in range(settings.max_iter):
        solver = "rsgd" if warmup and s == 0 else settings.solver  # R-SVRG+
        epoch = rule.plan(solver, snapshot)
        outcome = _attempt(solver, rows, snapshot, epoch)
        visited += outcome.rows_visited
        pace.epochs += 1

        previous, comparable = snapshot, s > 0 or first_rows is rows
        accepted = not comparable or rule.accepts(snapshot, outcome, epoch)
        if accepted:
            if not math.isfinite(outcome.snapshot.loss):
                raise FloatingPointError("the model grew without bound.")
            snapshot = outcome.snapshot.adapted()
        else:
            snapshot = snapshot.problem.metric.retreat(snapshot)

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


def _attempt(solver: str, rows: Rows, snapshot: Snapshot, epoch: Epoch) -> Outcome:
    """Run an epoch. One that blows up has a loss of NaN, for the step rule to undo it."""
    try:
        outcome = SOLVERS[solver](rows, snapshot, epoch)
    except np.linalg.LinAlgError:  # A factorisation met infinity.
        batches = epoch.batches
        outcome = Outcome(snapshot, batches.count * batches.size, batches.count, epoch.step)
    else:
        if outcome.snapshot.bounded:
            return outcome
    failed = copy(snapshot)
    failed.loss = math.nan
    return outcome._replace(snapshot=failed)
