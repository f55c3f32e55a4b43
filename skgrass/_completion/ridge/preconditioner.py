"""The preconditioner of least squares, after Ngo and Saad (2012)."""

from ..._grassmann import geometry
from ..._grassmann.point import EMPTY, Point, Tangent
from ..objective import floored_inverse
from ..problem import ColumnPreconditioner
from .objective import Residuals, RidgeCompletion


class FrequencyPreconditioner(ColumnPreconditioner[RidgeCompletion, Residuals]):
    """The Hessian of column j is about ``frequency_j * moment``."""

    def direction(
        self, objective: RidgeCompletion, point: Point, sums: Residuals
    ) -> Tangent:
        U = point.basis
        r = objective.rank
        order = objective.order
        # The part within the span is taken out first. Scaled by column, it would leave it.
        outside = geometry.project(U, sums.negative_gradient[:, :order])
        scaled = outside @ floored_inverse(objective.moment, 1e-12)
        scaled /= -sums.weight * (objective.frequency + order / objective.n_rows)[:, None]
        scaled = geometry.project(U, scaled)
        if not objective.intercept:
            return Tangent(scaled, EMPTY)
        # Within the span the offsets matter only to a ridge, which is least where the mean
        # of the coefficients is 0.
        recentering = U @ sums.moment[r, :r] * ((objective.alpha > 0) / sums.weight)
        return Tangent(scaled[:, :r], scaled[:, r] - recentering)
