"""Following a stream: each row is seen once, so there is no full gradient.

The problem keeps a running mean of the curvature, and a batch that is the share `p` of all
remembered rows takes a preconditioned step of length `p`. For a quadratic loss, that lands
exactly on the minimum over those rows, as recursive least squares does. PCA and completion
then go on from that step, for as long as the batch has more to teach.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._rows import Block
from .epoch import Settings
from .memory import StreamMemory
from .minimize import minimize
from .point import Point
from .problem import F, Problem, S, Snapshot
from .run import Progress, Run
from .solver import Solver
from .solvers import choose_solver, solver_of, with_schedule
from .steps import StepState

_FIRST_EPOCHS = 12
ROWS_PER_DIRECTION = 4  # A first chunk with fewer rows is too short to be fitted alone.


def begin_stream(
    problem: Problem[F, S],
    point: Point,
    rows: Block,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Progress[F], StreamMemory]:
    """Learn from the first rows of a stream.

    There is no curvature to go on yet, so automatic steps run a few epochs on them.
    """
    too_few = rows.shape[0] < ROWS_PER_DIRECTION * point.basis.shape[1]
    if too_few or settings.step_size is not None or settings.half_life is not None:
        return continue_stream(problem, point, rows, settings, StreamMemory())
    brief = replace(choose_solver(settings, problem, rows), max_iter=_FIRST_EPOCHS)
    *_, last = minimize(problem, point, rows, Run(brief, rng))
    weight = float(rows.weights.sum())
    return replace(last, step_state=StepState(), converged=False), StreamMemory(
        1, weight, weight
    )


def continue_stream(
    problem: Problem[F, S],
    point: Point,
    rows: Block,
    settings: Settings,
    memory: StreamMemory,
) -> tuple[Progress[F], StreamMemory]:
    """Learn from the next rows of a stream, in batches.

    The loss and gradient that it reports are the last batch's, before its step.
    """
    settings = with_schedule(settings)
    solver = solver_of(settings)
    inner_steps = 0
    for batch in rows.interleaved(_batch_size(problem, rows, settings, memory)):
        weight = float(batch.weights.sum())
        if not weight:
            continue
        memory = memory.after(weight, problem.recency, settings.half_life)
        share = weight / memory.weight
        n_steps = batch.shape[0] if solver.row_by_row else 1
        length = partial(_step_size, share / n_steps, settings, memory)
        step = partial(_step, solver, batch, length)
        if settings.step_size is None and problem.is_preconditioned:
            of_batch, (objective, point) = problem.absorb(batch, point, share, step)
        else:
            of_batch = problem.take_in(batch, point, share)
            objective = of_batch.objective
            point = step(of_batch)
        problem = problem.with_objective(objective)
        inner_steps += n_steps if solver.takes_batches else 0

    progress = Progress(
        objective=objective,
        point=point,
        loss=of_batch.measured_loss,
        grad_norm=of_batch.gradient.norm(),
        grad_evals=1.0,
        inner_steps=inner_steps,
        step_size=length(of_batch),
        step_state=StepState(),
        converged=False,
    )
    return progress, memory._replace(calls=memory.calls + 1)


def _batch_size(
    problem: Problem[F, S], rows: Block, settings: Settings, memory: StreamMemory
) -> int:
    if not solver_of(settings).takes_batches:
        return rows.shape[0]
    if settings.batch_size is not None:
        return settings.batch_size
    # Early in a stream, a batch is no larger than all the rows that are remembered.
    return min(problem.costs.batch_size, max(int(memory.weight), rows.shape[0] // 8, 32))


def _step(
    solver: Solver,
    batch: Block,
    length: Callable[[Snapshot[F, S]], float],
    snapshot: Snapshot[F, S],
) -> Point:
    return solver.stream_step(snapshot, batch, length(snapshot))


def _step_size(
    share: float, settings: Settings, memory: StreamMemory, snapshot: Snapshot[F, S]
) -> float:
    if settings.step_size is None:
        return snapshot.base_step * share
    return settings.scheduled(settings.step_size, memory.calls)
