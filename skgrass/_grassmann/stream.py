"""Following a stream: each row is seen once, so there is no full gradient.

The problem keeps a running mean of the curvature, and a batch that is the share `p`
of all remembered rows takes a scaled step of length `p`. For a quadratic loss, that
lands exactly on the minimum over those rows.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .minimize import Progress, Run, minimize
from .point import Point
from .problem import Problem
from .settings import Settings
from .steps import StepState
from .streaming import Memory, take_in

_FIRST_EPOCHS = 4


def begin(
    problem: Problem,
    rows: Any,
    point: Point,
    settings: Settings,
    half_life: float | None,
    rng: np.random.Generator,
) -> tuple[Progress, Memory]:
    """Learn from the first rows of a stream.

    There is no curvature to go on yet, so automatic steps run a few epochs on them.
    """
    few = rows.shape[0] < 4 * point.basis.shape[1]
    if few or settings.step_size is not None or half_life is not None:
        return follow(problem, rows, point, Memory(), settings, half_life)
    brief = replace(settings.for_problem(problem, rows), max_iter=_FIRST_EPOCHS)
    *_, progress = minimize(problem, point, Run(rows, brief, rng, StepState(), cold=True))
    weight = float(rows.weights.sum())
    return replace(progress, converged=False), Memory(1, weight, weight)


def follow(
    problem: Problem,
    rows: Any,
    point: Point,
    memory: Memory,
    settings: Settings,
    half_life: float | None,
) -> tuple[Progress, Memory]:
    """Learn from the next rows of a stream.

    R-SVRG and R-SGD take a step for each batch, R-SD one for all the rows, and GROUSE
    one for each row. The loss and gradient reported are the last batch's, before its step.
    """
    metric, streaming, steps = problem.preconditioner, problem.streaming, 0
    size = settings.batch_size or problem.tuning.batch_size(problem.objective)
    if settings.batch_size is None:  # Early batches stay small beside what is known.
        size = min(size, max(int(memory.weight), rows.shape[0] // 8, 32))
    if settings.solver == "rsd":
        size = rows.shape[0]

    for batch in rows.interleaved(size):
        weight = float(batch.weights.sum())
        if not weight:
            continue
        memory = memory.after(weight, streaming.recency, half_life)
        share = weight / memory.weight
        seen = take_in(problem, batch, point, share)
        problem, point = seen.problem, seen.point

        if settings.step_size is not None:
            step = settings.scheduled(settings.step_size, memory.calls)
        else:
            each = share / batch.shape[0] if settings.solver == "grouse" else share
            step = metric.natural_step(seen) * each
        if settings.solver == "grouse":
            for block in batch.tiles():
                point = metric.grouse_update(problem.objective, point, block, step)
            steps += batch.shape[0]
        else:
            point = metric.move(point, seen.direction * -step)
            steps += settings.solver != "rsd"

    last = replace(seen, point=point)
    progress = Progress(last, 1.0, steps, seen.gradient.norm(), step, converged=False)
    return progress, Memory(memory.calls + 1, memory.seen, memory.weight)
