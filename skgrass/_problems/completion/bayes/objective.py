"""Matrix completion that learns its own regularisation, by variational Bayes.

    x_nj = v_j . z_n + noise,   z_n = (a_n, 1),   v_j = (w_j, m_j),   W = U B

`U` lies on the Grassmann manifold; the offsets `m` and the r x r scale `B` are the
point's flat part. `a_n` and `v_j` have Gaussian `priors`, whose means may follow the
`pattern` and the columns' `features`. The posterior of `a_n`, with covariance `C_n`, is
found exactly for each row. That of `v_j` has its mean at the point, and a covariance `S_j`
that is refitted at each snapshot, as the priors and the `noise` are. The loss is the free
energy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ...._blocks.threads import in_slices
from ...._common.properties import lazy_property
from ...._grassmann import geometry
from ...._grassmann.point import Point, Tangent
from ...._grassmann.problem import Snapshot
from ...._kernels.packed import dot_cells, form, outer_forms, unpack
from ...._kernels.sparse import Tile
from ..objective import Completion, RowModel, inverse
from .baseline import Baseline
from .kernels.columns import covariances, misfits, tabulate
from .kernels.layout import Layout
from .noise import Noise
from .pattern import Pattern
from .posteriors import Moments, RowPosteriors
from .priors import Prior, ResidualStatistics, by_columns

ROW_VARIANCE, COLUMN_VARIANCE = 1.0, 0.1  # of a_n and of v_j, before any data
# Tables are float32 from this many ratings or slots, where their bytes set the pace, and
# only while the noise dwarfs their rounding.
_SINGLE_RATINGS, _SINGLE_SLOTS, _SINGLE_NOISE = 250_000, 400_000, 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class BayesianCompletion(Completion):
    noise: Noise
    row_prior: Prior
    column_prior: Prior
    covariance: np.ndarray  # (d, padded) the triangles of S_j
    log_det: float  # of S_j, over the columns that have ratings; NaN if they have changed
    features: np.ndarray  # (d, any) of the columns: the pattern's, then the user's
    pattern: Pattern | None = None
    # What a finished fit adds: the prior of a column without ratings, and the safety net.
    cold_prior: Prior | None = None
    baseline: Baseline | None = None
    # Sums over the rows remembered, for a stream to go on from:
    H: np.ndarray  # (d, padded or more), or only the rows of the `rated` columns
    rows: np.ndarray  # the triangle of the mean of E[z_n z_n']
    errors: np.ndarray  # (d,) the mean of the expected squared residuals

    def scale_matrix(self, point: Point) -> np.ndarray:
        return point.euclidean[-(self.rank**2) :].reshape(self.rank, self.rank)

    def columns(self, point: Point) -> np.ndarray:
        """Return the means `v_j`, as the rows of a (d, order) matrix."""
        V = np.empty((len(point.basis), self.order), order="F")
        np.matmul(point.basis, self.scale_matrix(point), out=V[:, : self.rank])
        if self.intercept:
            V[:, -1] = self.offsets(point)
        return V

    def point_at(self, V: np.ndarray) -> Point:
        """Return the point whose `columns` are these."""
        W = V[:, : self.rank]
        U = geometry.orthonormalize(W)
        return Point(U, np.concatenate([V[:, self.rank :].ravel(), (U.T @ W).ravel()]))

    @property
    def rated(self) -> np.ndarray | slice:
        """The columns that have ratings. The others follow the prior, and have no say."""
        return slice(None) if self.frequency.all() else np.flatnonzero(self.frequency)

    @property
    def single(self) -> bool:
        many = self.n_rows * self.row_length >= _SINGLE_RATINGS
        large = many or len(self.frequency) * self.layout.width >= _SINGLE_SLOTS
        return large and self.noise.variances.min() > _SINGLE_NOISE

    @property
    def layout(self) -> Layout:
        return Layout.of(self.rank, self.pattern is not None)

    def summand(self, point: Point) -> RowPosteriors:
        return self.posteriors(point, np.float32 if self.single else np.float64)

    def posteriors(self, point: Point, dtype: Any = np.float64) -> RowPosteriors:
        layout, prior, pattern = self.layout, self.row_prior, self.pattern
        table = tabulate(
            self.columns(point), self.covariance, self.noise.variances, layout, dtype
        )
        if pattern is not None:
            table[:, layout.pattern] = pattern.directions @ (
                prior.slopes[1:] @ prior.precision
            )
        counts = None if pattern is None else pattern.counts
        return RowPosteriors(self.reader(), table, layout, prior, counts, self.noise.by_row)

    def misfits(self, point: Point, sums: Moments) -> "Misfits":
        """Return what the loss, its gradient and a refit all need."""

        def compute() -> Misfits:
            V = self.columns(point)
            return Misfits(V, *misfits(sums.columns, self.layout, V, self.covariance))

        return sums.kept("misfits", compute, point)

    def _row_gaps(self, moment: np.ndarray, sums: Moments) -> ResidualStatistics:
        """Return them from the sum of ``E[z z']``, and from the pattern's slots."""
        count, total = moment[-1, -1], moment[-1, :-1]
        cross, gram = total[None], np.array([[count]])
        if self.pattern is not None:
            slots = sums.columns[:, self.layout.pattern]
            raw = np.vstack([sums.by_count[:-1], self.pattern.directions.T @ slots])
            cross = np.vstack([total, raw - np.outer(self.pattern.counts.center, total)])
            gram = count * block_diag(1.0, self.pattern.covariance)
        return self.row_prior.gaps(moment[:-1, :-1], cross, gram)

    def _column_gaps(self, point: Point, sums: Moments) -> np.ndarray:
        V, prior = self.misfits(point, sums).V, self.column_prior
        return sums.kept("gaps", lambda: V - prior.means(self.features), point, prior)

    def column_squares(self, gaps: np.ndarray) -> np.ndarray:
        """Return the sum of ``E[e e']``, given the gaps `e` of the rated columns' means."""
        return gaps.T @ gaps + self._covariance_sum

    @lazy_property
    def _covariance_sum(self) -> np.ndarray:
        rated, S = (self.frequency > 0).astype(np.float64), self.covariance
        parts = in_slices(lambda j: rated[j] @ S[j], len(S), S.shape[1])
        return unpack(np.sum(parts, axis=0), self.order)

    def loss(self, point: Point, sums: Moments) -> float:
        found, moment = self.misfits(point, sums), unpack(sums.rows, self.rank + 1)
        cells = self.noise.loss(found.errors, found.counts) + sums.noise_loss
        squares = self._row_gaps(moment, sums).squares
        rows = self.row_prior.divergence(
            squares, moment[-1, -1], sums.log_det, ROW_VARIANCE
        )
        gaps = self._column_gaps(point, sums)[self.rated]
        columns = self.noise.penalty + self.column_prior.divergence(
            self.column_squares(gaps),
            len(gaps),
            np.nan_to_num(self.log_det),
            COLUMN_VARIANCE,
        )
        return float((cells + rows) / sums.weight + columns / self.n_rows)

    def column_gradient(self, point: Point, sums: Moments) -> np.ndarray:
        """Return the gradient for `v_j` of the free energy of all rows."""

        def compute() -> np.ndarray:
            weights = self.n_rows / sums.weight / self.noise.variances
            G = by_columns(self._column_gaps(point, sums), self.column_prior.precision)
            G += self.misfits(point, sums).pulls * weights[:, None]
            return G

        return sums.kept("gradient", compute, point, self.column_prior, self.noise)

    def tangent(
        self, point: Point, G: np.ndarray, to_basis: np.ndarray, factor: float = 1.0
    ) -> Tangent:
        """Split `factor` times a change `G` of (W, m) into changes of U, m and B."""
        inside, to_basis = point.basis.T @ G[:, : self.rank], factor * to_basis
        turn = G[:, : self.rank] @ to_basis
        turn -= point.basis @ (inside @ to_basis)
        flat = np.concatenate([G[:, self.rank :].ravel(), inside.ravel()])
        return Tangent(turn, factor * flat)

    def gradient(self, point: Point, sums: Moments) -> Tangent:
        G, B = self.column_gradient(point, sums), self.scale_matrix(point)
        return self.tangent(point, G, B.T, self.gradient_scale / self.n_rows)

    def curvature(self, snapshot: Snapshot) -> float:
        stretch = max(1.0, float(np.linalg.norm(self.scale_matrix(snapshot.point), 2)) ** 2)
        data = (
            self.frequency
            / self.noise.variances
            * np.linalg.norm(unpack(self.rows, self.order), 2)
        )
        prior = np.linalg.norm(self.column_prior.precision, 2) / self.n_rows
        return float(self.gradient_scale * stretch * (data.max() + prior))

    def refit(self, snapshot: Snapshot, leap: float = 0.0) -> Snapshot:
        refitted = snapshot.learned(objective=self.absorb(snapshot, 1.0, leap))
        if np.isnan(self.log_det) or self.n_rows != snapshot.sums.weight:
            # The covariances were those of other rows. No later loss should meet that one.
            refitted.sums = replace(snapshot.sums)
            refitted.loss = refitted.objective.loss(snapshot.point, refitted.sums)
        return refitted

    def absorb(self, snapshot: Snapshot, share: float, leap: float = 0.0) -> Self:
        sums, found = snapshot.sums, self.misfits(snapshot.point, snapshot.sums)
        n_rows, H, size = sums.weight / share, sums.columns, self.covariance.shape[1]
        if share < 1:
            old = self.H[:, :size] * ((1 - share) * n_rows / self.n_rows)
            H = H[:, :size].astype(np.result_type(H, old))
            H[slice(None) if len(old) == len(H) else self.rated] += old
        frequency, rows, errors = (
            (1 - share) * old + new / n_rows
            for old, new in (
                (self.frequency, found.counts),
                (self.rows, sums.rows),
                (self.errors, found.errors),
            )
        )
        noise = self.noise.refit(n_rows * errors, n_rows * frequency)
        moment, blur = n_rows * unpack(rows, self.rank + 1), None
        if self.pattern is not None:
            blur = (moment - sums.squares)[:-1, :-1] / moment[-1, -1]

        gaps = self._column_gaps(snapshot.point, sums)[self.rated]
        features = self.features[self.rated]
        spread = self._covariance_sum / len(gaps)
        if leap:
            S = self.covariance[self.rated]
            prior = self.column_prior.leap(gaps, S, spread, features, COLUMN_VARIANCE, leap)
        else:
            sums_of_gaps = ResidualStatistics.of(self.column_squares(gaps), gaps, features)
            prior = self.column_prior.refit(sums_of_gaps, COLUMN_VARIANCE, spread)
        covariance, log_dets = covariances(H, noise.variances, prior.precision)
        return replace(
            self,
            n_rows=n_rows,
            frequency=frequency,
            noise=noise,
            row_prior=self.row_prior.refit(
                self._row_gaps(moment, sums), ROW_VARIANCE, blur
            ),
            column_prior=prior,
            covariance=covariance,
            log_det=float(log_dets @ (frequency > 0)),
            H=H,
            rows=rows,
            errors=errors,
        )

    @property
    def gradient_scale(self) -> float:
        return self.scale**2 * float(self.noise.variances.mean())

    def row_model(self, point: Point) -> RowModel:
        B, noise = self.scale_matrix(point), float(self.noise.variances.mean())
        lift = block_diag(B, 1.0)
        moment = lift @ unpack(self.rows, self.rank + 1) @ lift.T
        covariance = B @ np.linalg.solve(self.row_prior.precision, B.T)
        precision = noise * inverse(covariance, 1e-10)
        return RowModel(
            B @ self.row_prior.mean, precision, moment[: self.order, : self.order], noise
        )

    def fold_in(self, point: Point) -> Callable[[Tile], np.ndarray]:
        posteriors, B = self.posteriors(point), self.scale_matrix(point)
        return lambda cells: posteriors.of(cells).means[:, : self.rank] @ B.T

    def spread(self, point: Point) -> Callable[[Tile, np.ndarray, np.ndarray], np.ndarray]:
        posteriors, V = self.posteriors(point), np.ascontiguousarray(self.columns(point))
        second = np.ascontiguousarray(outer_forms(V) + form(self.covariance, self.order))

        def variances(cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            # The noise, and E[(v . z)^2] - E[v . z]^2.
            found = posteriors.of(cells)
            means = dot_cells(found.means, rows, V, columns)
            doubt = (
                dot_cells(found.rows, rows, second, columns) / found.precisions[rows]
                - means**2
            )
            return self.noise.variances[columns] / found.precisions[rows] + np.maximum(
                doubt, 0
            )

        return variances


class Misfits(NamedTuple):
    V: np.ndarray
    counts: np.ndarray  # (d,) ratings
    pulls: np.ndarray  # (d, order) H_j v_j - h_j
    errors: np.ndarray  # (d,) expected squared residuals, summed, under the old S_j
