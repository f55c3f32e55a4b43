"""Completion with a float `alpha`: the paper's equation (7), with an optional ridge.

    f_n(U) = min over a of  1/2 |P_n(x_n - m - U a)|^2 + alpha/2 |a|^2

where `P_n` keeps the observed cells of row `n`. At the best `a`, the gradient is
``-(I - U U') e_n a'``, with the residual `e_n`. The preconditioner follows Ngo and Saad
(2012).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._grassmann import geometry
from .._grassmann.point import EMPTY, Point, Tangent
from .._grassmann.problem import Costs, Evaluation, Model, Preconditioner, Snapshot, Summary
from .._linalg.packed import dot_cells, pack, triangle, unpack
from .._linalg.simd import padded, padded_zeros
from .._linalg.sparse import Tile
from .._linalg.tiles import row_slices
from .._rows import Block
from .._rows.rows import Rows, Sums
from .bayes.noise import NOISE_FLOOR
from .bayes.start import (
    after_full_steps,
    bayesian_model,
    check_tables_fit,
    with_weights_eased_in,
)
from .data import Observed, Options
from .kernels.least_squares import fit_rows
from .objective import PSEUDO_COUNT, Completion, RowModel, VarianceAt, floored_inverse
from .problem import (
    CompletionProblem,
    completion_costs,
)
from .robust import Errors, faster_decay, inlier_squares, penalty, reweighted
from .start import Estimate, first_estimate

_BAYESIAN_STEPS = 6


@dataclass(eq=False)
class Residuals(Sums):
    negative_gradient: np.ndarray  # (d, padded) the sum of e_n z_n', for z_n = (a_n, 1)
    count: np.ndarray  # (d,) the given weight of the ratings in each column
    squares: float  # of the residuals, weighted
    penalty: float  # of the robust loss's weights
    moment: np.ndarray  # (r + 1, r + 1) the sum of z_n z_n'
    rated_moment: np.ndarray  # the same, with each row counted once for each spare rating
    n_ratings: float = 0.0
    spare: float = 0.0  # the number of spare ratings
    inlier_squares: float = 0.0  # of a robust fit


@dataclass(frozen=True, kw_only=True, eq=False)
class RidgeCompletion(Completion[Residuals]):
    alpha: float
    moment: np.ndarray  # (order, order) the mean of z_n z_n' over ratings
    noise: float

    @property
    def _prior(self) -> np.ndarray:
        """The ridge, in the form that `fit_rows` takes."""
        return np.concatenate([pack(self.alpha * np.eye(self.rank)), np.zeros(self.rank)])

    def summand(self, point: Point) -> Callable[[Block], Residuals]:
        U = point.basis
        offsets = self.offsets(point)
        r = self.rank
        read = self.reader()
        prior = self._prior
        errors_of = self._errors(point) if self.robust else None

        def residuals(block: Block) -> Residuals:
            negative_gradient = padded_zeros(len(U), r + 1)
            count = np.zeros(len(U))
            moments = np.zeros((2, r + 1, r + 1))
            sums = Residuals(block.shape[0], negative_gradient, count, 0.0, 0.0, *moments)
            for tile in block.tiles(triangle(r + 1)):
                cells = read(tile)
                sums.count += np.bincount(cells.indices, cells.weights, len(U))
                if errors_of is not None:
                    cells, weights = reweighted(cells, errors_of)
                    sums.penalty += penalty(weights)
                z, _ = fit_rows(cells, U, offsets, prior)
                sums.squares += cells.values @ cells.values
                if errors_of is not None:
                    sums.inlier_squares += inlier_squares(weights, cells.values**2)
                if cells.weights is not None:  # The residuals hold a root of each already.
                    cells.values[:] *= np.sqrt(cells.weights)
                cells.add_transposed_times(padded(z), negative_gradient)
                sums.moment += z.T @ z
                # Without a ridge, a row fits its first r ratings exactly in any basis. Only
                # its further ratings add curvature.
                spare = np.maximum(cells.counts - (self.alpha == 0) * r, 0)
                sums.rated_moment += (z.T * (spare * _usual_weights(cells))) @ z
                sums.n_ratings += len(cells.values)
                sums.spare += spare.sum()
            return sums

        return residuals

    def loss(self, point: Point, sums: Residuals) -> float:
        ridge = self.alpha * np.trace(sums.moment[:-1, :-1])
        of_weights = 2 * self.noise * sums.penalty
        return float(
            self.scale**2 * (sums.squares + ridge + of_weights) / (2 * sums.weight)
        )

    def gradient(self, point: Point, sums: Residuals) -> Tangent:
        G = sums.negative_gradient[:, : self.order] * (-(self.scale**2) / sums.weight)
        horizontal = geometry.project(point.basis, G[:, : self.rank])
        return Tangent(horizontal, G[:, self.rank] if self.intercept else EMPTY)

    def curvature(self, point: Point, sums: Residuals) -> float:
        largest = np.linalg.eigvalsh(self.moment)[-1] * self.frequency.max()
        return float(self.scale**2 * (largest or 1.0))

    def updated(self, sums: Residuals, share: float) -> Self:
        """Learn from the sums of rows that are this share of all those remembered."""
        k = self.order
        frequency = (1 - share) * self.frequency + share * sums.count / sums.weight
        ratings = sums.n_ratings
        if not ratings:
            return replace(self, frequency=frequency, n_rows=sums.weight / share)
        noise = sums.squares / (self.cell_count * ratings)
        if self.robust:
            totals = sums.squares / self.noise, sums.inlier_squares / self.noise
            noise *= faster_decay(*totals, self.cell_count * ratings)
            noise = max(noise, self.least_noise, NOISE_FLOOR)  # The weights divide by it.
        moment = sums.rated_moment / sums.spare if sums.spare else sums.moment / sums.weight
        # The batch's share of the ratings, and not of the rows, weighs these two means.
        fresh = min(1.0, share * sums.count.sum() / sums.weight / frequency.sum())
        return replace(
            self,
            frequency=frequency,
            n_rows=sums.weight / share,
            moment=(1 - fresh) * self.moment + fresh * moment[:k, :k],
            noise=(1 - fresh) * self.noise + fresh * noise,
        )

    def row_model(self, point: Point) -> RowModel:
        return RowModel(
            np.zeros(self.rank),
            self.alpha * np.eye(self.rank),
            self.moment,
            self.noise,
            self.alpha,
        )

    def fold_in(self, point: Point) -> Callable[[Tile], np.ndarray]:
        U = point.basis
        offsets = self.offsets(point)
        return lambda cells: fit_rows(cells, U, offsets, self._prior)[0][:, :-1]

    def reweighter(self, point: Point) -> Callable[[Tile], Tile]:
        errors_of = self._errors(point)
        return lambda cells: reweighted(cells, errors_of)[0]

    def _errors(self, point: Point) -> Errors:
        U = np.ascontiguousarray(point.basis)
        offsets = self.offsets(point)
        prior = self._prior

        def errors_of(cells: Tile) -> np.ndarray:
            a = fit_rows(cells._replace(values=cells.values.copy()), U, offsets, prior)[0]
            rows = np.repeat(np.arange(cells.n_rows), cells.counts)
            columns = cells.indices.astype(np.intp)
            fitted = dot_cells(a, rows, U, columns) + offsets[columns]
            return (cells.values - fitted) ** 2 / self.noise

        return errors_of

    def predictive_variance(self, point: Point) -> VarianceAt:
        U = point.basis
        offsets = self.offsets(point)
        r = self.rank
        of_empty_row = np.einsum("jp,jp->j", U @ self.moment[:r, :r], U)

        def variances(cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            """Return ``noise * (1 + u' inv(A) u)``, or less if an empty row's is less."""
            factors = np.tril(unpack(fit_rows(cells, U, offsets, self._prior)[1], r))
            whiten = np.linalg.inv(factors)
            leverage = np.empty(len(rows))
            for some in row_slices(len(rows), r * r):
                whitened = np.einsum("npq,nq->np", whiten[rows[some]], U[columns[some]])
                leverage[some] = np.einsum("np,np->n", whitened, whitened)
            return self.noise + np.minimum(
                self.noise * leverage, np.abs(of_empty_row[columns])
            )

        return variances


def _usual_weights(cells: Tile) -> np.ndarray:
    if cells.weights is None:
        return np.ones(cells.n_rows)
    return cells.row_sums(cells.weights) / np.maximum(cells.counts, 1)


class FrequencyPreconditioner(Preconditioner[RidgeCompletion, Residuals]):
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

    def grouse_update(
        self, objective: RidgeCompletion, point: Point, block: Block, step: float
    ) -> Point:
        scaling = floored_inverse(objective.moment, 1e-10)
        steps = step / (objective.frequency + PSEUDO_COUNT / objective.n_rows)
        return objective.scaled_grouse_update(point, block, scaling, steps, greedy=True)


RidgeSnapshot = Snapshot[RidgeCompletion, Residuals]

_ROBUST_SHARE = 1e-2  # of the loss, by which unsettled weights blur it


class RidgeProblem(CompletionProblem[RidgeCompletion, Residuals]):
    recency = 2.0  # Early rows were summed under a poor model.
    usual_preconditioner = FrequencyPreconditioner()

    def estimate_costs(self) -> Costs:
        objective = self.objective
        r = objective.rank
        row_time = objective.row_length * (8 + r**2 / 6) + r**3
        step_time = 2e5 + 3 * len(objective.frequency) * r**2
        return completion_costs(objective, row_time, step_time)

    def after_epoch(self, evaluation: Evaluation[Residuals]) -> RidgeSnapshot:
        point = evaluation.point
        objective = self.objective.updated(evaluation.sums, 1.0)
        # The robust loss follows the noise, and the next epoch will be compared with it.
        loss = objective.loss(point, evaluation.sums)
        return self.with_objective(objective).snapshot(evaluation._replace(loss=loss))

    def take_in(self, batch: Rows, point: Point, share: float) -> RidgeSnapshot:
        of_batch = self.evaluate(batch, point)
        objective = self.objective.updated(of_batch.sums, share)
        return self.with_objective(objective).snapshot(of_batch)

    def resolution(self, snapshot: RidgeSnapshot) -> float:
        share = _ROBUST_SHARE if snapshot.objective.robust else 1e-13
        return share * snapshot.measured_loss + 1e-28 * _row_squares(snapshot.objective)

    def converged(
        self, previous: Summary[RidgeCompletion], snapshot: RidgeSnapshot
    ) -> bool:
        slope = snapshot.summary.slope
        gain = max(slope, abs(previous.measured_loss - snapshot.measured_loss))
        share = _ROBUST_SHARE if snapshot.objective.robust else 1e-4
        rounding = 1e-22 * _row_squares(snapshot.objective)
        return gain <= share * snapshot.measured_loss + rounding


def ridge_problem(objective: RidgeCompletion, precondition: bool) -> RidgeProblem:
    if precondition:
        return RidgeProblem(objective, FrequencyPreconditioner())
    return RidgeProblem(objective)


def _row_squares(objective: RidgeCompletion) -> float:
    """Return about the sum of squares of a row, in the data's units."""
    return objective.scale**2 * objective.row_length


def initialize_ridge(
    data: Observed, rank: int, options: Options, from_data: bool, rng: np.random.Generator
) -> Model[RidgeCompletion]:
    estimate = first_estimate(data, rank, options, from_data, rng)
    noise = 1.0
    if from_data:
        estimate, noise = _regularized(estimate, data)
    objective = RidgeCompletion(
        **estimate.fields,
        alpha=options.alpha or 0.0,
        moment=np.eye(rank + options.intercept),
        noise=noise,
    )
    offsets = estimate.offsets if options.intercept else EMPTY
    return Model(objective, Point(geometry.orthonormalize(estimate.loadings), offsets))


def _regularized(estimate: Estimate, data: Observed) -> tuple[Estimate, float]:
    """Improve an estimate by a few full steps of the Bayesian model, and give its noise.

    A spectral start has directions that rest on single columns. A loss without priors would
    go on to fit those columns alone.
    """
    check_tables_fit(data, estimate.loadings.shape[1])
    model = bayesian_model(estimate, data, noise="shared", directions=None)
    model = with_weights_eased_in(model, data)
    objective, point = after_full_steps(model, data, _BAYESIAN_STEPS)
    offsets = objective.offsets(point) + point.basis @ objective.row_model(point).mean
    return Estimate(estimate.fields, point.basis, offsets), objective.noise.level
