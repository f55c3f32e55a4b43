"""PCA put together for the solvers: its preconditioner, its costs, and when to stop."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._grassmann import geometry
from .._grassmann.point import EMPTY, Point, Tangent
from .._grassmann.problem import (
    Costs,
    Evaluation,
    Model,
    Preconditioner,
    Problem,
    Snapshot,
    Step,
    Summary,
)
from .._grassmann.warmup import WARMUP_SHARE
from .._linalg.simd import LANES
from .._rows import Block
from .._rows.rows import Rows
from .kernels import Image, grouse_rows
from .methods import Method, choose_method
from .objective import PrincipalComponents
from .ritz import SearchSpace, eigenpairs
from .stream import recentered, top_of_sum

PCASnapshot = Snapshot[PrincipalComponents, Image]

_COLUMNS_FOR_RSVRG = 500  # With fewer, one Gram matrix costs less than R-SVRG's passes.


@dataclass(frozen=True, eq=False)
class RitzPreconditioner(Preconditioner[PrincipalComponents, Image]):
    """It scales by the inverse of ``U' C U``."""

    at_ritz_vectors: bool = False  # That is so after an epoch, but not on a stream.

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

    def _scaling(self, objective: PrincipalComponents) -> np.ndarray:
        if self.at_ritz_vectors:
            floor = 1e-22 * objective.variance or 1.0
            return np.diag(1 / np.maximum(np.diag(objective.moment), floor))
        # This basis is not one of Ritz vectors. The rounding of its weakest directions
        # would reach the others, so the floor is higher.
        values, vectors = eigenpairs(objective.moment)
        floor = 1e-10 * objective.variance or 1.0
        return (vectors / np.maximum(values, floor)) @ vectors.T


@dataclass(frozen=True, eq=False)
class PCAProblem(Problem[PrincipalComponents, Image]):
    space: SearchSpace | None = None  # the span of the last few snapshots

    def estimate_costs(self) -> Costs:
        objective = self.objective
        d = len(objective.mean)
        width = objective.width
        entry_time = 0.14 if objective.row_length == d else 0.6
        row_time = 20 + entry_time * objective.row_length * (width + 4)
        step_time = 1e5 + d * width * (width + 20) / 2
        batch_size = int(max(4 * step_time / row_time, 50 * width))
        return Costs(row_time, batch_size, low_variance_size=batch_size, batch_step=0.7)

    def favors_rsvrg(self, rows: Rows) -> bool:
        method = choose_method(self.objective, rows)
        if method is Method.DECOMPOSITION:
            return False
        if method is Method.SOLVER:
            return super().favors_rsvrg(rows)
        # Here R-SD means Lanczos, which is at least as fast as R-SVRG in float64, and
        # surer. But R-SVRG can work in float32, where one SIMD register holds 16 directions
        # at the cost of 8.
        in_one_register = self.objective.float32_rows and self.objective.width <= 2 * LANES
        n_rows, d = rows.shape
        is_large = n_rows >= 32 * self.costs.batch_size and d >= _COLUMNS_FOR_RSVRG
        return in_one_register and is_large

    def warmup_sample(self, rows: Rows, rng: np.random.Generator) -> Rows:
        size = self.costs.batch_size
        return rows.sample(size, rng) if size <= WARMUP_SHARE * rows.shape[0] else rows

    def after_epoch(self, evaluation: Evaluation[Image]) -> PCASnapshot:
        """Move to the best subspace in the span of the last few snapshots, without a pass.

        The paper's setting only rotates the basis within its own span.
        """
        U = evaluation.point.basis
        sums = evaluation.sums
        if self.space is not None and self.space.weight == sums.weight:
            space = self.space.extend(U, sums.total, self.objective.rank)
        else:  # There is no earlier snapshot, or only that of a sample.
            space = SearchSpace.of(U, sums.total, sums.weight)
        width = len(space.values)
        objective = replace(self.objective, moment=np.diag(space.values / space.weight))
        point = Point(space.basis[:width].T, EMPTY)
        at_ritz_vectors = evaluation._replace(
            point=point,
            objective=objective,
            sums=Image(space.weight, space.image[:width].T),
            loss=objective.ritz_loss,
        )
        learned = PCAProblem(objective)
        if self.is_preconditioned:
            learned = PCAProblem(objective, RitzPreconditioner(at_ritz_vectors=True), space)
        return learned.snapshot(at_ritz_vectors)

    @property
    def needs_line_search(self) -> bool:
        # `after_epoch` finds the best point along a preconditioned step, and beside it.
        return not self.is_preconditioned

    def take_in(self, batch: Rows, point: Point, share: float) -> PCASnapshot:
        """Keep running means of the rows, of their variance and of ``U' C U``."""
        assert isinstance(batch, Block)  # Only `partial_fit` streams this problem.
        objective = recentered(self.objective, batch, point, share)
        of_batch = self.with_objective(objective).evaluate(batch, point)
        fresh = point.basis.T @ of_batch.sums.total / of_batch.sums.weight
        moment = (1 - share) * objective.moment + share * (fresh + fresh.T) / 2
        return self.with_objective(replace(objective, moment=moment)).snapshot(of_batch)

    def absorb(
        self, batch: Block, point: Point, share: float, step: Step
    ) -> tuple[PCASnapshot, Model[PrincipalComponents]]:
        snapshot = self.take_in(batch, point, share)
        return snapshot, top_of_sum(self.objective, snapshot, batch, share, step(snapshot))

    def resolution(self, snapshot: PCASnapshot) -> float:
        return loss_rounding(snapshot.objective)

    def gradient_norm(self, snapshot: PCASnapshot) -> float:
        return float(np.linalg.norm(ritz_residuals(snapshot)))

    def converged(
        self, previous: Summary[PrincipalComponents], snapshot: PCASnapshot
    ) -> bool:
        return are_converged(snapshot.objective, ritz_residuals(snapshot))

    def nearly_converged(
        self, previous: Summary[PrincipalComponents], snapshot: PCASnapshot
    ) -> bool:
        return are_converged(snapshot.objective, ritz_residuals(snapshot), _ROUGH_TOLERANCE)


