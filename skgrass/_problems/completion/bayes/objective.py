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

from ...._blocks.threads import in_slices
from ...._common.properties import lazy_property
from ...._grassmann import geometry
from ...._grassmann.point import Point, Tangent
from ...._grassmann.problem import Model, Snapshot
from ...._kernels.packed import dot_cells, form, outer_forms, unpack
from ...._kernels.sparse import Tile
from ..objective import Completion, RowModel, VarianceAt, floored_inverse
from ..robust import faster_decay
from .baseline import Baseline
from .kernels.columns import covariances, misfits, tabulate
from .kernels.layout import Layout
from .noise import NOISE_FLOOR, Noise
from .pattern import Pattern
from .posteriors import Moments, RowPosteriors
from .priors import Prior, ResidualStatistics, fortran_product

# These are the variances of a_n and of v_j before any data.
ROW_VARIANCE = 1.0
COLUMN_VARIANCE = 0.1

# Large tables are float32, as their size in bytes sets the speed of a pass. That needs
# noise that dwarfs the rounding.
_FLOAT32_RATINGS = 250_000
_FLOAT32_SLOTS = 400_000
_FLOAT32_NOISE = 0.02


class ColumnFit(NamedTuple):
    """How well the columns fit the rows behind some sums."""

    V: np.ndarray  # (d, order) the means v_j
    counts: np.ndarray  # (d,) ratings
    gradients: np.ndarray  # (d, order) H_j v_j - h_j
    squared_errors: np.ndarray  # (d,) their expected values under S_j, summed


