"""The Karcher mean put together for the solvers, with L-BFGS (Nocedal, 1980) to scale it.

Among widely spread subspaces the Karcher loss is nearly flat, and unit steps need
thousands of passes. Successive bases are aligned, so projection serves as transport.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._grassmann.geometry import project
from .._grassmann.point import EMPTY, Point, Tangent
from .._grassmann.problem import Costs, Evaluation, Preconditioner, Problem, Snapshot
from .._rows import Block
from .._rows.rows import Rows
from .objective import KarcherMean, LogSums

KarcherSnapshot = Snapshot[KarcherMean, LogSums]

_PAIRS = 12
_LONGEST_STEP = 1e3


class Secant(NamedTuple):
    move: np.ndarray  # from one snapshot to the next
    change: np.ndarray  # of the gradient
    curvature: float  # their dot product


@dataclass(frozen=True, eq=False)
class InverseHessian:
    basis: np.ndarray  # of the last snapshot
    gradient: np.ndarray  # there
    secants: tuple[Secant, ...] = ()
    scale: float = 1.0  # the Barzilai-Borwein step

    def extend(self, basis: np.ndarray, gradient: np.ndarray) -> "InverseHessian":
        move = project(basis, basis - self.basis)
        change = gradient - project(basis, self.gradient)
        curvature = float(np.vdot(move, change))
        moved = replace(self, basis=basis, gradient=gradient)
        if curvature <= np.vdot(move, move) / _LONGEST_STEP:
            # The loss is flat or concave along this move, so start anew with longer steps.
            return replace(moved, secants=(), scale=min(2 * self.scale, _LONGEST_STEP))
        secants = (*self.secants[1 - _PAIRS :], Secant(move, change, curvature))
        scale = max(curvature / np.vdot(change, change), 1.0)
        return replace(moved, secants=secants, scale=scale)

    def times(self, gradient: np.ndarray) -> np.ndarray:
        """Run the two-loop recursion."""
        out = gradient.copy()
        weights = []
        for move, change, curvature in reversed(self.secants):
            weights.append(np.vdot(move, out) / curvature)
            out -= weights[-1] * change
        out *= self.scale
        for move, change, curvature in self.secants:
            out += (weights.pop() - np.vdot(change, out) / curvature) * move
        return out


@dataclass(frozen=True, eq=False)
class LBFGSPreconditioner(Preconditioner[KarcherMean, LogSums]):
    inverse: InverseHessian | None = None  # None before the first snapshot, and on a stream

    def direction(self, objective: KarcherMean, point: Point, sums: LogSums) -> Tangent:
        gradient = objective.gradient(point, sums)
        if self.inverse is None:
            return gradient
        return Tangent(project(point.basis, self.inverse.times(gradient.horizontal)), EMPTY)

    def move(self, point: Point, xi: Tangent) -> Point:
        """Follow the geodesic. L-BFGS can ask for any angle, and gets at most 1 radian."""
        if self.inverse is None:
            return point.exp(xi)
        angle = float(np.linalg.norm(xi.horizontal, 2))
        return point.exp(xi * (1 / angle) if angle > 1 else xi)

    def grouse_update(
        self, objective: KarcherMean, point: Point, block: Block, step: float
    ) -> Point:
        # A step of 1 reaches the sample.
        return objective.grouse_update(point, block, step, longest=1.0)

    def extended(self, point: Point, gradient: Tangent) -> "LBFGSPreconditioner":
        if self.inverse is None:
            return LBFGSPreconditioner(InverseHessian(point.basis, gradient.horizontal))
        return LBFGSPreconditioner(self.inverse.extend(point.basis, gradient.horizontal))


class KarcherProblem(Problem[KarcherMean, LogSums]):
    def estimate_costs(self) -> Costs:
        d = self.objective.n_features
        r = self.objective.rank
        row_time = d * r * (r + 8) / 6 + 12 * r**3 + 100
        batch_size = int(max(1e6 / row_time, 64))
        return Costs(row_time, batch_size, low_variance_size=batch_size)

    def favors_rsvrg(self, rows: Rows) -> bool:
        """With L-BFGS, R-SD needs about as few epochs as R-SVRG, and shorter ones."""
        return False

    def after_epoch(self, evaluation: Evaluation[LogSums]) -> KarcherSnapshot:
        """Keep the variance, and give L-BFGS the secant from the last snapshot."""
        objective = replace(self.objective, variance=2 * evaluation.loss)
        preconditioner = self.preconditioner
        if isinstance(preconditioner, LBFGSPreconditioner):
            gradient = objective.gradient(evaluation.point, evaluation.sums)
            preconditioner = preconditioner.extended(evaluation.point, gradient)
        return KarcherProblem(objective, preconditioner).snapshot(evaluation)

    def take_in(self, batch: Rows, point: Point, share: float) -> KarcherSnapshot:
        assert isinstance(batch, Block)  # Only `partial_fit` streams this problem.
        objective = replace(self.objective, mean_weight=float(batch.weights.mean()))
        of_batch = self.with_objective(objective).evaluate(batch, point)
        variance = (1 - share) * objective.variance + share * 2 * of_batch.loss
        return self.with_objective(replace(objective, variance=variance)).snapshot(of_batch)

    def resolution(self, snapshot: KarcherSnapshot) -> float:
        return 1e-14 * (snapshot.measured_loss + snapshot.objective.rank)

    def converged(self, previous: KarcherSnapshot, snapshot: KarcherSnapshot) -> bool:
        deviation = snapshot.objective.variance**0.5
        return snapshot.gradient.norm() <= max(9e-7 * min(1, deviation), 1e-13)


def karcher_problem(objective: KarcherMean, precondition: bool) -> KarcherProblem:
    if precondition:
        return KarcherProblem(objective, LBFGSPreconditioner())
    return KarcherProblem(objective)
