"""The Bayesian model put together for the solvers: what it learns from a pass or a batch.

After an epoch, the columns' prior may take a Newton step, which goes further than EM. While
the noise is low and still falling, a floor under the directions comes with it. If the next
epoch then raises the loss, both are undone and later Newton steps are shorter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from ..._grassmann.epoch import Settings
from ..._grassmann.minimize import minimize
from ..._grassmann.point import Point, Tangent
from ..._grassmann.problem import Costs, Evaluation, Model, Preconditioner, Step, Summary
from ..._grassmann.run import Progress, Run
from ..._grassmann.solvers import choose_solver, solver_of
from ..._grassmann.warmup import WARMUP_SHARE
from ..._linalg.packed import triangle
from ..._rows import Block
from ..._rows.rows import Rows
from ..data import rough_sample
from ..problem import CompletionProblem, completion_costs
from ..robust import UNSETTLED
from . import stream
from .covariances import LeanCovariances
from .directions import Floor
from .objective import (
    PRECISE_NOISE,
    BayesianCompletion,
    BayesianModel,
    BayesianSnapshot,
    ColumnFit,
)
from .preconditioner import PosteriorPreconditioner
from .priors import Prior
from .stopping import has_converged, predicted_gain

NEWTON_DAMPING = 0.8  # of the full Newton step
_NEWTON_BACKOFF = 0.6
_LEAST_DAMPING = 0.15  # A shorter step than this is not taken.
_FALLING = 0.99  # The noise is falling if an epoch leaves less than this share of it.
_LOW_NOISE = 0.45  # Above this share of the variance, a fading direction is mostly noise.
_STEADY = 0.8  # of the last fall. Near a fixed point of the noise, falls shrink faster.
_BRISK_FALL = 0.2
_MOST_HASTE = 3.0  # times the fall of EM
_MOST_SHORTENING = 4.0
_EARLY_PASSES = 4
_MOST_ROUNDS = 20  # on one batch of a stream
_SURPRISE = 0.03  # nats for each rating of the batch, which a step gains
_LEAN_ROUGHNESS = 1e-4  # nats for each rating, by which a lean M-step may raise the loss


@dataclass(frozen=True, eq=False)
class BayesianProblem(CompletionProblem[BayesianCompletion, ColumnFit]):
    newton_damping: float = 0.0  # 0 is plain EM
    # A Newton step assumes that the columns are fitted to their prior, as after an epoch.
    n_passes: int = 0
    is_measured: bool = False  # whether the last pass ran under this very objective
    before_newton: Prior | None = None  # the columns' prior that `undo` goes back to
    # The floor holds while the noise is falling, and is released in the epoch after that.
    floor: Floor | None = None
    noise_is_falling: bool = False
    fall: float = 0.0  # of the logarithm of the noise, in the last M-step
    last_fit: ColumnFit | None = None  # of the last pass over all rows, in the lean form

    usual_preconditioner = PosteriorPreconditioner()

    def after_epoch(self, evaluation: Evaluation[ColumnFit]) -> BayesianSnapshot:
        before = self.objective
        learned = self.after_pass(evaluation)
        if np.isnan(before.log_det) or before.n_rows != evaluation.n_rows:
            # The pass used the covariances of other rows. The next epoch will be compared
            # with its loss, so that is measured anew.
            loss = learned.objective.loss(evaluation.point, evaluation.sums)
            evaluation = evaluation._replace(loss=loss)
        snapshot = learned.snapshot(evaluation)
        haste = self._haste(learned.fall, snapshot)
        if not haste:
            return snapshot
        hastened = learned.objective.with_noise_times(np.exp(-haste))
        return learned.with_objective(hastened).snapshot(evaluation)

    def _haste(self, fall: float, snapshot: BayesianSnapshot) -> float:
        """Return a further fall for a noise that sinks slowly and steadily, or else 0.

        Beside an exact relation, such as a total, the posterior variances only echo the
        last noise, and EM takes hundreds of epochs. The columns must be fitted already,
        as a lower noise slows them down.
        """
        is_steady = self.fall > 1 - _FALLING and fall > _STEADY * self.fall
        gain_of_noise = fall**2 / 2  # nats for each rating
        if not (is_steady and predicted_gain(snapshot.summary) < gain_of_noise / 2):
            return 0.0
        return float(np.clip(_BRISK_FALL - fall, 0, _MOST_HASTE * fall))

    def after_pass(self, evaluation: Evaluation[ColumnFit]) -> Self:
        """Take the M-step: refit the noise, the priors and the columns' covariances."""
        before = self.objective
        damping = self.newton_damping if self.n_passes else 0.0
        fit = before.with_faster_decay(evaluation.sums)
        after = before.updated(fit, damping, is_early=self.n_passes < _EARLY_PASSES)
        is_falling = after.noise.level < min(_FALLING * before.noise.level, _LOW_NOISE)
        has_floor = damping > 0 and (is_falling or self.noise_is_falling)
        return replace(
            self,
            objective=after,
            preconditioner=self._after_secant(evaluation, after),
            last_fit=evaluation.sums if after.is_lean else None,
            n_passes=self.n_passes + 1,
            is_measured=False,
            before_newton=before.column_prior if damping else None,
            floor=Floor.of(after) if has_floor else None,
            noise_is_falling=has_floor and is_falling,
            fall=float(np.log(before.noise.level / after.noise.level)),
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

    def undo(self, snapshot: BayesianSnapshot, rows: Rows) -> BayesianSnapshot:
        if self.is_measured:
            return snapshot
        if self.before_newton is None:
            # The E-step and the M-step are not exact, so they too can raise the loss. No
            # step could make up for that, and so the loss is measured anew.
            measured = replace(self, is_measured=True)
            return measured.snapshot(self.evaluate(rows, snapshot.point))
        damping = self.newton_damping * _NEWTON_BACKOFF
        cautious = BayesianProblem(
            self.objective.with_column_prior(self.before_newton),
            self.preconditioner,
            newton_damping=damping if damping > _LEAST_DAMPING else 0.0,
            n_passes=self.n_passes,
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
        # A failure right after an M-step may be due to that, so `undo` comes first.
        return self.is_measured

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
        if objective.has_features:  # The features of the pattern are those of all rows.
            return rows
        return rough_sample(rows, objective.frequency, objective.rank, rng, WARMUP_SHARE)

    def take_in(self, batch: Rows, point: Point, share: float) -> BayesianSnapshot:
        of_batch = self.evaluate(batch, Floor.of(self.objective).raised(point))
        past = stream.remembered(self.objective, point, of_batch.sums)
        return self._joined(past, of_batch, share).problem.snapshot(of_batch)

    def absorb(
        self, batch: Block, point: Point, share: float, step: Step
    ) -> tuple[BayesianSnapshot, BayesianModel]:
        """Take steps of EM on the batch and the past, until the batch is no surprise."""
        of_batch = self.evaluate(batch, Floor.of(self.objective).raised(point))
        past = stream.remembered(self.objective, point, of_batch.sums)
        snapshot = self._joined(past, of_batch, share)
        point = step(replace(snapshot, heading=snapshot.direction * (1 / share)))
        for _ in range(_MOST_ROUNDS - 1):
            gain = predicted_gain(snapshot.summary) * snapshot.sums.counts.sum()
            if not gain > _SURPRISE * of_batch.sums.counts.sum():
                break
            problem = cast(Self, snapshot.problem)
            snapshot = problem._joined(past, problem.evaluate(batch, point), share)
            point = snapshot.after_step(1.0)
        holding = stream.holding(snapshot.objective, snapshot.sums, point)
        return snapshot, Model(holding, point)

    def _joined(
        self, past: ColumnFit, of_batch: Evaluation[ColumnFit], share: float
    ) -> BayesianSnapshot:
        """Return the snapshot of the past and a batch together, after the M-step."""
        fit = stream.joined(self.objective, past, of_batch.sums, share)
        learned = self.with_objective(self.objective.updated(fit, is_stream=True))
        return learned.snapshot(of_batch._replace(sums=fit))

    def resolution(self, snapshot: BayesianSnapshot) -> float:
        objective = snapshot.objective
        # A rating adds terms of about 1 / noise to the loss, and a few of order 1.
        size = float(objective.frequency @ (1 / objective.noise.variances + 10))
        has_float32 = np.float32 in (objective.dtype, objective.features.dtype)
        rounding = (1e-6 if has_float32 else 1e-14) * size
        # A Newton step gets no such allowance, as it could go on oscillating within that.
        is_rough = objective.is_lean and self.before_newton is None
        roughness = objective.robust * UNSETTLED + is_rough * _LEAN_ROUGHNESS
        return rounding + roughness * objective.row_length

    def converged(
        self, previous: Summary[BayesianCompletion], snapshot: BayesianSnapshot
    ) -> bool:
        return has_converged(previous, snapshot)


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
