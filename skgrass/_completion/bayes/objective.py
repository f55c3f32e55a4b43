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
from numpy.typing import DTypeLike
from scipy.linalg import block_diag

from ..._grassmann import geometry
from ..._grassmann.point import Point, Tangent
from ..._grassmann.problem import Model, Snapshot
from ..._linalg.packed import dot_cells, form, outer_forms, pack, unpack
from ..._linalg.simd import padded
from ..._linalg.sparse import Tile
from ..._rows.threads import lazy_property
from ..kernels import tall
from ..kernels.columns import covariances, misfits, tabulate
from ..kernels.layout import Layout
from ..objective import Completion, RowModel, VarianceAt, floored_inverse
from ..robust import faster_decay
from .baseline import Baseline
from .doubt import JointDoubt
from .newton import newton_step
from .noise import NOISE_FLOOR, Noise
from .pattern import Pattern
from .posteriors import Moments, RowPosteriors
from .priors import GIVEN, Prior, ResidualStatistics, Vectors

# These are the variances of a_n and of v_j before any data.
ROW_VARIANCE = 1.0
COLUMN_VARIANCE = 0.1
_PSEUDO_OVER_NOISE = 100.0

# Large tables are float32, as their size in bytes sets the speed of a pass. That needs
# noise that dwarfs the rounding.
_FLOAT32_RATINGS = 250_000
_FLOAT32_SLOTS = 400_000
_FLOAT32_NOISE = 0.02


def table_dtype(counts: np.ndarray, layout: Layout, noise: np.ndarray) -> type:
    many_ratings = counts.sum() >= _FLOAT32_RATINGS
    many_slots = len(counts) * layout.width >= _FLOAT32_SLOTS
    is_noisy = noise.min() > _FLOAT32_NOISE
    return np.float32 if (many_ratings or many_slots) and is_noisy else np.float64


