"""What a pass of PCA costs, and when its axes are exact enough."""

import numpy as np

from ..._grassmann.problem import Snapshot
from ..._grassmann.rows import Rows
from ..._grassmann.tuning import Tuning
from ..._kernels.simd import LANES
from .krylov import KrylovSnapshot, suits_krylov
from .objective import PrincipalComponents

# The error allowed in an axis, and the share of the best variance that may be missed.
_AIM, _SINGLE_AIM = (1e-4, 2e-10), (1e-3, 1e-7)


class PCATuning(Tuning):
    batch_step = 0.7

    def row_cost(self, objective: PrincipalComponents) -> float:
        per_entry = 0.14 if objective.row_length == len(objective.mean) else 0.6
        return 20 + per_entry * objective.row_length * (len(objective.moment) + 4)

    def batch_size(self, objective: PrincipalComponents) -> int:
        k = len(objective.moment)
        step_cost = 1e5 + len(objective.mean) * k * (k + 20) / 2
        return int(max(4 * step_cost / self.row_cost(objective), 50 * k))

    def first_rows(
        self, objective: PrincipalComponents, rows: Rows, rng: np.random.Generator
    ) -> Rows:
        size = self.batch_size(objective)
        return rows.sample(size, rng) if rows.shape[0] >= 8 * size else rows

    def batches_pay(self, objective: PrincipalComponents, rows: Rows, room: float) -> bool:
        if not suits_krylov(objective, rows):
            return room >= 2
        # Many narrow passes tie with a few wide ones at best, and are surer. But one
        # float32 vector holds 16 directions, at the cost of 8 in float64.
        narrow = objective.float32_rows and len(objective.moment) <= 2 * LANES
        return narrow and room >= 8 and rows.shape[1] > 200

    def resolution(self, snapshot: Snapshot) -> float:
        # Implicit centring blurs each score by the rounding of the mean.
        mean, variance = snapshot.objective.mean, snapshot.objective.variance
        blur = 1e-14 * float(np.linalg.norm(mean))
        if snapshot.objective.single:
            return 3e-7 * float(np.trace(snapshot.objective.moment))
        return 1e-14 * variance + blur * (variance**0.5 + blur)

    def gradient_norm(self, snapshot: Snapshot) -> float:
        return float(np.linalg.norm(_residuals(snapshot)))

    def converged(self, previous: Snapshot, snapshot: Snapshot) -> bool:
        objective = snapshot.objective
        if not objective.variance:
            return True
        # A Ritz vector is off by about residual / gap, and its value by residual^2 / gap.
        values = np.diag(objective.moment) / objective.variance
        wanted = np.maximum(values[: objective.rank], 1e-300)
        residuals = _residuals(snapshot) / objective.variance
        if not objective.single:
            rounding = self.resolution(snapshot) / objective.variance
            residuals[residuals <= rounding * np.maximum(np.sqrt(wanted), 1e-10)] = 0
        angle, share = _SINGLE_AIM if objective.single else _AIM
        gaps = np.maximum(wanted - values[-1], 1e-2 * wanted)
        with np.errstate(over="ignore"):
            angles = residuals / gaps
            return bool(
                angles.max() <= angle and residuals @ angles <= share * wanted.sum()
            )


def _residuals(snapshot: Snapshot) -> np.ndarray:
    """Return ``|C u - value u|`` for each Ritz vector that is wanted."""
    if isinstance(snapshot, KrylovSnapshot):
        return snapshot.residuals[: snapshot.objective.rank]
    wanted = snapshot.gradient.horizontal[:, : snapshot.objective.rank]
    return np.sqrt(np.einsum("jk,jk->k", wanted, wanted))
