"""PCA's own metric: scaled by the Ritz values, with a memory of the last snapshots."""

from dataclasses import dataclass, replace

import numpy as np

from ..._blocks import Block
from ..._grassmann import geometry
from ..._grassmann.epoch import Outcome, step_on_all_rows
from ..._grassmann.metric import ScaledMetric
from ..._grassmann.point import EMPTY, Point, Tangent
from ..._grassmann.problem import Snapshot
from ..._grassmann.rows import Rows
from .grouse import grouse_rows
from .image import Image
from .objective import PrincipalComponents
from .ritz import SearchSpace, eigenpairs


@dataclass(frozen=True, eq=False)
class RitzPreconditioner(ScaledMetric):
    space: SearchSpace | None = None  # None before the first snapshot, and on a stream

    def _scaling(self, objective: PrincipalComponents) -> np.ndarray:
        """Return the inverse of ``U' C U``."""
        if self.space is not None:
            floor = 1e-22 * objective.variance or 1.0
            return np.diag(1 / np.maximum(np.diag(objective.moment), floor))
        # Off Ritz vectors, rounding in the weakest directions spreads.
        values, vectors = eigenpairs(objective.moment)
        return (vectors / np.maximum(values, 1e-10 * objective.variance or 1.0)) @ vectors.T

    def direction(
        self, objective: PrincipalComponents, point: Point, sums: Image
    ) -> Tangent:
        # A full step of 1 leads to the span of C U, whatever the scale of the columns.
        # At a snapshot this is tangent. Elsewhere `move` projects it: see `translate`.
        scaled = sums.total @ (self._scaling(objective) / -sums.weight)
        scaled += point.basis
        return Tangent(scaled, EMPTY)

    def translate(self, xi: Tangent, source: Point, target: Point) -> Tangent:
        # The spare directions keep moving. Through the two projections, parallel
        # translation would turn that into noise in the wanted ones, which never dies
        # down. So scaled gradients are combined first, and projected once.
        return xi

    def move(self, point: Point, xi: Tangent) -> Point:
        return point.retract(Tangent(geometry.project(point.basis, xi.horizontal), EMPTY))

    def grouse_update(
        self, objective: PrincipalComponents, point: Point, block: Block, step: float
    ) -> Point:
        return grouse_rows(
            objective.mean, point, block, self._scaling(objective), step, True
        )

    def search(self, rows: Rows, snapshot: Snapshot, step: float) -> Outcome:
        # `adapt` finds the best point along the step, and beside it.
        return step_on_all_rows(rows, snapshot, step)

    def adapt(self, snapshot: Snapshot) -> Snapshot:
        """Move to the best subspace in the span of the last few snapshots."""
        objective, U, sums = snapshot.objective, snapshot.point.basis, snapshot.sums
        if self.space is not None and self.space.weight == sums.weight:
            space = self.space.extend(U, sums.total, objective.rank)
        else:
            space = SearchSpace.of(U, sums.total, sums.weight)
        problem = replace(snapshot.problem, preconditioner=RitzPreconditioner(space))
        return objective.at_ritz_vectors(problem, space)
