"""PCA's preconditioner: it scales by the Ritz values, and remembers the last snapshots."""

from dataclasses import dataclass, replace

import numpy as np

from .._grassmann import geometry
from .._grassmann.point import EMPTY, Point, Tangent
from .._grassmann.problem import Preconditioner, Snapshot
from .._rows import Block
from .grouse import grouse_rows
from .image import Image
from .objective import PrincipalComponents
from .ritz import SearchSpace, eigenpairs

PCASnapshot = Snapshot[PrincipalComponents, Image]


@dataclass(frozen=True, eq=False)
class RitzPreconditioner(Preconditioner[PrincipalComponents, Image]):
    space: SearchSpace | None = None  # None before the first snapshot, and on a stream

    def direction(
        self, objective: PrincipalComponents, point: Point, sums: Image
    ) -> Tangent:
        # A step of 1 leads to the span of C U, as a power iteration does. The result is
        # tangent at a snapshot. Elsewhere `move` projects it, for the reason in
        # `translate`.
        scaled = sums.total @ (self._scaling(objective) / -sums.weight)
        scaled += point.basis
        return Tangent(scaled, EMPTY)

    def move(self, point: Point, xi: Tangent) -> Point:
        return point.retract(Tangent(geometry.project(point.basis, xi.horizontal), EMPTY))

    def translate(self, xi: Tangent, source: Point, target: Point) -> Tangent:
        # The spare directions keep moving. Parallel translation would turn their motion
        # into noise in the wanted ones, which never dies down. So the scaled gradients are
        # added as they are, and their sum is projected once.
        return xi

    def grouse_update(
        self, objective: PrincipalComponents, point: Point, block: Block, step: float
    ) -> Point:
        scaling = self._scaling(objective)
        return grouse_rows(objective.mean, point, block, scaling, step, greedy=True)

    def adapt(self, snapshot: PCASnapshot) -> PCASnapshot:
        """Move to the best subspace in the span of the last few snapshots."""
        objective = snapshot.objective
        U = snapshot.point.basis
        sums = snapshot.sums
        if self.space is not None and self.space.weight == sums.weight:
            space = self.space.extend(U, sums.total, objective.rank)
        else:  # There is no earlier snapshot, or only that of a sample.
            space = SearchSpace.of(U, sums.total, sums.weight)
        problem = replace(snapshot.problem, preconditioner=RitzPreconditioner(space))
        return objective.at_ritz_vectors(problem, space)

    @property
    def needs_line_search(self) -> bool:
        return False  # `adapt` finds the best point along the step, and beside it.

    def _scaling(self, objective: PrincipalComponents) -> np.ndarray:
        """Return the inverse of ``U' C U``."""
        if self.space is not None:
            floor = 1e-22 * objective.variance or 1.0
            return np.diag(1 / np.maximum(np.diag(objective.moment), floor))
        # This basis is not one of Ritz vectors. The rounding of its weakest directions
        # would reach the others, so the floor is higher.
        values, vectors = eigenpairs(objective.moment)
        floor = 1e-10 * objective.variance or 1.0
        return (vectors / np.maximum(values, floor)) @ vectors.T
