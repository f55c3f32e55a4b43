"""PCA put together for the solvers."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np
from scipy import sparse

from .._grassmann.point import Point
from .._grassmann.problem import Costs, Problem
from .._linalg.simd import LANES
from .._rows import Block
from .._rows.columns import full_columns
from .._rows.rows import Rows
from .convergence import are_converged, loss_rounding
from .image import Image
from .objective import PrincipalComponents
from .preconditioner import PCASnapshot, RitzPreconditioner

_SHORTEST_SIDE = 32  # A smaller X takes too little time for Lanczos to save any.
_SIDE_PER_DIRECTION = 12  # Lanczos beats a full decomposition on a longer side than this.
_COLUMNS_FOR_RSVRG = 500  # With fewer, one Gram matrix costs less than R-SVRG's passes.


class PCAProblem(Problem[PrincipalComponents, Image]):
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
        if decomposition_pays(self.objective, rows):
            return False
        if not lanczos_applies(self.objective, rows):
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
        return rows.sample(size, rng) if rows.shape[0] >= 8 * size else rows

    def take_in(self, batch: Rows, point: Point, share: float) -> PCASnapshot:
        """Keep running means of the rows, of their variance and of ``U' C U``."""
        objective = _recentered(self.objective, batch, point, share)
        of_batch = self.with_objective(objective).evaluate(batch, point)
        fresh = point.basis.T @ of_batch.sums.total / of_batch.sums.weight
        moment = (1 - share) * objective.moment + share * (fresh + fresh.T) / 2
        return of_batch.with_objective(replace(objective, moment=moment))

    def resolution(self, snapshot: PCASnapshot) -> float:
        return loss_rounding(snapshot.objective)

    def gradient_norm(self, snapshot: PCASnapshot) -> float:
        return float(np.linalg.norm(ritz_residuals(snapshot)))

    def converged(self, previous: PCASnapshot, snapshot: PCASnapshot) -> bool:
        return are_converged(snapshot.objective, ritz_residuals(snapshot))


def pca_problem(objective: PrincipalComponents, precondition: bool) -> PCAProblem:
    if precondition:
        return PCAProblem(objective, RitzPreconditioner())
    return PCAProblem(objective)


def _is_in_memory(rows: Rows) -> TypeGuard[Block]:
    return isinstance(rows, Block) and rows.in_memory


def decomposition_pays(
    objective: PrincipalComponents, rows: Rows, headroom: int = 1
) -> bool:
    """Say whether all eigenvectors of dense rows in memory cost less than a search."""
    if not (_is_in_memory(rows) and objective.variance > 0) or sparse.issparse(rows.data):
        return False
    return min(rows.shape) <= _SIDE_PER_DIRECTION * headroom * objective.width


def lanczos_applies(objective: PrincipalComponents, rows: Rows) -> bool:
    """Say whether many passes with a few directions beat a few passes with all of them.

    That is so in memory, where a pass is cheap and the work on wide bases is the cost.
    """
    if not (_is_in_memory(rows) and objective.variance > 0):
        return False
    return min(rows.shape) > max(_SHORTEST_SIDE, objective.width)


def ritz_residuals(snapshot: PCASnapshot) -> np.ndarray:
    """Return ``|C u - value u|`` for each Ritz vector that is wanted."""
    wanted = snapshot.gradient.horizontal[:, : snapshot.objective.rank]
    return np.sqrt(np.einsum("jk,jk->k", wanted, wanted))


def _recentered(
    objective: PrincipalComponents, batch: Rows, point: Point, share: float
) -> PrincipalComponents:
    """Return the objective with the batch taken into its mean and its total variance."""
    columns = full_columns(batch)
    difference = columns.mean - objective.mean
    shift = share * difference * objective.centered
    fresh = columns.scatter.sum() / batch.shape[0] + np.square(difference - shift).sum()
    # About the new mean, the old rows have a variance that is larger by the squared shift.
    variance = (1 - share) * (objective.variance + shift @ shift) + share * fresh
    along_basis = point.basis.T @ shift
    return replace(
        objective,
        mean=objective.mean + shift,
        variance=float(variance),
        moment=objective.moment + np.outer(along_basis, along_basis),
    )
