"""The Karcher mean's own metric: an inverse Hessian by the L-BFGS recursion.

Among widely spread subspaces the Karcher loss is nearly flat, and unit steps need
thousands of passes. Successive bases are aligned, so projection serves as transport.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._blocks import Block
from ..._grassmann.geometry import project
from ..._grassmann.metric import ScaledMetric
from ..._grassmann.point import EMPTY, Point, Tangent
from ..._grassmann.problem import Snapshot
from .objective import KarcherMean, Pull

_PAIRS = 12
_LONGEST = 1e3


@dataclass(frozen=True, eq=False)
class Secants:
    basis: np.ndarray
    gradient: np.ndarray
    pairs: tuple[tuple[np.ndarray, np.ndarray, float], ...] = ()  # move, change, their dot
    scale: float = 1.0  # the Barzilai-Borwein step

    def extend(self, basis: np.ndarray, gradient: np.ndarray) -> "Secants":
        move = project(basis, basis - self.basis)
        change = gradient - project(basis, self.gradient)
        bend = float(np.vdot(move, change))
        moved = replace(self, basis=basis, gradient=gradient)
        if bend <= np.vdot(move, move) / _LONGEST:  # No curvature seen: reach further.
            return replace(moved, pairs=(), scale=min(2 * self.scale, _LONGEST))
        pairs = (*self.pairs[1 - _PAIRS :], (move, change, bend))
        return replace(moved, pairs=pairs, scale=max(bend / np.vdot(change, change), 1.0))

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        out, weights = gradient.copy(), []
        for move, change, bend in reversed(self.pairs):
            weights.append(np.vdot(move, out) / bend)
            out -= weights[-1] * change
        out *= self.scale
        for move, change, bend in self.pairs:
            out += (weights.pop() - np.vdot(change, out) / bend) * move
        return out


@dataclass(frozen=True, eq=False)
class LBFGSPreconditioner(ScaledMetric):
    secants: Secants | None = None  # None before the first snapshot, and on a stream

    def direction(self, objective: KarcherMean, point: Point, sums: Pull) -> Tangent:
        gradient = objective.gradient(point, sums)
        if self.secants is None:
            return gradient
        return Tangent(project(point.basis, self.secants.solve(gradient.horizontal)), EMPTY)

    def move(self, point: Point, xi: Tangent) -> Point:
        # Along the geodesic, a step of 1 reaches a sample. Scaling can ask for far more.
        turn = float(np.linalg.norm(xi.horizontal, 2)) if self.secants is not None else 0.0
        return point.exp(xi * (1 / turn) if turn > 1 else xi)

    def grouse_update(
        self, objective: KarcherMean, point: Point, block: Block, step: float
    ) -> Point:
        return objective.grouse_update(point, block, step, most=1.0)

    def adapt(self, snapshot: Snapshot) -> Snapshot:
        U, gradient = snapshot.point.basis, snapshot.gradient.horizontal
        secants = self.secants.extend(U, gradient) if self.secants else Secants(U, gradient)
        return super().adapt(snapshot).learned(preconditioner=LBFGSPreconditioner(secants))
