"""Matrix completion that learns its own regularisation, by variational Bayes.

The model is that of Lim and Teh (2007), and of Raiko, Ilin and Karhunen (2007):

    x_nj = v_j . z_n + noise,   z_n = (a_n, 1),   v_j = (w_j, m_j),   W = U B

`U` lies on the Grassmann manifold. The offsets `m` and the r x r scale `B` are the point's
Euclidean part. `a_n` and `v_j` have Gaussian `priors`, whose means may follow the `pattern`
and the columns' `features`. The posterior of `a_n`, with covariance `C_n`, is found exactly
for each row. That of `v_j` has its mean at the point, and a covariance `S_j` that is
refitted at each snapshot, as the priors and the `noise` are. The loss is the free energy.

Over the rows that rate column j, `H_j` sums ``E[z_n z_n']`` and `h_j` sums ``x_nj E[z_n]``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ..._grassmann.point import EMPTY, Point, Tangent
from ..._grassmann.problem import Model, Snapshot
from ..._linalg.packed import dot_cells, form, outer_forms, triangle, unpack
from ..._linalg.simd import padded_zeros
from ..._linalg.sparse import Tile
from ..._linalg.square import squares, whole_strips
from ..._linalg.tiles import row_slices
from ..._rows.threads import lazy_property
from ..kernels import tall
from ..kernels.rows import COUNT, MISFIT, PRECISION, SHARE, SIZE, TABLE_SLOTS, RowSystem
from ..objective import Completion, RowModel, VarianceAt, floored_inverse, pass_dtype
from ..robust import faster_decay
from .baseline import Baseline
from .covariances import Covariances, Curvatures, FullCovariances, LeanCovariances
from .doubt import JointDoubt
from .newton import newton_step
from .noise import NOISE_FLOOR, ROW_PSEUDO_COUNT, Noise
from .pattern import Pattern
from .posteriors import Moments, PatternShifts, RowPosteriors
from .priors import COLUMN_VARIANCE, GIVEN, ROW_VARIANCE, Prior, ResidualStatistics, Vectors

_PSEUDO_OVER_NOISE = 100.0

# A fit that leaves less than this share of the variance is a precise one. It gets full
# covariances, if their triangles hold at most so many numbers for each rating, or in all.
PRECISE_NOISE = 0.2
_NUMBERS_OF_A_RATING = 4
_FEW_NUMBERS = 2**22
# With so many ratings for each parameter of the columns, the lean form is as accurate, and
# several times as fast. Under very little noise that holds only for the first few passes.
_WELL_KNOWN = 25
_FLOAT32_NOISE = 0.02  # With less, a lean fit computes in float64 however large it is.


class ColumnFit(NamedTuple):
    """What a pass over some rows says of each column, and its other `moments`."""

    moments: Moments  # without its tables
    V: np.ndarray  # (d, order) the means v_j
    counts: np.ndarray  # (d,) ratings
    gradients: np.ndarray  # (d, order) H_j v_j - h_j
    misfits: np.ndarray  # (d,) the expected squared errors of those means, summed
    H: Curvatures
    by_scores: np.ndarray  # with a pattern: the rows' scores on it, times a_n, summed


def split(euclidean: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets and `B`, from the Euclidean part of a point or of a tangent."""
    return euclidean[: -(rank**2)], euclidean[-(rank**2) :].reshape(rank, rank)