@dataclass(frozen=True, kw_only=True, eq=False)
class BayesianCompletion(Completion[Moments]):
    noise: Noise
    row_prior: Prior
    column_prior: Prior
    covariance: np.ndarray  # (d, padded) the packed triangles of S_j
    log_det: float  # of S_j, summed over the rated columns; NaN if those have changed
    features: np.ndarray  # (d, any) of the columns: the pattern's, then the user's
    pattern: Pattern | None = None
    cold_prior: Prior | None = None  # of a column without ratings, if there are features
    baseline: Baseline | None = None  # Predictions are blended with it.

    # A stream goes on from these running sums.
    H: np.ndarray  # (d, padded or more), or only the rows of the rated columns
    row_moment: np.ndarray  # the packed triangle of the mean of E[z_n z_n']
    squared_errors: np.ndarray  # (d,) their expected values, summed and divided by n_rows

    # The parts of the model.

    def scale_matrix(self, point: Point) -> np.ndarray:
        """Return `B`."""
        return point.euclidean[-(self.rank**2) :].reshape(self.rank, self.rank)

    def column_means(self, point: Point) -> np.ndarray:
        """Return the means `v_j`, as the rows of a (d, order) matrix."""
        V = np.empty((len(point.basis), self.order), order="F")
        np.matmul(point.basis, self.scale_matrix(point), out=V[:, : self.rank])
        if self.intercept:
            V[:, -1] = self.offsets(point)
        return V

    def point_at(self, V: np.ndarray) -> Point:
        """Return the point whose `column_means` are these."""
        W = V[:, : self.rank]
        U = geometry.orthonormalize(W)
        return Point(U, np.concatenate([V[:, self.rank :].ravel(), (U.T @ W).ravel()]))

    @property
    def rated(self) -> np.ndarray | slice:
        """The columns that have ratings. The others only follow the prior."""
        return slice(None) if self.frequency.all() else np.flatnonzero(self.frequency)

    @property
    def given_features(self) -> np.ndarray:
        """The part of `features` that the user gave, as a view."""
        return self.features[
            :, 0 if self.pattern is None else len(self.pattern.covariance) :
        ]

    @property
    def layout(self) -> Layout:
        return Layout.of(self.rank, self.pattern is not None)

    @property
    def uses_float32(self) -> bool:
        many_ratings = self.n_rows * self.row_length >= _FLOAT32_RATINGS
        many_slots = len(self.frequency) * self.layout.width >= _FLOAT32_SLOTS
        return (many_ratings or many_slots) and self.noise.variances.min() > _FLOAT32_NOISE

    # The pass over the rows, which is the E-step.

    def summand(self, point: Point) -> RowPosteriors:
        return self.posteriors(point, np.float32 if self.uses_float32 else np.float64)

    def posteriors(self, point: Point, dtype: DTypeLike = np.float64) -> RowPosteriors:
        layout = self.layout
        prior = self.row_prior
        V = self.column_means(point)
        table = tabulate(V, self.covariance, self.noise.variances, layout, dtype)
        counts = None
        if self.pattern is not None:
            counts = self.pattern.counts
            shifts = prior.slopes[1:] @ prior.precision
            table[:, layout.pattern] = self.pattern.directions @ shifts
        return RowPosteriors(
            self.reader(), table, layout, prior, counts, self.noise.by_row, self.robust
        )

    # The free energy and its gradient.

    def loss(self, point: Point, sums: Moments) -> float:
        fit = self._column_fit(point, sums)
        cell_loss = (
            self.noise.loss(fit.squared_errors, self.cell_count * fit.counts)
            + sums.noise_loss
        )

        moment = unpack(sums.row_moment, self.rank + 1)
        squares = self._row_residuals(moment, sums).squares
        n_rated = moment[-1, -1]
        row_kl = self.row_prior.divergence(squares, n_rated, sums.log_det, ROW_VARIANCE)

        residuals = self._column_residuals(point, sums)[self.rated]
        squares = residuals.T @ residuals + self._covariance_sum
        column_kl = self.noise.penalty + self.column_prior.divergence(
            squares, len(residuals), np.nan_to_num(self.log_det), COLUMN_VARIANCE
        )
        return float((cell_loss + row_kl) / sums.weight + column_kl / self.n_rows)

    def gradient(self, point: Point, sums: Moments) -> Tangent:
        G = self.column_gradient(point, sums)
        B = self.scale_matrix(point)
        return self.tangent(point, G, B.T, self.gradient_scale / self.n_rows)

    def column_gradient(self, point: Point, sums: Moments) -> np.ndarray:
        """Return the gradient for `v_j` of the free energy of all rows."""

        def compute() -> np.ndarray:
            weights = self.n_rows / sums.weight / self.noise.variances
            residuals = self._column_residuals(point, sums)
            G = fortran_product(residuals, self.column_prior.precision)
            G += self._column_fit(point, sums).gradients * weights[:, None]
            return G

        return sums.cached("gradient", compute, point, self.column_prior, self.noise)

    def tangent(
        self, point: Point, G: np.ndarray, to_basis: np.ndarray, factor: float = 1.0
    ) -> Tangent:
        """Split `factor` times a change `G` of (W, m) into changes of U, m and B."""
        to_basis = factor * to_basis
        within_span = point.basis.T @ G[:, : self.rank]
        horizontal = G[:, : self.rank] @ to_basis
        horizontal -= point.basis @ (within_span @ to_basis)
        euclidean = np.concatenate([G[:, self.rank :].ravel(), within_span.ravel()])
        return Tangent(horizontal, factor * euclidean)

    @property
    def gradient_scale(self) -> float:
        return self.scale**2 * float(self.noise.variances.mean())

    def curvature(self, point: Point, sums: Moments) -> float:
        stretch = max(1.0, float(np.linalg.norm(self.scale_matrix(point), 2)) ** 2)
        of_row = np.linalg.norm(unpack(self.row_moment, self.order), 2)
        of_data = (self.frequency / self.noise.variances * of_row).max()
        of_prior = np.linalg.norm(self.column_prior.precision, 2) / self.n_rows
        return float(self.gradient_scale * stretch * (of_data + of_prior))

    # The noise, the priors and the covariances, which are the M-step.

    def refit(
        self, snapshot: Snapshot[Self, Moments], newton_damping: float = 0.0
    ) -> Snapshot[Self, Moments]:
        objective = self.updated(snapshot.point, snapshot.sums, 1.0, newton_damping)
        refitted = snapshot.with_objective(objective)
        if not np.isnan(self.log_det) and self.n_rows == snapshot.sums.weight:
            return refitted
        # The snapshot's loss used the covariances of other rows. The next epoch will be
        # compared with it, so it is computed anew, on a copy of the sums without a cache.
        sums = replace(snapshot.sums)
        return replace(refitted, sums=sums, loss=objective.loss(snapshot.point, sums))

    def updated(
        self, point: Point, sums: Moments, share: float, newton_damping: float = 0.0
    ) -> Self:
        """Take a step of EM. With a `share` below 1 it is one of online EM."""
        fit = self._column_fit(point, sums)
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
        column_prior = self._updated_column_prior(point, sums, newton_damping)
        if share < 1 and self.intercept:
            # The first rows of a thin stream say little of any offset. Their prior would
            # shrink to a point, and EM would take all the stream to widen it again.
            column_prior = column_prior.with_last_variance_of_at_least(COLUMN_VARIANCE)
        covariance, log_dets = covariances(H, noise.variances, column_prior.precision)
        return replace(
            self,
            n_rows=n_rows,
            frequency=frequency,
            noise=noise,
            row_prior=row_prior,
            column_prior=column_prior,
            covariance=covariance,
            log_det=float(log_dets @ (frequency > 0)),
            H=H,
            row_moment=row_moment,
            squared_errors=squared_errors,
        )

    def _updated_H(self, sums: Moments, share: float) -> np.ndarray:
        if share == 1:
            return sums.columns
        size = self.covariance.shape[1]
        kept = self.H[:, :size] * ((1 - share) * (sums.weight / share) / self.n_rows)
        H = sums.columns[:, :size].astype(np.result_type(sums.columns, kept))
        H[slice(None) if len(kept) == len(H) else self.rated] += kept
        return H

    def _updated_row_prior(self, moment: np.ndarray, sums: Moments) -> Prior:
        mean_covariance = None
        if self.pattern is not None:
            mean_covariance = (moment - sums.squared_means)[:-1, :-1] / moment[-1, -1]
        residuals = self._row_residuals(moment, sums)
        return self.row_prior.refit(residuals, ROW_VARIANCE, mean_covariance)

    def _updated_column_prior(
        self, point: Point, sums: Moments, newton_damping: float
    ) -> Prior:
        rated = self.rated
        residuals = self._column_residuals(point, sums)[rated]
        features = self.features[rated]
        mean_covariance = self._covariance_sum / len(residuals)
        if newton_damping:
            S = self.covariance[rated]
            return self.column_prior.newton_step(
                residuals, S, mean_covariance, features, COLUMN_VARIANCE, newton_damping
            )
        squares = residuals.T @ residuals + self._covariance_sum
        statistics = ResidualStatistics.of(squares, residuals, features)
        return self.column_prior.refit(statistics, COLUMN_VARIANCE, mean_covariance)

    # What the loss, its gradient and a refit all need.

    def _column_fit(self, point: Point, sums: Moments) -> ColumnFit:
        def compute() -> ColumnFit:
            V = self.column_means(point)
            return ColumnFit(V, *misfits(sums.columns, self.layout, V, self.covariance))

        return sums.cached("fit", compute, point)

    def _column_residuals(self, point: Point, sums: Moments) -> np.ndarray:
        """Return each `v_j` less its prior mean."""
        V = self._column_fit(point, sums).V
        prior = self.column_prior
        return sums.cached(
            "residuals", lambda: V - prior.means(self.features), point, prior
        )

    def _row_residuals(self, moment: np.ndarray, sums: Moments) -> ResidualStatistics:
        """Return the sums of each `a_n` less its prior mean, given that of ``E[z z']``."""
        count = moment[-1, -1]
        total = moment[-1, :-1]
        cross = total[None]
        gram = np.array([[count]])
        if self.pattern is not None:
            by_scores = self.pattern.directions.T @ sums.columns[:, self.layout.pattern]
            uncentered = np.vstack([sums.by_count[:-1], by_scores])
            centered = uncentered - np.outer(self.pattern.counts.center, total)
            cross = np.vstack([total, centered])
            gram = count * block_diag(1.0, self.pattern.covariance)
        return self.row_prior.residuals(moment[:-1, :-1], cross, gram)

    @lazy_property
    def _covariance_sum(self) -> np.ndarray:
        """The sum of `S_j` over the rated columns."""
        is_rated = (self.frequency > 0).astype(np.float64)
        S = self.covariance
        parts = in_slices(lambda j: is_rated[j] @ S[j], len(S), S.shape[1])
        return unpack(np.sum(parts, axis=0), self.order)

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
            return self.noise.variances[columns] / precisions + np.maximum(
                squares - means**2, 0
            )

        return variances


BayesianModel = Model[BayesianCompletion]
BayesianSnapshot = Snapshot[BayesianCompletion, Moments]