def pca_problem(objective: PrincipalComponents, precondition: bool) -> PCAProblem:
    if precondition:
        return PCAProblem(objective, RitzPreconditioner())
    return PCAProblem(objective)


def ritz_residuals(snapshot: PCASnapshot) -> np.ndarray:
    """Return ``|C u - value u|`` for each Ritz vector that is wanted."""
    wanted = snapshot.gradient.horizontal[:, : snapshot.objective.rank]
    return np.sqrt(np.einsum("jk,jk->k", wanted, wanted))


class Tolerance(NamedTuple):
    angle: float  # the error that is allowed in an axis
    variance: float  # the share of the best variance that may be missed


_FLOAT64_TOLERANCE = Tolerance(1e-4, 2e-10)
_FLOAT32_TOLERANCE = Tolerance(1e-3, 1e-7)
_ROUGH_TOLERANCE = Tolerance(3e-2, 1e-4)


def loss_rounding(objective: PrincipalComponents) -> float:
    """Return the change of the loss that rounding alone can cause."""
    if objective.uses_float32:
        return 3e-7 * float(np.trace(objective.moment))
    # The mean is subtracted after the product, so each score carries its rounding.
    of_score = 1e-14 * float(np.linalg.norm(objective.mean))
    return 1e-14 * objective.variance + of_score * (objective.variance**0.5 + of_score)


def are_converged(
    objective: PrincipalComponents,
    residuals: np.ndarray,
    tolerance: Tolerance | None = None,
) -> bool:
    """Judge the wanted Ritz vectors `u` by their `residuals`, ``|C u - value u|``.

    A Ritz vector is off by about residual / gap, and its value by residual^2 / gap.
    """
    if not objective.variance:
        return True
    values = np.diag(objective.moment) / objective.variance
    wanted = np.maximum(values[: objective.rank], 1e-300)
    residuals = residuals / objective.variance
    if objective.uses_float32:
        tolerance = tolerance or _FLOAT32_TOLERANCE
    else:
        tolerance = tolerance or _FLOAT64_TOLERANCE
        rounding = loss_rounding(objective) / objective.variance
        residuals[residuals <= rounding * np.maximum(np.sqrt(wanted), 1e-10)] = 0
    gaps = np.maximum(wanted - values[-1], 1e-2 * wanted)
    with np.errstate(over="ignore"):
        angles = residuals / gaps
        missed = residuals @ angles
    return bool(
        angles.max() <= tolerance.angle and missed <= tolerance.variance * wanted.sum()
    )