def join(offsets: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Undo `split`. Without an intercept, the offsets are empty."""
    return np.concatenate([offsets.ravel(), B.ravel()])


@dataclass(frozen=True, kw_only=True, eq=False)
class BayesianCompletion(Completion[ColumnFit]):
    noise: Noise
    row_prior: Prior
    column_prior: Prior
    covariance: Covariances  # S_j
    log_det: float  # of S_j, summed over the rated columns; NaN if those have changed
    # (d, any) The columns' features from the pattern, which a fitted model drops, and then
    # the user's.
    features: np.ndarray
    pattern: Pattern | None = None
    cold_prior: Prior | None = None  # of a column without ratings, if there are features
    baseline: Baseline | None = None  # Predictions are blended with it.
    joint_doubt: JointDoubt | None = None  # if the blocks of the table overlap little
    ceilings: np.ndarray | None = None  # (d,) of the variances of predictions

    # A stream goes on from these running sums.
    H: Curvatures | None  # `fit` drops it, as the covariances imply it
    row_moment: np.ndarray  # the packed triangle of the mean of E[z_n z_n']
    squared_errors: np.ndarray  # (d,) their expected values, summed and divided by n_rows
    gradients: np.ndarray | None = None  # (d, order) of those; implied after `fit`

    # The parts of the model.

    def scale_matrix(self, point: Point) -> np.ndarray:
        """Return `B`."""
        return split(point.euclidean, self.rank)[1]

    def column_means(self, point: Point, out: np.ndarray | None = None) -> np.ndarray:
        """Return the means `v_j`, as the rows of a (d, order) matrix."""
        V = np.empty((len(point.basis), self.order), order="F") if out is None else out
        tall.times(point.basis, self.scale_matrix(point), out=V[:, : self.rank])
        if self.intercept:
            V[:, self.rank] = self.offsets(point)
        return V

    def point_at(self, V: np.ndarray) -> Point:
        """Return the point whose `column_means` are these."""
        U, B = tall.polar(np.array(V[:, : self.rank], np.float64, order="C"))
        return Point(U, join(V[:, self.rank :], B))

    @property
    def rated(self) -> np.ndarray | slice:
        """The columns that have ratings. The others only follow the prior."""
        return slice(None) if self.frequency.all() else np.flatnonzero(self.frequency)

    @lazy_property
    def covariance_sum(self) -> np.ndarray:
        """(order, order) The sum of `S_j` over the rated columns."""
        return self.covariance.sum(1.0 * (self.frequency > 0), self.order)

    @property
    def pseudo_variance(self) -> float:
        """That of the one pseudo-observation that keeps the columns' prior from collapsing.

        It falls with a very low noise. Or an exact fit could not learn that the offsets are
        all alike, and a column with just `rank` cells would stay undetermined.
        """
        return min(COLUMN_VARIANCE, _PSEUDO_OVER_NOISE * self.noise.level)

    @property
    def given_features(self) -> np.ndarray:
        """The part of `features` that the user gave, as a view."""
        count = np.count_nonzero(self.column_prior.groups == GIVEN)
        return self.features[:, self.features.shape[1] - count :]

    @property
    def has_features(self) -> bool:
        return bool(len(self.column_prior.groups))

    @property
    def is_lean(self) -> bool:
        return isinstance(self.covariance, LeanCovariances)

    @property
    def dtype(self) -> type:
        """That of the tables of a pass, and of the gradients that follow from them."""
        is_rough = self.is_lean and self.noise.variances.min() > _FLOAT32_NOISE
        return pass_dtype(self.n_rows * self.row_length) if is_rough else np.float64

    # The pass over the rows, which is the E-step.

    def summand(self, point: Point) -> RowPosteriors:
        return self.posteriors(point, self.dtype)

    def posteriors(self, point: Point, dtype: type = np.float64) -> RowPosteriors:
        r = self.rank
        d = len(point.basis)
        S = self.covariance
        precisions = 1 / self.noise.variances
        width = max(r + 1 + TABLE_SLOTS, whole_strips(r + 1))
        table = self.column_means(point, padded_zeros(d, width, dtype))
        table[:, r + 1 + PRECISION] = precisions
        prior, shared = squares(2, r + 1, dtype)
        prior[:r, :r] = self.row_prior.precision
        prior[r, :r] = prior[:r, r] = -self.row_prior.precision @ self.row_prior.mean
        triangles = padded_zeros(d, 0 if self.is_lean else triangle(r + 1))
        if isinstance(S, LeanCovariances):
            table[:, r + 1 + SHARE] = precisions * S.shares
            shared[: self.order, : self.order] = S.shared
        else:
            width = S.triangles.shape[1]
            np.multiply(S.triangles, precisions[:, None], out=triangles[:, :width])
        pseudo_count = ROW_PSEUDO_COUNT * self.noise.by_row
        system = RowSystem(r + 1, table, prior, shared, self.cell_count, pseudo_count)
        shifts = self._pattern_shifts(dtype)
        return RowPosteriors(self.reader(), system, triangles, shifts, self.robust)

    def _pattern_shifts(self, dtype: type) -> PatternShifts | None:
        pattern = self.pattern
        if pattern is None:
            return None
        slopes = self.row_prior.slopes @ self.row_prior.precision
        of_columns = padded_zeros(len(pattern.directions), self.rank, dtype)
        tall.times(pattern.directions, slopes[1:], out=of_columns[:, : self.rank])
        return PatternShifts(of_columns, slopes, pattern.counts)

    def summarize(self, point: Point, total: Moments) -> ColumnFit:
        r = self.rank
        sums = total.columns
        gradients = tall.in_fortran_order(sums[:, : self.order])
        V = self.column_means(point, np.empty_like(gradients))
        misfits, sizes, counts = (
            sums[:, r + 1 + slot].astype(np.float64) for slot in (MISFIT, SIZE, COUNT)
        )
        misfits += np.einsum("jp,jp->j", V, gradients)
        H = Curvatures.lean(sizes, unpack(total.shape, r + 1))
        by_scores = np.empty((0, r))
        if self.pattern is not None:
            by_pattern = total.by_pattern[:, :r]
            by_scores = tall.transposed_times(self.pattern.directions, by_pattern)
        moments = replace(total, columns=EMPTY, triangles=EMPTY, by_pattern=EMPTY)
        H = H._replace(triangles=total.triangles)
        return ColumnFit(moments, V, counts, gradients, misfits, H, by_scores)

    def expected_errors(self, fit: ColumnFit) -> np.ndarray:
        """Return each column's summed squared errors, with the trace of ``H_j S_j``."""
        S = self.covariance
        order = self.order
        if isinstance(S, FullCovariances):
            size = triangle(order)
            H = fit.H.in_full().triangles[:, :size]
            factors = form(np.ones(size), order)
            traces = np.einsum("je,je,e->j", S.triangles[:, :size], H, factors)
        else:
            traces = (
                fit.H.sizes * S.shares * np.vdot(S.shared, fit.H.shared[:order, :order])
            )
        return fit.misfits + traces

    # The free energy and its gradient.

    def loss(self, point: Point, fit: ColumnFit) -> float:
        sums = fit.moments
        cell_loss = (
            self.noise.loss(self.expected_errors(fit), self.cell_count * fit.counts)
            + sums.noise_loss
        )

        moment = unpack(sums.row_moment, self.rank + 1)
        squares = self._row_residuals(moment, fit).squares
        n_rated = moment[-1, -1]
        row_kl = self.row_prior.divergence(squares, n_rated, sums.log_det, ROW_VARIANCE)

        column_kl = self.noise.penalty + self.column_divergence(fit.V)
        return float((cell_loss + row_kl) / sums.weight + column_kl / self.n_rows)

    def column_divergence(self, V: np.ndarray) -> float:
        """Return that of the columns' posteriors, with these means, from their prior."""
        columns = self._rated_columns(V)
        variance = self.pseudo_variance
        divergence = self.column_prior.divergence(
            columns.squares, columns.n_rated, np.nan_to_num(self.log_det), variance
        )
        # A change of the pseudo-variance alone must not raise the loss.
        return divergence + self.order * np.log(variance / COLUMN_VARIANCE) / 2

    def gradient(self, point: Point, fit: ColumnFit) -> Tangent:
        G = self.column_gradient(fit)
        B = self.scale_matrix(point)
        return self.tangent(point, G, B.T, self.gradient_scale / self.n_rows)

    def column_gradient(self, fit: ColumnFit) -> np.ndarray:
        """Return the gradient for `v_j` of the free energy of all rows."""
        weights = self.n_rows / fit.moments.weight / self.noise.variances
        G = self._residuals(fit.V)
        tall.times(G, self.column_prior.precision, out=G)
        G += fit.gradients * weights.astype(G.dtype)[:, None]
        return G

    def tangent(
        self, point: Point, G: np.ndarray, to_basis: np.ndarray, factor: float = 1.0
    ) -> Tangent:
        """Split `factor` times a change `G` of (W, m) into changes of U, m and B."""
        of_W = G[:, : self.rank]
        within_span = tall.transposed_times(point.basis, of_W)
        to_basis = factor * to_basis
        horizontal = tall.difference(of_W, to_basis, point.basis, within_span @ to_basis)
        return Tangent(horizontal, factor * join(G[:, self.rank :], within_span))

    @property
    def gradient_scale(self) -> float:
        return self.scale**2 * float(self.noise.variances.mean())

    def curvature(self, point: Point, fit: ColumnFit) -> float:
        stretch = max(1.0, float(np.linalg.norm(self.scale_matrix(point), 2)) ** 2)
        of_row = np.linalg.norm(unpack(self.row_moment, self.order), 2)
        of_data = (self.frequency / self.noise.variances * of_row).max()
        of_prior = np.linalg.norm(self.column_prior.precision, 2) / self.n_rows
        return float(self.gradient_scale * stretch * (of_data + of_prior))

    # The noise, the priors and the covariances, which are the M-step.

    def with_faster_decay(self, fit: ColumnFit) -> ColumnFit:
        """Return the sums of a pass, less the errors that only repeat a robust noise."""
        if not self.robust:
            return fit
        errors = self.expected_errors(fit)
        total = float(errors @ (1 / self.noise.variances))
        count = self.cell_count * fit.counts.sum()
        factor = faster_decay(total, fit.moments.inlier_squares, count)
        return fit._replace(misfits=fit.misfits - (1 - factor) * errors)

    def updated(
        self,
        fit: ColumnFit,
        newton_damping: float = 0.0,
        is_stream: bool = False,
        is_early: bool = False,
    ) -> Self:
        """Take a step of EM. It `is_early` in the first few passes of a fit."""
        sums = fit.moments
        n_rows = sums.weight
        errors = self.expected_errors(fit)
        noise = self.noise.refit(errors, self.cell_count * fit.counts)
        if self.robust:
            noise = noise.at_least(max(self.least_noise, NOISE_FLOOR))
        learned = replace(
            self,
            n_rows=n_rows,
            frequency=fit.counts / n_rows,
            noise=noise,
            row_prior=self._updated_row_prior(unpack(sums.row_moment, self.rank + 1), fit),
            H=fit.H.in_full() if self._goes_full(fit, noise, is_early) else fit.H,
            row_moment=sums.row_moment / n_rows,
            squared_errors=errors / n_rows,
            gradients=None,
        )
        prior = self._updated_column_prior(fit, newton_damping)
        if is_stream and self.intercept:
            # The first rows of a thin stream say little of any offset. Their prior would
            # shrink to a point, and EM would take all the stream to widen it again.
            prior = prior.with_last_variance_of_at_least(COLUMN_VARIANCE)
        return learned.with_column_prior(prior)

    def _goes_full(self, fit: ColumnFit, noise: Noise, is_early: bool) -> bool:
        n_ratings = fit.counts.sum()
        d = len(fit.counts)
        is_well_known = n_ratings > _WELL_KNOWN * d * self.order and not self.robust
        if is_well_known and (is_early or noise.level > _FLOAT32_NOISE):
            return False
        room = max(_NUMBERS_OF_A_RATING * n_ratings, _FEW_NUMBERS)
        return noise.level < PRECISE_NOISE and d * triangle(self.rank + 1) <= room

    def with_noise_times(self, factor: float) -> Self:
        noise = self.noise.scaled(factor).at_least(max(self.least_noise, NOISE_FLOOR))
        return replace(self, noise=noise).with_column_prior(self.column_prior)

    def with_column_prior(self, prior: Prior) -> Self:
        """Return the objective with this prior, and the covariances that it leads to."""
        S, log_dets = self.known_H().covariances(self.noise.variances, prior.precision)
        log_det = float(log_dets.sum(where=self.frequency > 0))
        return replace(self, column_prior=prior, covariance=S, log_det=log_det)

    def known_H(self) -> Curvatures:
        """Return `H`, or if that was dropped, the one that the covariances imply."""
        if self.H is not None:
            return self.H
        noise = self.noise.variances * (self.frequency > 0)
        return self.covariance.implied_H(
            noise, self.column_prior.precision, self.n_rows * self.frequency, self.rank
        )

    def _updated_row_prior(self, moment: np.ndarray, fit: ColumnFit) -> Prior:
        mean_covariance = None
        if self.pattern is not None:
            covariance_sum = moment - fit.moments.squared_means
            mean_covariance = covariance_sum[:-1, :-1] / moment[-1, -1]
        residuals = self._row_residuals(moment, fit)
        return self.row_prior.refit(residuals, ROW_VARIANCE, mean_covariance)

    def _updated_column_prior(self, fit: ColumnFit, newton_damping: float) -> Prior:
        prior = self.column_prior
        columns = self._rated_columns(fit.V)
        if newton_damping:
            return newton_step(
                prior, columns, self.covariance, self.pseudo_variance, newton_damping
            )
        mean_covariance = columns.covariance_sum / columns.n_rated
        return prior.refit(
            ResidualStatistics.of(columns), self.pseudo_variance, mean_covariance
        )

    # What the loss, its gradient and the M-step all need.

    def _residuals(self, V: np.ndarray) -> np.ndarray:
        """Return each `v_j` less its prior mean."""
        means = self.column_prior.means(self.features)
        return np.subtract(V, means, dtype=V.dtype, order="F")

    def _rated_columns(self, V: np.ndarray) -> Vectors:
        is_rated = self.frequency > 0
        residuals = self._residuals(V)
        residuals[~is_rated] = 0
        return Vectors(residuals, self.features, is_rated, self.covariance_sum)

    def _row_residuals(self, moment: np.ndarray, fit: ColumnFit) -> ResidualStatistics:
        """Return the sums of each `a_n` less its prior mean, given that of ``E[z z']``."""
        count = moment[-1, -1]
        total = moment[-1, :-1]
        cross = total[None]
        gram = np.array([[count]])
        if self.pattern is not None:
            uncentered = np.vstack([fit.moments.by_count[:-1], fit.by_scores])
            centered = uncentered - np.outer(self.pattern.counts.center, total)
            cross = np.vstack([total, centered])
            gram = count * block_diag(1.0, self.pattern.covariance)
        return self.row_prior.residuals(moment[:-1, :-1], cross, gram)

    # Predictions.

    def row_model(self, point: Point) -> RowModel:
        B = self.scale_matrix(point)
        noise = float(self.noise.variances.mean())
        to_basis = block_diag(B, 1.0)
        moment = to_basis @ unpack(self.row_moment, self.rank + 1) @ to_basis.T
        covariance = B @ np.linalg.solve(self.row_prior.precision, B.T)
        return RowModel(
            mean=B @ self.row_prior.mean,
            precision=noise * floored_inverse(covariance, 1e-10),
            moment=moment[: self.order, : self.order],
            noise=noise,
        )

    def fold_in(self, point: Point) -> Callable[[Tile], np.ndarray]:
        posteriors = self.posteriors(point)
        B = self.scale_matrix(point)
        return lambda cells: posteriors.of(cells).means[:, : self.rank] @ B.T

    def reweighter(self, point: Point) -> Callable[[Tile], Tile]:
        posteriors = self.posteriors(point)
        return lambda cells: posteriors.reweighted(cells)[0]

    def predictive_variance(self, point: Point) -> VarianceAt:
        posteriors = self.posteriors(point)
        V = posteriors.system.table[:, : self.order]

        def variances(cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            """Return the noise, plus ``E[(v . z)^2] - E[v . z]^2``."""
            solved = posteriors.of(cells, with_triangles=True)
            precisions = solved.precisions[rows]
            total = self.noise.variances[columns] / precisions
            for some in row_slices(len(rows), triangle(self.order)):
                own = V[columns[some]]
                S = form(self.covariance.packed(columns[some]), self.order)
                at = np.arange(len(own))
                squares = dot_cells(solved.triangles, rows[some], outer_forms(own) + S, at)
                means = dot_cells(solved.means, rows[some], own, at)
                total[some] += np.maximum(squares / precisions[some] - means**2, 0)
            if self.joint_doubt is not None:
                total += self.joint_doubt.variances(cells, rows, columns, self.scales)
            if self.ceilings is not None:
                np.minimum(total, self.ceilings[columns], out=total)
            return total

        return variances


BayesianModel = Model[BayesianCompletion]
BayesianSnapshot = Snapshot[BayesianCompletion, ColumnFit]