class ColumnFit(NamedTuple):
    """The moments of a pass over some rows, and how well the columns fit those rows."""

    moments: Moments
    V: np.ndarray  # (d, order) the means v_j
    counts: np.ndarray  # (d,) ratings
    gradients: np.ndarray  # (d, order) H_j v_j - h_j
    squared_errors: np.ndarray  # (d,) their expected values under S_j, summed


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
    covariance: np.ndarray  # (d, padded) the packed triangles of S_j
    log_det: float  # of S_j, summed over the rated columns; NaN if those have changed
    # (d, any) The columns' features from the pattern, which a fitted model drops, and then
    # the user's.
    features: np.ndarray
    pattern: Pattern | None = None
    cold_prior: Prior | None = None  # of a column without ratings, if there are features
    baseline: Baseline | None = None  # Predictions are blended with it.
    joint_doubt: JointDoubt | None = None  # if the blocks of the table overlap little

    # A stream goes on from these running sums.
    H: np.ndarray  # (d, padded or more); `fit` drops it, as the covariances imply it
    row_moment: np.ndarray  # the packed triangle of the mean of E[z_n z_n']
    squared_errors: np.ndarray  # (d,) their expected values, summed and divided by n_rows

    # The parts of the model.

    def scale_matrix(self, point: Point) -> np.ndarray:
        """Return `B`."""
        return split(point.euclidean, self.rank)[1]

    def column_means(self, point: Point) -> np.ndarray:
        """Return the means `v_j`, as the rows of a (d, order) matrix."""
        V = np.empty((len(point.basis), self.order), order="F")
        tall.times(point.basis, self.scale_matrix(point), out=V[:, : self.rank])
        if self.intercept:
            V[:, -1] = self.offsets(point)
        return V

    def point_at(self, V: np.ndarray) -> Point:
        """Return the point whose `column_means` are these."""
        W = V[:, : self.rank]
        U = geometry.orthonormalize(W)
        return Point(U, join(V[:, self.rank :], U.T @ W))

    @property
    def rated(self) -> np.ndarray | slice:
        """The columns that have ratings. The others only follow the prior."""
        return slice(None) if self.frequency.all() else np.flatnonzero(self.frequency)

    @lazy_property
    def covariance_sum(self) -> np.ndarray:
        """(order, order) The sum of `S_j` over the rated columns."""
        return unpack(tall.row_sum(self.covariance, self.frequency > 0), self.order)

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
    def layout(self) -> Layout:
        return Layout.of(self.rank, self.pattern is not None)

    @property
    def dtype(self) -> type:
        """That of the tables of a pass, and of the covariances that follow from them."""
        counts = self.n_rows * self.frequency
        return table_dtype(counts, self.layout, self.noise.variances)

    # The pass over the rows, which is the E-step.

    def summand(self, point: Point) -> RowPosteriors:
        return self.posteriors(point, self.dtype)

    def posteriors(self, point: Point, dtype: DTypeLike = np.float64) -> RowPosteriors:
        layout = self.layout
        prior = self.row_prior
        V = self.column_means(point)
        table = tabulate(V, self.covariance, self.noise.variances, layout, dtype)
        counts = None
        if self.pattern is not None:
            counts = self.pattern.counts
            shifts = prior.slopes[1:] @ prior.precision
            table[:, layout.pattern] = tall.times(self.pattern.directions, shifts)
        return RowPosteriors(
            self.reader(), table, layout, prior, counts, self.noise.by_row, self.robust
        )

    def summarize(self, point: Point, total: Moments) -> ColumnFit:
        V = self.column_means(point)
        return ColumnFit(total, V, *misfits(total.columns, self.layout, V, self.covariance))

    # The free energy and its gradient.

    def loss(self, point: Point, fit: ColumnFit) -> float:
        sums = fit.moments
        cell_loss = (
            self.noise.loss(fit.squared_errors, self.cell_count * fit.counts)
            + sums.noise_loss
        )

        moment = unpack(sums.row_moment, self.rank + 1)
        squares = self._row_residuals(moment, sums).squares
        n_rated = moment[-1, -1]
        row_kl = self.row_prior.divergence(squares, n_rated, sums.log_det, ROW_VARIANCE)

        columns = self._rated_columns(fit)
        squares = columns.residuals.T @ columns.residuals + columns.covariance_sum
        column_kl = self.noise.penalty + self.column_prior.divergence(
            squares, columns.n_rated, np.nan_to_num(self.log_det), self.pseudo_variance
        )
        # A change of the pseudo-variance alone must not raise the loss.
        column_kl += self.order * np.log(self.pseudo_variance / COLUMN_VARIANCE) / 2
        return float((cell_loss + row_kl) / sums.weight + column_kl / self.n_rows)

    def gradient(self, point: Point, fit: ColumnFit) -> Tangent:
        G = self.column_gradient(fit)
        B = self.scale_matrix(point)
        return self.tangent(point, G, B.T, self.gradient_scale / self.n_rows)

    def column_gradient(self, fit: ColumnFit) -> np.ndarray:
        """Return the gradient for `v_j` of the free energy of all rows."""
        weights = self.n_rows / fit.moments.weight / self.noise.variances
        G = tall.times(self._residuals(fit), self.column_prior.precision)
        G += fit.gradients * weights[:, None]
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

    def updated(
        self, point: Point, fit: ColumnFit, share: float, newton_damping: float = 0.0
    ) -> Self:
        """Take a step of EM. With a `share` below 1 it is one of online EM."""
        sums = fit.moments
        n_rows = sums.weight / share
        frequency = (1 - share) * self.frequency + fit.counts / n_rows
        row_moment = (1 - share) * self.row_moment + sums.row_moment / n_rows
        errors = fit.squared_errors
        if self.robust:
            count = self.cell_count * fit.counts.sum()
            total = float(errors @ (1 / self.noise.variances))
            errors = errors * faster_decay(total, sums.inlier_squares, count)
        squared_errors = (1 - share) * self.squared_errors + errors / n_rows
        H = self._updated_H(sums, share)

        noise = self.noise.refit(
            n_rows * squared_errors, self.cell_count * n_rows * frequency
        )
        if self.robust:
            noise = noise.at_least(max(self.least_noise, NOISE_FLOOR))
        row_prior = self._updated_row_prior(
            n_rows * unpack(row_moment, self.rank + 1), sums
        )
        column_prior = self._updated_column_prior(fit, newton_damping)
        if share < 1 and self.intercept:
            # The first rows of a thin stream say little of any offset. Their prior would
            # shrink to a point, and EM would take all the stream to widen it again.
            column_prior = column_prior.with_last_variance_of_at_least(COLUMN_VARIANCE)
        learned = replace(
            self,
            n_rows=n_rows,
            frequency=frequency,
            noise=noise,
            row_prior=row_prior,
            H=H,
            row_moment=row_moment,
            squared_errors=squared_errors,
        )
        return learned.with_column_prior(column_prior)

    def with_column_prior(self, prior: Prior) -> Self:
        """Return the objective with this prior, and the covariances that it leads to."""
        S, log_dets = covariances(self.H, self.noise.variances, prior.precision, self.dtype)
        log_det = float(log_dets @ (self.frequency > 0))
        return replace(self, column_prior=prior, covariance=S, log_det=log_det)

    def _updated_H(self, sums: Moments, share: float) -> np.ndarray:
        if share == 1:
            return sums.columns
        size = self.covariance.shape[1]
        kept = self.H[:, :size] * ((1 - share) * (sums.weight / share) / self.n_rows)
        H = sums.columns[:, :size].astype(np.result_type(sums.columns, kept))
        H += kept
        return H

    @property
    def has_dropped_H(self) -> bool:
        return len(self.H) == 0

    def implied_H(self) -> np.ndarray:
        """Return the `H` from which `with_column_prior` made the covariances."""
        precision = self.column_prior.precision
        ones = np.ones(len(self.frequency))
        H = covariances(self.covariance, ones, np.zeros_like(precision))[0]
        H -= padded(pack(precision)[None])
        H *= (self.noise.variances * (self.frequency > 0))[:, None]
        return H

    def _updated_row_prior(self, moment: np.ndarray, sums: Moments) -> Prior:
        mean_covariance = None
        if self.pattern is not None:
            mean_covariance = (moment - sums.squared_means)[:-1, :-1] / moment[-1, -1]
        residuals = self._row_residuals(moment, sums)
        return self.row_prior.refit(residuals, ROW_VARIANCE, mean_covariance)

    def _updated_column_prior(self, fit: ColumnFit, newton_damping: float) -> Prior:
        prior = self.column_prior
        columns = self._rated_columns(fit)
        if newton_damping:
            return newton_step(
                prior, columns, self.covariance, self.pseudo_variance, newton_damping
            )
        mean_covariance = columns.covariance_sum / columns.n_rated
        return prior.refit(
            ResidualStatistics.of(columns), self.pseudo_variance, mean_covariance
        )

    # What the loss, its gradient and the M-step all need.

    def _residuals(self, fit: ColumnFit) -> np.ndarray:
        """Return each `v_j` less its prior mean."""
        return fit.V - self.column_prior.means(self.features)

    def _rated_columns(self, fit: ColumnFit) -> Vectors:
        is_rated = self.frequency > 0
        residuals = self._residuals(fit)
        residuals[~is_rated] = 0
        return Vectors(residuals, self.features, is_rated, self.covariance_sum)

    def _row_residuals(self, moment: np.ndarray, sums: Moments) -> ResidualStatistics:
        """Return the sums of each `a_n` less its prior mean, given that of ``E[z z']``."""
        count = moment[-1, -1]
        total = moment[-1, :-1]
        cross = total[None]
        gram = np.array([[count]])
        if self.pattern is not None:
            of_columns = sums.columns[:, self.layout.pattern]
            by_scores = tall.transposed_times(self.pattern.directions, of_columns)
            uncentered = np.vstack([sums.by_count[:-1], by_scores])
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
        V = np.ascontiguousarray(self.column_means(point))
        moments = np.ascontiguousarray(outer_forms(V) + form(self.covariance, self.order))

        def variances(cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            """Return the noise, plus ``E[(v . z)^2] - E[v . z]^2``."""
            posterior = posteriors.of(cells)
            precisions = posterior.precisions[rows]
            means = dot_cells(posterior.means, rows, V, columns)
            squares = dot_cells(posterior.rows, rows, moments, columns) / precisions
            total = self.noise.variances[columns] / precisions
            total += np.maximum(squares - means**2, 0)
            if self.joint_doubt is not None:
                total += self.joint_doubt.variances(cells, rows, columns, self.scale)
            return total

        return variances


BayesianModel = Model[BayesianCompletion]
BayesianSnapshot = Snapshot[BayesianCompletion, ColumnFit]
