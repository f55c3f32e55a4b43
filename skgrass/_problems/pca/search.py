"""Where a search for principal components starts, in which metric, and at which rank."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._blocks import Block
from ..._grassmann import geometry
from ..._grassmann.minimize import Progress, Run, minimize
from ..._grassmann.point import EMPTY, Point
from ..._grassmann.problem import Problem
from ..._grassmann.rows import Rows
from ..._grassmann.settings import Settings
from ..._grassmann.steps import StepState
from ..._input.memory import check_fits
from ..._kernels.simd import LANES
from ..columns import full_columns, stored_per_row
from .axes import Axes
from .krylov import KrylovMetric, suits_krylov
from .objective import PrincipalComponents
from .problem import pca_problem

_ROUGH, _MANY = 0.03, 64


@dataclass(frozen=True)
class Search:
    spare: int | None  # directions to carry beyond the rank; None chooses
    from_data: bool  # whether a start without directions is sharpened on the rows
    share: float | None  # of the variance to explain, if the rank is to be found
    brief: bool = False  # whether the caller will stop it early

    def empty_moment(self, rank: int, d: int) -> np.ndarray:
        """Return zeros, with a row and a column for each direction that is carried."""
        # Fill the kernels' vectors, whose spare lanes cost nothing.
        whole_vectors = LANES * ((rank + rank // 8 + 11) // LANES)
        width = min(whole_vectors if self.spare is None else rank + self.spare, d)
        check_fits((d, 12 * width), np.float64, "The solver's bases", "Lower n_components.")
        return np.zeros((width, width))

    def filled(
        self,
        objective: PrincipalComponents,
        rows: Rows,
        point: Point,
        rng: np.random.Generator,
    ) -> Point:
        """Give the point just the directions that the objective carries."""
        wide = _widened(point, len(objective.moment), rng)
        if point.basis.size or not self.from_data:
            return wide
        return _sharpened(objective, rows, wide, rng)

    def epochs(self, posed: Problem, point: Point, run: Run) -> Iterator[Progress]:
        """Minimise at one rank, or for a `share` at several, each from the last."""
        objective: Any = posed.objective
        (n_rows, d), passes, share, krylov = run.rows.shape, 0.0, self.share, None
        automatic = (
            run.cold and posed.preconditioner.scaled and run.settings.step_size is None
        )
        if automatic and run.settings.solver == "rsd" and suits_krylov(objective, run.rows):
            krylov = KrylovMetric(objective, run.rows, run.rng, self.brief)
        while True:
            if krylov is None:
                point = self.filled(objective, run.rows, point, run.rng)
            problem = replace(
                posed, objective=objective, preconditioner=krylov or posed.preconditioner
            )
            for last in minimize(problem, point, run):
                yield replace(last, grad_evals=passes + last.grad_evals)
                if share and objective.rank < min(n_rows, d) and _falls_short(share, last):
                    break

            found = last.snapshot.objective
            rank = found.rank if share is None else _rank_for(share, found, min(n_rows, d))
            if rank == found.rank:
                return
            share = share if rank > found.rank else None
            objective = replace(found, rank=rank, moment=self.empty_moment(rank, d))
            if last.snapshot.problem.preconditioner is not krylov or not suits_krylov(
                objective, run.rows
            ):
                krylov, point = None, last.snapshot.point
            passes, run = passes + last.grad_evals, run._replace(cold=False)


def _sharpened(
    objective: PrincipalComponents, rows: Rows, point: Point, rng: np.random.Generator
) -> Point:
    """Multiply the basis twice by the covariance of a sample of the rows."""
    problem = pca_problem(objective)
    sample = rows.sample(problem.tuning.batch_size(objective), rng)
    for _ in range(2):
        image = problem.sum(sample, objective.summand(point)).total
        # A trace of the basis fills in where the rows span too few directions.
        trace = 1e-9 * np.abs(image).max() or 1.0
        point = Point(geometry.orthonormalize(image / trace + point.basis), EMPTY)
    return point


def _widened(point: Point, width: int, rng: np.random.Generator) -> Point:
    """Return the point's first `width` directions, with random ones if it has fewer."""
    U = point.basis[:, :width]
    if U.shape[1] == width:
        return Point(U, EMPTY)
    more = rng.standard_normal((len(U), width - U.shape[1]))
    for _ in range(2 if U.size else 1):
        more = geometry.orthonormalize(geometry.project(U, more))
    return Point(np.hstack([U, more]), EMPTY)


def _falls_short(share: float, progress: Progress) -> bool:
    """Say whether this rank is too low even if each variance rose by its residual."""
    objective = progress.snapshot.objective
    found = objective.variance - 2 * progress.snapshot.loss
    return found + progress.grad_norm * objective.rank**0.5 < share * objective.variance


def _rank_for(share: float, objective: PrincipalComponents, limit: int) -> int:
    """Return the fewest components that explain more than `share`, or a rank to try."""
    values = np.diag(objective.moment)[: objective.rank]
    lacking = share * objective.variance - np.cumsum(values)
    if lacking[-1] < 0 or not objective.variance:
        return int(np.sum(lacking >= 0) + 1) if objective.variance else 1
    # No later variance exceeds the last one found.
    fewest = lacking[-1] / max(values[-1], lacking[-1] / limit, 1e-300)
    return min(objective.rank + max(math.ceil(1.5 * fewest), objective.rank // 4, 8), limit)


def rough_axes(
    rows: Block, rank: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return about the top right singular vectors of the rows, and their singular values.

    The search ends when the residuals are a few hundredths of the last value wanted. Many
    directions have enough to lean on after one epoch.
    """
    (n_rows, d), search = rows.shape, Search(None, True, None, brief=True)
    columns = full_columns(rows)
    objective = PrincipalComponents(
        rank=rank,
        centered=False,
        mean=np.zeros(d),
        variance=float(columns.scatter.sum() / n_rows + columns.mean @ columns.mean),
        row_length=stored_per_row(rows),
        moment=search.empty_moment(rank, d),
    )
    run = Run(rows, Settings(solver="rsd"), rng, StepState(), cold=True)
    for progress in search.epochs(
        pca_problem(objective), Point(np.empty((d, 0)), EMPTY), run
    ):
        last = progress.snapshot.objective.moment[rank - 1, rank - 1]
        if rank >= _MANY or progress.grad_norm <= _ROUGH * rank**0.5 * last:
            break
    axes = Axes(progress.snapshot.objective, progress.snapshot.point)
    return axes.components.T, np.sqrt(axes.variances * n_rows)
