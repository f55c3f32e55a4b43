"""Matrix completion that learns its own regularisation, by variational Bayes.

    x_nj = v_j . z_n + noise,   z_n = (a_n, 1),   v_j = (w_j, m_j),   W = U B

`U` lies on the Grassmann manifold; the offsets `m` and the r x r scale `B` are the
point's flat part. `a_n` and `v_j` have Gaussian priors with learned means and full
precisions. The posterior of `a_n`, with covariance `C_n`, is found exactly for each
row. That of `v_j` has its mean at the point, and a covariance `S_j` that is refitted
at each snapshot, as the priors and the noise are. The loss is the free energy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._grassmann import geometry
from ..._grassmann.point import Point, Tangent
from ..._grassmann.problem import Snapshot
from ..._kernels.packed import (
    dot_cells,
    form,
    gaussians,
    matvec,
    outer_forms,
    pack,
    triangle,
    unpack,
)
from ..._kernels.simd import padded
from ..._kernels.sparse import Tile
from .objective import Completion, RowModel, inverse
from .posteriors import Moments, RowPosteriors
from .priors import Prior

NOISE_FLOOR = 1e-12
_COLUMN_VARIANCE = 0.1  # of v_j, before any data; a_n starts at 1
_COLUMN_NOISE = 0.1  # one made-up squared residual, where each column has its own noise


@dataclass(frozen=True, kw_only=True, eq=False)
class BayesianCompletion(Completion):
    noise_per_column: bool
    noise: np.ndarray  # (d,)
    row_prior: Prior
    column_prior: Prior
    covariance: np.ndarray  # (d, padded) triangles of S_j
    log_det: float  # of S_j, over the columns that have ratings
    # Means over the rows remembered, for a stream to go on from:
    H: np.ndarray
    rows: np.ndarray
    errors: np.ndarray  # (d,) expected squared residuals

    @classmethod
    def start(
        cls, noise_per_column: bool, loadings: np.ndarray, offsets: np.ndarray, shared: dict
    ) -> tuple[Self, Point]:
        r, frequency = shared["rank"], shared["frequency"]
        k = r + shared["intercept"]
        noise = np.full(len(offsets), 0.5)
        unit = padded(pack(np.eye(r + 1))[None])
        H, V = frequency[:, None] * unit, np.column_stack([loadings, offsets])[:, :k]
        column_prior = Prior.fit(_moment(V[frequency > 0]), _COLUMN_VARIANCE)
        covariance, log_det = _covariances(
            H, shared["n_rows"] / noise, column_prior, frequency > 0
        )
        objective = cls(
            **shared,
            noise_per_column=noise_per_column,
            noise=noise,
            row_prior=Prior(np.zeros(r), np.eye(r)),
            column_prior=column_prior,
            covariance=covariance,
            log_det=log_det,
            H=H,
            rows=unit[0],
            errors=frequency * noise,
        )
        U = geometry.orthonormalize(loadings)
        return objective, Point(
            U, np.concatenate([V[:, r:].ravel(), (U.T @ loadings).ravel()])
        )

    def scale_matrix(self, point: Point) -> np.ndarray:
        return point.flat[-(self.rank**2) :].reshape(self.rank, self.rank)

    def columns(self, point: Point) -> np.ndarray:
        """Return the means `v_j`, as the rows of a (d, order) matrix."""
        V = np.empty((len(point.basis), self.order))
        np.matmul(point.basis, self.scale_matrix(point), out=V[:, : self.rank])
        if self.intercept:
            V[:, -1] = self.offsets(point)
        return V

    def summand(self, point: Point) -> RowPosteriors:
        V = self.columns(point)
        return RowPosteriors(self.read, self.row_prior, V, self.covariance, self.noise)

    def _errors(self, V: np.ndarray, sums: Moments) -> np.ndarray:
        """Return ``E[(x_nj - v_j . z_n)^2]``, summed over each column."""
        size, twice = triangle(self.order), pack(2 - np.eye(self.order))
        blur = np.einsum("je,je,e->j", sums.H[:, :size], self.covariance[:, :size], twice)
        misfit = np.einsum("jk,jk->j", matvec(sums.H, V) - 2 * sums.h[:, : self.order], V)
        return sums.squares + misfit + blur

    def _column_moment(self, V: np.ndarray) -> np.ndarray:
        # A column without ratings follows the prior, and has no say in it.
        rated = self.frequency > 0
        moment = _moment(V[rated])
        moment[:-1, :-1] += unpack(rated @ self.covariance, self.order)
        return moment

    def loss(self, point: Point, sums: Moments) -> float:
        V, count = self.columns(point), sums.H[:, triangle(self.rank + 1) - 1]
        own = float(self.noise_per_column)
        errors = self._errors(V, sums) + own * _COLUMN_NOISE
        misfit = ((count + own) @ np.log(self.noise) + errors @ (1 / self.noise)) / 2
        rows = self.row_prior.divergence(
            unpack(sums.rows, self.rank + 1), sums.log_det, 1.0
        )
        columns = self.column_prior.divergence(
            self._column_moment(V), self.log_det, _COLUMN_VARIANCE
        )
        return float((misfit + rows) / sums.weight + columns / self.n_rows)

    def column_gradient(self, point: Point, sums: Moments) -> np.ndarray:
        """Return the gradient for `v_j` of the free energy of all rows."""
        V = self.columns(point)
        G = matvec(sums.H, V)
        G -= sums.h[:, : self.order]
        G *= (self.n_rows / sums.weight / self.noise)[:, None]
        G += (V - self.column_prior.mean) @ self.column_prior.precision
        return G

    def tangent(self, point: Point, G: np.ndarray, to_basis: np.ndarray) -> Tangent:
        """Split a change of (W, m) into changes of U, m and B."""
        inside = point.basis.T @ G[:, : self.rank]
        turn = G[:, : self.rank] @ to_basis - point.basis @ (inside @ to_basis)
        return Tangent(turn, np.concatenate([G[:, self.rank :].ravel(), inside.ravel()]))

    def gradient(self, point: Point, sums: Moments) -> Tangent:
        G = self.column_gradient(point, sums) * (self.temperature / self.n_rows)
        return self.tangent(point, G, self.scale_matrix(point).T)

    def curvature(self, snapshot: Snapshot) -> float:
        stretch = max(1.0, float(np.linalg.norm(self.scale_matrix(snapshot.point), 2)) ** 2)
        data = (
            self.frequency / self.noise * np.linalg.norm(unpack(self.rows, self.order), 2)
        )
        prior = np.linalg.norm(self.column_prior.precision, 2) / self.n_rows
        return float(self.temperature * stretch * (data.max() + prior))

    def absorb(self, snapshot: Snapshot, share: float) -> Self:
        sums, V = snapshot.sums, self.columns(snapshot.point)
        n_rows = sums.weight / share

        def blend(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return new / n_rows if share == 1 else (1 - share) * old + new / n_rows

        H, rows = blend(self.H, sums.H), blend(self.rows, sums.rows)
        errors = blend(self.errors, self._errors(V, sums))
        frequency = H[:, triangle(self.rank + 1) - 1].copy()
        if self.noise_per_column:
            noise = (n_rows * errors + _COLUMN_NOISE) / (n_rows * frequency + 1)
        else:
            noise = np.full(len(V), errors.sum() / max(frequency.sum(), 1e-300))
        noise = np.maximum(noise, NOISE_FLOOR)
        column_prior = Prior.fit(self._column_moment(V), _COLUMN_VARIANCE)
        covariance, log_det = _covariances(H, n_rows / noise, column_prior, frequency > 0)
        return replace(
            self,
            n_rows=n_rows,
            frequency=frequency,
            noise=noise,
            row_prior=Prior.fit(n_rows * unpack(rows, self.rank + 1), 1.0),
            column_prior=column_prior,
            covariance=covariance,
            log_det=log_det,
            H=H,
            rows=rows,
            errors=errors,
        )

    @property
    def temperature(self) -> float:
        return self.scale**2 * float(self.noise.mean())

    def row_model(self, point: Point) -> RowModel:
        B, noise = self.scale_matrix(point), float(self.noise.mean())
        lift = np.eye(self.rank + 1)
        lift[:-1, :-1] = B
        moment = lift @ unpack(self.rows, self.rank + 1) @ lift.T
        covariance = B @ np.linalg.solve(self.row_prior.precision, B.T)
        precision = noise * inverse(covariance, 1e-10)
        return RowModel(
            B @ self.row_prior.mean, precision, moment[: self.order, : self.order], noise
        )

    def fold_in(self, point: Point) -> Callable[[Tile], np.ndarray]:
        posteriors, B = self.summand(point), self.scale_matrix(point)
        return lambda cells: posteriors.of(cells)[0][:, : self.rank] @ B.T

    def spread(self, point: Point) -> Callable[[Tile, np.ndarray, np.ndarray], np.ndarray]:
        posteriors = self.summand(point)
        ww, S = (
            outer_forms(self.columns(point)[:, : self.rank]),
            form(self.covariance, self.order),
        )
        ww, S = np.ascontiguousarray(ww), np.ascontiguousarray(S)

        def variances(cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            # noise_j + w_j' C_n w_j + E[z_n' S_j z_n]
            of_row = dot_cells(posteriors.of(cells, central=True)[1], rows, ww, columns)
            of_column = dot_cells(posteriors.of(cells)[1], rows, S, columns)
            return self.noise[columns] + np.maximum(of_row, 0) + np.maximum(of_column, 0)

        return variances


def _moment(V: np.ndarray) -> np.ndarray:
    """Return the sum of ``(v_j, 1)(v_j, 1)'``."""
    lifted = np.column_stack([V, np.ones(len(V))])
    return lifted.T @ lifted


def _covariances(
    H: np.ndarray, weights: np.ndarray, prior: Prior, rated: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return each ``S_j = inv(weights[j] H_j + prior.precision)``, and their log det."""
    nothing = np.zeros((len(H), len(prior.mean)))
    _, S, log_dets = gaussians(
        H * weights[:, None], nothing, prior.precision, prior.shift, True
    )
    return S, float(log_dets[rated].sum())
