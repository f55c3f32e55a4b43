"""A fractional `n_components`: the fewest that explain a fraction of the variance."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._blocks.rows import Rows
from ..._grassmann.minimize import minimize
from ..._grassmann.point import Point
from ..._grassmann.problem import Model
from ..._grassmann.run import Progress, Run
from .lanczos import Lanczos, suits_lanczos
from .objective import PrincipalComponents
from .problem import PCAProblem, lanczos_applies
from .start import Options, empty_moment, starting_point


def search_rank(
    problem: PCAProblem, point: Point, rows: Rows, options: Options, run: Run
) -> Iterator[Progress[PrincipalComponents]]:
    """Minimise at rising ranks until one explains enough, then at the least such rank.

    Each search goes on from the one before.
    """
    fraction = options.variance_fraction
    highest = min(rows.shape)
    lanczos = None
    if suits_lanczos(problem, rows, run):
        lanczos = Lanczos(problem.objective, rows, run.rng)
    earlier_passes = 0.0
    while True:
        if lanczos is None:
            point = starting_point(Model(problem.objective, point), rows, options, run.rng)
            epochs = minimize(problem, point, rows, run)
        else:
            epochs = lanczos.minimize(problem, run)
        for last in epochs:
            yield replace(last, grad_evals=earlier_passes + last.grad_evals)
            if fraction and last.objective.rank < highest and _falls_short(fraction, last):
                break

        found = last.objective
        rank = found.rank if fraction is None else _rank_for(fraction, found, highest)
        if rank == found.rank:
            return
        if rank < found.rank:  # This is the answer, and one more search makes it exact.
            fraction = None
        moment = empty_moment(rank, rows.shape[1], options)
        problem = problem.with_objective(replace(found, rank=rank, moment=moment))
        suits = lanczos_applies(problem.objective, rows)
        if lanczos is None or lanczos.has_handed_over or not suits:
            lanczos = None
            point = last.model().point
        earlier_passes += last.grad_evals
        run = run._replace(step_state=last.step_state, cold=False)


def _falls_short(fraction: float, progress: Progress[PrincipalComponents]) -> bool:
    """Say whether this rank is too low even if each variance rose by its residual."""
    objective = progress.objective
    explained = objective.variance - 2 * progress.loss
    return (
        explained + progress.grad_norm * objective.rank**0.5 < fraction * objective.variance
    )


def _rank_for(fraction: float, objective: PrincipalComponents, highest: int) -> int:
    """Return the fewest components that explain more than `fraction`, or a rank to try."""
    if not objective.variance:
        return 1
    values = np.diag(objective.moment)[: objective.rank]
    lacking = fraction * objective.variance - np.cumsum(values)
    if lacking[-1] < 0:
        return int(np.sum(lacking >= 0) + 1)
    # No later variance exceeds the last one found, so at least this many more are needed.
    fewest = lacking[-1] / max(values[-1], lacking[-1] / highest, 1e-300)
    more = max(math.ceil(1.5 * fewest), objective.rank // 4, 8)
    return min(objective.rank + more, highest)
