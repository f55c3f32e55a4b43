"""The Bayesian model put together for the solvers: its step, its M-step, and when to stop.

After an epoch, the columns' prior may take a Newton step, which goes further than EM. While
the noise is low and still falling, a floor under the directions comes with it. If the next
epoch then raises the loss, both are undone and later Newton steps are shorter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._grassmann.epoch import Settings
from ..._grassmann.minimize import minimize
from ..._grassmann.point import Point, Tangent
from ..._grassmann.problem import Costs, Evaluation, Preconditioner, Summary
from ..._grassmann.run import Progress, Run
from ..._grassmann.solvers import choose_solver, solver_of
from ..._linalg.packed import triangle
from ..._rows.rows import Rows
from ..data import rough_sample
from ..kernels import tall
from ..objective import is_underdetermined
from ..problem import (
    ColumnPreconditioner,
    CompletionProblem,
    completion_costs,
)
from ..robust import UNSETTLED
from .covariances import LeanCovariances
from .directions import Floor
from .noise import NOISE_FLOOR
from .objective import (
    PRECISE_NOISE,
    BayesianCompletion,
    BayesianModel,
    BayesianSnapshot,
    ColumnFit,
    join,
    split,
)
from .priors import Prior

NEWTON_DAMPING = 0.8  # of the full Newton step
_NEWTON_BACKOFF = 0.6
_LEAST_DAMPING = 0.15  # A shorter step than this is not taken.
_FALLING = 0.99  # The noise is falling if an epoch leaves less than this share of it.
_LOW_NOISE = 0.45  # Above this share of the variance, a fading direction is mostly noise.
_MOST_SHORTENING = 4.0
_LEAN_ROUGHNESS = 1e-4  # nats for each rating, by which a lean M-step may raise the loss

_SMALL_GAIN = 3e-4  # nats for each rating
_EXACT_GAIN = 1e-9  # At the least noise, such a step changes the values by 3e-11,
_STALLED_GAIN = 1e-6  # and this one by 1e-9.
_PRUNING_GAIN = 1.2e-3  # On a thin table, a smaller gain only shrinks weak directions.
_SETTLED_GAIN = 0.05  # After a larger one, a rise of the noise may be a mere overshoot.
_FADED = 0.25  # a direction's squared loadings, over their posterior variances
_SLOPE_DROP = 30  # No slow direction is left if the slope falls by this factor in an epoch.
_SETTLED_NOISE = 0.03  # A change of the noise by this share is worth about a small gain.


@dataclass(frozen=True, eq=False)
class PosteriorPreconditioner(ColumnPreconditioner[BayesianCompletion, ColumnFit]):
    """`S_j` is the inverse Hessian for `v_j`."""

    shortening: np.ndarray | None = None  # (d,) of the steps of columns that overshot

    def direction(
        self, objective: BayesianCompletion, point: Point, fit: ColumnFit
    ) -> Tangent:
        G = objective.covariance.times(objective.column_gradient(fit))
        if self.shortening is not None:
            G *= self.shortening[:, None]
        return objective.tangent(point, G, _damped_inverse(objective.scale_matrix(point)))

    def move(self, point: Point, xi: Tangent) -> Point:
        """Land on the loadings ``U (B + dB) + horizontal B`` that the step aims at."""
        rank = point.basis.shape[1]
        _, B = split(point.euclidean, rank)
        offsets, new_B = split(point.euclidean + xi.euclidean, rank)
        to_basis = B @ _damped_inverse(new_B)
        Y = tall.times(xi.horizontal, to_basis, out=np.empty_like(point.basis))
        Y += point.basis
        U, overlap = tall.polar(Y)
        return Point(U, join(offsets, overlap @ new_B))


def _damped_inverse(B: np.ndarray) -> np.ndarray:
    """Invert `B`, but leave alone a direction that has shrunk to zero."""
    left, sizes, right = np.linalg.svd(B)
    return (right.T * (sizes / (sizes**2 + 1e-16))) @ left.T


@dataclass(frozen=True, eq=False)
class BayesianProblem(CompletionProblem[BayesianCompletion, ColumnFit]):
    newton_damping: float = 0.0  # 0 is plain EM
    # A Newton step assumes that the columns are fitted to their prior, as after an epoch.
    follows_epoch: bool = False
    before_newton: Prior | None = None  # the columns' prior that `undo` goes back to
    # The floor holds while the noise is falling, and is released in the epoch after that.
    floor: Floor | None = None
    noise_is_falling: bool = False
    last_fit: ColumnFit | None = None  # of the last pass over all rows, in the lean form

    warmup_is_online_em = True
    usual_preconditioner = PosteriorPreconditioner()

    def after_epoch(self, evaluation: Evaluation[ColumnFit]) -> BayesianSnapshot:
        before = self.objective
        learned = self.after_pass(evaluation)
        if np.isnan(before.log_det) or before.n_rows != evaluation.n_rows:
            # The pass used the covariances of other rows. The next epoch will be compared
            # with its loss, so that is measured anew.
            loss = learned.objective.loss(evaluation.point, evaluation.sums)
            evaluation = evaluation._replace(loss=loss)
        return learned.snapshot(evaluation)

    def after_pass(self, evaluation: Evaluation[ColumnFit]) -> Self:
        """Take the M-step: refit the noise, the priors and the columns' covariances."""
        before = self.objective
        damping = self.newton_damping if self.follows_epoch else 0.0
        after = before.updated(evaluation.point, evaluation.sums, 1.0, damping)
        is_falling = after.noise.level < min(_FALLING * before.noise.level, _LOW_NOISE)
        has_floor = damping > 0 and (is_falling or self.noise_is_falling)
        return replace(
            self,
            objective=after,
            preconditioner=self._after_secant(evaluation, after),
            last_fit=evaluation.sums if after.is_lean else None,
            follows_epoch=True,
            before_newton=before.column_prior if damping else None,
            floor=Floor.of(after) if has_floor else None,
            noise_is_falling=has_floor and is_falling,
        )

    def _after_secant(
        self, evaluation: Evaluation[ColumnFit], after: BayesianCompletion
    ) -> Preconditioner[BayesianCompletion, ColumnFit]:
        """Shorten the steps of the columns that are more curved than the lean form says."""
        if not self.is_preconditioned:
            return self.preconditioner
        S = self.objective.covariance
        last = self.last_fit
        fit = evaluation.sums
        if not (last and after.is_lean and last.moments.weight == evaluation.n_rows):
            return PosteriorPreconditioner()
        assert isinstance(S, LeanCovariances)
        noise = self.objective.noise.variances
        ratios = S.curvature_ratios((last.V, fit.V), (last.gradients, fit.gradients), noise)
        return PosteriorPreconditioner(1 / np.clip(ratios, 1, _MOST_SHORTENING))

    def undo(self, snapshot: BayesianSnapshot) -> BayesianSnapshot:
        if self.before_newton is None:
            return snapshot
        damping = self.newton_damping * _NEWTON_BACKOFF
        cautious = BayesianProblem(
            self.objective.with_column_prior(self.before_newton),
            self.preconditioner,
            newton_damping=damping if damping > _LEAST_DAMPING else 0.0,
            follows_epoch=True,
            last_fit=self.last_fit,
        )
        return cautious.snapshot(snapshot.evaluation)

    def move(self, point: Point, xi: Tangent) -> Point:
        moved = super().move(point, xi)
        if self.floor is None:
            return moved
        if self.noise_is_falling:
            return self.floor.raised(moved)
        return self.floor.released(moved)

    @property
    def n_secants(self) -> int:
        # Noisy fits end within a few epochs, and further progress would only overfit.
        return super().n_secants if self.objective.noise.level < PRECISE_NOISE else 0

    @property
    def needs_line_search(self) -> bool:
        # If the epoch after a Newton step fails, the cure is to undo that step.
        return self.before_newton is None

    def estimate_costs(self) -> Costs:
        objective = self.objective
        order = objective.rank + 1
        size = order if objective.is_lean else triangle(order)
        row_time = objective.row_length * (10 + triangle(order) / 2.5) + order**3 / 2
        step_time = 3e5 + 15 * len(objective.frequency) * size
        return completion_costs(objective, row_time, step_time)

    def favors_rsvrg(self, rows: Rows) -> bool:
        # Under little noise, an epoch of either solver lowers that by the same factor.
        objective = self.objective
        is_noisy = objective.squared_errors.sum() > _LOW_NOISE * objective.row_length
        return (is_noisy or objective.robust) and super().favors_rsvrg(rows)

    def warmup_sample(self, rows: Rows, rng: np.random.Generator) -> Rows:
        objective = self.objective
        if objective.has_features:  # A stream cannot learn their slopes.
            return rows
        return rough_sample(rows, objective.frequency, objective.rank, rng)

    def take_in(self, batch: Rows, point: Point, share: float) -> BayesianSnapshot:
        return super().take_in(batch, Floor.of(self.objective).raised(point), share)

    def resolution(self, snapshot: BayesianSnapshot) -> float:
        objective = snapshot.objective
        # A rating adds terms of about 1 / noise to the loss, and a few of order 1.
        size = float(objective.frequency @ (1 / objective.noise.variances + 10))
        has_float32 = np.float32 in (objective.dtype, objective.features.dtype)
        rounding = (1e-6 if has_float32 else 1e-14) * size
        roughness = objective.robust * UNSETTLED + objective.is_lean * _LEAN_ROUGHNESS
        return rounding + roughness * objective.row_length

    def converged(
        self, previous: Summary[BayesianCompletion], snapshot: BayesianSnapshot
    ) -> bool:
        """Stop when the last epoch gained little, and the slope predicts as little."""
        objective = snapshot.objective
        if not objective.scale_is_known:
            return True
        predicted = _predicted_gain(snapshot.summary)
        if objective.noise.variances.max() <= NOISE_FLOOR:
            # The fit is exact, so the loss is all rounding and only the slope can tell. A
            # direction as weak as that rounding keeps the slope from vanishing.
            has_stalled = _predicted_gain(previous) <= predicted < _STALLED_GAIN
            return predicted < _EXACT_GAIN or has_stalled
        # After such a drop of the slope, the next epoch would only confirm the result.
        if (
            10 * predicted < _SMALL_GAIN
            and _SLOPE_DROP * predicted < _predicted_gain(previous)
            and _next_change_of_noise(previous.objective, objective) < _SETTLED_NOISE
        ):
            return True
        gained = abs(previous.measured_loss - snapshot.measured_loss) / objective.row_length
        if gained < _SETTLED_GAIN and _only_prunes(previous.objective, snapshot):
            return True
        return max(gained, predicted) < _least_useful_gain(objective)


