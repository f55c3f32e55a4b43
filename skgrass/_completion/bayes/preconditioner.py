"""The Bayesian model's preconditioner: `S_j` is the inverse Hessian for `v_j`.

At a snapshot it may also let the columns' prior take a Newton step, which goes further than
EM. While the noise is low and still falling, a `floor` under the directions comes with it.
If the next epoch then raises the loss, both are rolled back and later steps are shorter.
"""

from dataclasses import dataclass

import numpy as np

from ..._grassmann import geometry
from ..._grassmann.point import Point, Tangent
from ..kernels.columns import times_covariances
from ..problem import ColumnPreconditioner
from .floor import Floor
from .objective import BayesianCompletion, BayesianSnapshot
from .posteriors import Moments
from .priors import Prior

NEWTON_DAMPING = 0.8  # of the full Newton step
_NEWTON_BACKOFF = 0.6
_LEAST_DAMPING = 0.15  # A shorter step than this is not taken.
_FALLING = 0.99  # The noise is falling if an epoch leaves less than this share of it.
_LOW_NOISE = 0.45  # Above this share of the variance, a fading direction is mostly noise.


@dataclass(frozen=True, eq=False)
class PosteriorPreconditioner(ColumnPreconditioner[BayesianCompletion, Moments]):
    newton_damping: float = 0.0  # 0 is plain EM
    # A Newton step assumes that the columns are fitted to their prior, as after an epoch.
    follows_epoch: bool = False
    before_newton: Prior | None = None  # the columns' prior to roll back to
    # The floor holds while the noise is falling, and is released in the epoch after that.
    floor: Floor | None = None
    noise_is_falling: bool = False

    def direction(
        self, objective: BayesianCompletion, point: Point, sums: Moments
    ) -> Tangent:
        G = times_covariances(objective.covariance, objective.column_gradient(point, sums))
        return objective.tangent(point, G, _damped_inverse(objective.scale_matrix(point)))

    def move(self, point: Point, xi: Tangent) -> Point:
        """Land on the loadings ``U (B + dB) + horizontal B`` that the step aims at."""
        r = point.basis.shape[1]
        euclidean = point.euclidean + xi.euclidean
        B = point.euclidean[-(r**2) :].reshape(r, r)
        new_B = euclidean[-(r**2) :].reshape(r, r)  # a view
        Y = xi.horizontal @ (B @ _damped_inverse(new_B))
        Y += point.basis
        U = geometry.orthonormalize(Y)
        new_B[:] = U.T @ Y @ new_B
        moved = Point(U, euclidean)
        if self.floor is None:
            return moved
        if self.noise_is_falling:
            return self.floor.raised(moved)
        return self.floor.released(moved)

    def adapt(self, snapshot: BayesianSnapshot) -> BayesianSnapshot:
        before = snapshot.objective
        damping = self.newton_damping if self.follows_epoch else 0.0
        refitted = before.refit(snapshot, damping)
        after = refitted.objective
        is_falling = after.noise.level < min(_FALLING * before.noise.level, _LOW_NOISE)
        has_floor = damping > 0 and (is_falling or self.noise_is_falling)
        adapted = PosteriorPreconditioner(
            self.newton_damping,
            follows_epoch=True,
            before_newton=before.column_prior if damping else None,
            floor=Floor.of(after) if has_floor else None,
            noise_is_falling=has_floor and is_falling,
        )
        return refitted.with_preconditioner(adapted)

    def roll_back(self, snapshot: BayesianSnapshot) -> BayesianSnapshot:
        if self.before_newton is None:
            return snapshot
        damping = self.newton_damping * _NEWTON_BACKOFF
        cautious = PosteriorPreconditioner(
            damping if damping > _LEAST_DAMPING else 0.0, follows_epoch=True
        )
        earlier = snapshot.objective.with_column_prior(self.before_newton)
        return snapshot.with_objective(earlier).with_preconditioner(cautious)

    @property
    def needs_line_search(self) -> bool:
        # If the epoch after a Newton step fails, the cure is to roll that step back.
        return self.before_newton is None


def _damped_inverse(B: np.ndarray) -> np.ndarray:
    """Invert `B`, but leave alone a direction that has shrunk to zero."""
    left, sizes, right = np.linalg.svd(B)
    return (right.T * (sizes / (sizes**2 + 1e-16))) @ left.T
