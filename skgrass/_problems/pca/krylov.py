"""PCA's metric for rows in memory, where a pass is cheap and wide bases are the cost.

Its `search` gives R-SD the best subspace in the span of all its directions so far. Where
that span cannot resolve the wanted variances, `RitzPreconditioner` takes over from it.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._blocks import Block
from ..._common.properties import lazy_property
from ..._grassmann import geometry
from ..._grassmann.epoch import Outcome
from ..._grassmann.metric import ScaledMetric
from ..._grassmann.point import EMPTY, Point
from ..._grassmann.problem import Problem, Snapshot
from ..._grassmann.rows import Rows
from ..._input.lazy import on_disk
from ..._kernels.simd import LANES
from .lanczos import Lanczos, Ritz
from .objective import PrincipalComponents
from .operators import covariance_operator
from .preconditioner import RitzPreconditioner

_RESOLVED = 1e-7  # the least variance that Lanczos gets right, over the largest
_TIED = 3e-4  # Ritz values this close may hide further ones between them.


def suits_krylov(objective: PrincipalComponents, rows: Rows) -> bool:
    """Say whether many narrow passes beat a few wide ones: in memory, unless X is tiny."""
    if not isinstance(rows, Block) or min(rows.shape) <= max(32, len(objective.moment)):
        return False
    return objective.variance > 0 and not on_disk(rows.data)


class KrylovSnapshot(Snapshot):
    """A snapshot known by its Ritz values. Its point is formed only if it is asked for."""

    def __init__(self, problem: Problem, space: Lanczos, ritz: Ritz, n_rows: int) -> None:
        self.space, self.ritz, self.residuals = space, ritz, ritz.residuals / n_rows
        objective: Any = problem.objective
        values = np.maximum(ritz.values, 0) / n_rows
        self.problem = replace(
            problem, objective=replace(objective, moment=np.diag(values))
        )
        self.loss = float(objective.variance - values[: objective.rank].sum()) / 2

    @property
    def bounded(self) -> bool:
        return True

    @lazy_property
    def point(self) -> Point:  # type: ignore[override]
        U, values = self.space.vectors(self.ritz.coordinates), self.ritz.values
        if self.space.operator.to_features is None:
            return Point(U, EMPTY)
        U = self.space.operator.to_features(U)
        clear = int(np.sum(values > 1e-3 * values[0]))
        U[:, :clear] /= np.sqrt(values[:clear])
        if clear < len(values):  # Mapping back magnifies the rounding of weak directions.
            weak = U[:, clear:] / values[0] ** 0.5
            weak += self.space.rng.standard_normal(weak.shape) * 1e-17
            for _ in range(2):
                weak = np.linalg.qr(geometry.project(U[:, :clear], weak))[0]
            U[:, clear:] = weak
        return Point(U, EMPTY)


class KrylovMetric(ScaledMetric):
    def __init__(
        self,
        objective: PrincipalComponents,
        rows: Any,
        rng: np.random.Generator,
        brief: bool,
    ) -> None:
        self.lanczos = Lanczos(
            covariance_operator(objective, rows), LANES, rows.threads, rng, brief
        )
        self.passes = 0

    def first_snapshot(self, problem: Problem, rows: Rows, point: Point) -> Snapshot:
        objective: Any = problem.objective
        nothing = np.zeros(len(objective.moment))
        return KrylovSnapshot(problem, self.lanczos, Ritz(nothing, nothing, nothing), 1)

    def adapt(self, snapshot: Snapshot) -> Snapshot:
        return snapshot

    def search(self, rows: Rows, snapshot: Snapshot, step: float) -> Outcome:
        objective, n_rows, before = snapshot.objective, rows.shape[0], self.passes
        width, spent = (
            len(objective.moment),
            self.lanczos.exhausted and snapshot.loss < objective.variance / 2,
        )
        while True:
            best = KrylovSnapshot(
                snapshot.problem, self.lanczos, self._extend(width), n_rows
            )
            if self._may_hide_copies(best.ritz.values, objective.rank):
                old = self.lanczos
                self.lanczos = Lanczos(
                    old.operator, 2 * old.block, old.threads, old.rng, old.brief
                )
            elif (
                best.loss <= snapshot.loss + 1e-11 * objective.variance
                or snapshot.problem.tuning.converged(snapshot, best)
            ):
                break
        found: Snapshot = best
        if spent or not _resolved(best.objective):
            found = replace(best.problem, preconditioner=RitzPreconditioner()).evaluate(
                rows, best.point
            )
            self.passes += 1
        found.loss = min(found.loss, snapshot.loss)  # A wider span can lose only rounding.
        return Outcome(found, (self.passes - before) * n_rows, 0, 1.0)

    def _extend(self, width: int) -> Ritz:
        """Take the passes that are worth one look at the Ritz values, and that look."""
        space = self.lanczos
        j, cost = space.count, space.operator.cost + space.operator.size * space.count
        look = 2e5 + 100 * j**2 + 0.05 * j**3
        count = max(min(8 * look / cost, j / 32), self.passes / 12, 1)
        if j < 2 * width:  # Few would have converged by then.
            count = max(count, (2 * width - j) / space.block)
        for _ in range(math.ceil(count)):
            if not space.exhausted:
                space.advance(width)
                self.passes += 1
        return space.ritz(width)

    def _may_hide_copies(self, values: np.ndarray, rank: int) -> bool:
        """Say whether a variance above the last one wanted fills a whole block.

        A block of `b` directions finds at most `b` copies of a repeated eigenvalue.
        """
        b = self.lanczos.block
        if self.lanczos.exhausted or rank <= b:
            return False
        first, last = values[: rank - b], values[b - 1 : rank - 1]
        tied = first - last <= _TIED * (first - values[-1])
        return bool((tied & (last - values[rank - 1] > 1e-10 * values[0])).any())


def _resolved(objective: PrincipalComponents) -> bool:
    """Say whether the wanted variances stand clear of the rounding of the largest."""
    values = np.diag(objective.moment)
    rounding = values[0] + np.linalg.norm(objective.mean) * values[0] ** 0.5
    return bool(values[objective.rank - 1] > _RESOLVED * rounding)