def bayesian_problem(
    objective: BayesianCompletion, settings: Settings, streaming: bool
) -> BayesianProblem:
    if not settings.precondition:
        return BayesianProblem(objective)
    # A Newton step can raise the loss. That must be noticed and undone, which takes
    # automatic steps and epochs whose loss is not noisy.
    is_guarded = settings.step_size is None and solver_of(settings).full_gradient
    damping = NEWTON_DAMPING if is_guarded and not streaming else 0.0
    return BayesianProblem(objective, PosteriorPreconditioner(), damping)


def default_epochs(
    start: BayesianModel, rows: Rows, max_iter: int, rng: np.random.Generator
) -> Iterator[Progress[BayesianCompletion]]:
    """Run a fit that serves the user's own, with the default settings of the solver."""
    settings = Settings(max_iter=max_iter)
    problem = bayesian_problem(start.objective, settings, streaming=False)
    return minimize(
        problem, start.point, rows, Run(choose_solver(settings, problem, rows), rng)
    )


def _predicted_gain(summary: Summary[BayesianCompletion]) -> float:
    """Return the slope along a full step, in nats for each rating."""
    return summary.slope / summary.objective.gradient_scale / summary.objective.row_length


def _least_useful_gain(objective: BayesianCompletion) -> float:
    if objective.robust:
        return UNSETTLED
    shape = objective.n_rows, int(np.count_nonzero(objective.frequency))
    thin = is_underdetermined(
        objective.n_rows * objective.row_length, shape, objective.rank
    )
    return _PRUNING_GAIN if thin and not objective.has_features else _SMALL_GAIN


def _only_prunes(before: BayesianCompletion, snapshot: BayesianSnapshot) -> bool:
    """Say whether the rank has proved too high, and the fit has begun to get worse.

    Further epochs would let more weak directions fade. That takes many, and lowers the free
    energy, but it costs accuracy on other ratings.
    """
    objective = snapshot.objective
    if objective.has_features or objective.robust:
        return False
    if objective.noise.level <= before.noise.level:
        return False
    r = objective.rank
    W = snapshot.sums.V[:, :r]
    signal = (W.T * objective.frequency.astype(W.dtype)) @ W
    uncertainty = objective.covariance.sum(objective.frequency, r)
    return bool(np.linalg.eigvalsh(signal - _FADED * uncertainty)[0] < 0)


def _next_change_of_noise(before: BayesianCompletion, after: BayesianCompletion) -> float:
    """Return the share by which the next refit would change the noise.

    EM converges linearly here, at a rate of the number of parameters for each rating.
    """
    changes = np.abs(before.noise.variances / after.noise.variances - 1)
    last_change = float(after.frequency @ changes) / after.row_length
    column_parameters = after.order * np.count_nonzero(after.frequency) / after.n_rows
    return last_change * (after.rank + column_parameters) / after.row_length
