"""A fractional `n_components`: the fewest that explain a fraction of the variance."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._grassmann.minimize import minimize
from .._grassmann.point import Point
from .._grassmann.problem import Model
from .._grassmann.run import Progress, Run
from .._rows.rows import Rows
from .in_memory import InMemorySearch
from .objective import PrincipalComponents
from .problem import PCAProblem
from .start import Options, empty_moment, starting_point


def search_rank(
    problem: PCAProblem,
    point: Point,
    rows: Rows,
    options: Options,
    run: Run,
    in_memory: InMemorySearch,
) -> Iterator[Progress[PrincipalComponents]]:
    """Minimise at rising ranks until one explains enough, then at the least such rank.

    Each search goes on from the one before.
    """
    fraction = options.variance_fraction
    highest = min(rows.shape)
    in_memory.headroom = 3
    is_in_memory = in_memory.suits(problem)
    earlier_passes = 0.0
    while True:
        if is_in_memory:
            epochs = in_memory.minimize(problem, run)
        else:
            point = starting_point(Model(problem.objective, point), rows, options, run.rng)
            epochs = minimize(problem, point, rows, run)
        for last in epochs:
            yield replace(last, grad_evals=earlier_passes + last.grad_evals)
            if fraction and last.objective.rank < highest and _falls_short(fraction, last):
                break

        found = last.objective
        if fraction is None:
            return
        values = np.diag(found.moment)[: found.rank]
        if in_memory.spectrum is not None:
            values = in_memory.spectrum.values / rows.shape[0]
        rank = _rank_for(fraction * found.variance, values, highest)
        if rank == found.rank:
            return
        if rank < found.rank:  # This is the answer, and one more search makes it exact.
            fraction = None
        moment = empty_moment(rank, rows.shape[1], options)
        problem = problem.with_objective(replace(found, rank=rank, moment=moment))
        is_in_memory = is_in_memory and in_memory.suits(problem)
        if not is_in_memory:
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


def _rank_for(wanted: float, values: np.ndarray, highest: int) -> int:
    """Return the fewest of these variances that exceed `wanted`, or a rank to try."""
    if not wanted:
        return 1
    lacking = wanted - np.cumsum(values)
    if lacking[-1] < 0:
        return int(np.sum(lacking >= 0) + 1)
    # No later variance exceeds the last one found, so at least this many more are needed.
    fewest = lacking[-1] / max(values[-1], lacking[-1] / highest, 1e-300)
    more = max(math.ceil(1.5 * fewest), len(values) // 4, 8)
    return min(len(values) + more, highest)
