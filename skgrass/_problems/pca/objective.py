"""Principal components: equation (4) of the paper.

    f_n(U) = 1/2 |x_n - U U' x_n|^2,      grad f(U) = -(I - U U') C U

for centred rows `x_n` with covariance `C`, which is never formed. The basis may have
more columns than the `rank` that is wanted. The spare ones widen the spectral gap
that sets the rate of convergence, and count in neither the loss nor the gradient norm.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..._blocks import Block
from ..._grassmann import geometry
from ..._grassmann.grouse import damp, rotate
from ..._grassmann.point import NOTHING, Point, Tangent
from ..._grassmann.problem import Problem, Rows, Snapshot, Sums
from ..._kernels.dense import add_gram_times
from ..._kernels.jit import kernel
from ..._kernels.simd import padded, padded_zeros
from ..._kernels.sparse import read_tile
from ..columns import dense_rows, dense_tiles, full_columns
from .ritz import SearchSpace, eigenpairs


@dataclass(eq=False)
class Image(Sums):
    total: np.ndarray  # (d, k) the sum of x_n x_n' U


@dataclass(frozen=True, kw_only=True, eq=False)
class PrincipalComponents(Problem):
    kind = "pca"

    rank: int
    centered: bool
    mean: np.ndarray  # (d,)
    variance: float  # the trace of C
    row_length: float  # entries stored in a row
    moment: np.ndarray  # (k, k) U' C U; at a snapshot, the Ritz values on a diagonal
    space: SearchSpace | None = None

    def state(self) -> dict[str, Any]:
        return Problem.state(replace(self, space=None))

    def summand(self, point: Point) -> Callable[[Block], Image]:
        return partial(_image, self.mean, padded(point.basis), point.basis.shape[1])

    def loss(self, point: Point, sums: Image) -> float:
        captured = np.linalg.eigvalsh(point.basis.T @ sums.total)[-self.rank :].sum()
        return float(self.variance - captured / sums.weight) / 2

    def gradient(self, point: Point, sums: Image) -> Tangent:
        return Tangent(geometry.project(point.basis, sums.total) / -sums.weight, NOTHING)

    @cached_property
    def _metric(self) -> np.ndarray:
        values, vectors = eigenpairs(self.moment)
        # Off Ritz vectors, as on a stream, rounding in the weakest directions spreads.
        floor = (1e-10 if self.space is None else 1e-22) * self.variance
        return (vectors / np.maximum(values, floor or 1.0)) @ vectors.T

    def scaled_gradient(self, point: Point, sums: Image) -> Tangent:
        # A full step of 1 leads to the span of C U, whatever the scale of the columns.
        # At a snapshot this is tangent. Elsewhere `move` projects it: see `translate`.
        scaled = sums.total @ (self._metric / -sums.weight)
        scaled += point.basis
        return Tangent(scaled, NOTHING)

    def translate(self, xi: Tangent, source: Point, target: Point) -> Tangent:
        # The spare directions keep moving. Through the two projections, parallel
        # translation would turn that into noise in the wanted ones, which never dies
        # down. So scaled gradients are combined first, and projected once.
        return xi if self.precondition else super().translate(xi, source, target)

    def move(self, point: Point, xi: Tangent) -> Point:
        if self.precondition:
            xi = Tangent(geometry.project(point.basis, xi.turn), NOTHING)
        return super().move(point, xi)

    def curvature(self, snapshot: Snapshot) -> float:
        # Far from the solution, C U tells more of the top eigenvalue than U' C U does.
        image = snapshot.sums.total / snapshot.sums.weight / (self.variance or 1.0)
        seen = np.linalg.eigvalsh(snapshot.point.basis.T @ image)[-1]
        top = np.linalg.eigvalsh(image.T @ image)[-1] / seen if seen > 0 else 1.0
        return float(max(top * self.variance, np.linalg.eigvalsh(self.moment)[-1])) or 1.0

    def turn(self, point: Point, block: Block, step: float) -> Point:
        Ut = point.basis.T.copy()
        metric = self._metric if self.precondition else np.eye(len(Ut))
        for tile in block.tiles(block.shape[1]):
            X, rows = dense_rows(tile)
            work = np.empty((2, len(Ut)))
            _turn_rows(X[rows] - self.mean, Ut, metric, step, self.precondition, *work)
        return Point(geometry.orthonormalize(Ut.T), NOTHING)

    def expect(self, block: Block, point: Point, share: float) -> tuple[Self, Point]:
        columns, n_rows = full_columns(block), block.shape[0]
        gap = columns.mean - self.mean
        moved = share * gap * self.centered
        fresh = columns.scatter.sum() / n_rows + np.square(gap - moved).sum()
        variance = (1 - share) * (self.variance + moved @ moved) + share * fresh
        seen = point.basis.T @ moved  # The old rows spread wider about the new mean.
        moment, mean = self.moment + np.outer(seen, seen), self.mean + moved
        return replace(self, mean=mean, variance=float(variance), moment=moment), point

    def absorb(self, snapshot: Snapshot, share: float) -> Self:
        fresh = snapshot.point.basis.T @ snapshot.sums.total / snapshot.sums.weight
        return replace(
            self, moment=(1 - share) * self.moment + share * (fresh + fresh.T) / 2
        )

    def adapt(self, snapshot: Snapshot) -> Snapshot:
        """Rotate to Ritz vectors; if preconditioned, to those of the last few snapshots."""
        weight = snapshot.sums.weight
        U, total = snapshot.point.basis, snapshot.sums.total
        if self.precondition and self.space is not None and self.space.weight == weight:
            space = self.space.extend(U, total, self.rank)
        else:
            space = SearchSpace.of(U, total, weight)
        problem = replace(self, moment=np.diag(space.values / weight), space=space)
        k = U.shape[1]
        point, sums = Point(space.basis[:k].T, NOTHING), Image(weight, space.image[:k].T)
        loss = float(self.variance - space.values[: self.rank].sum() / weight) / 2
        return Snapshot(
            problem, point, lambda block: problem.summand(point)(block), sums, loss
        )

    def _residuals(self, snapshot: Snapshot) -> np.ndarray:
        """Return ``|C u - value u|`` for each Ritz vector that is wanted."""
        wanted = snapshot.gradient.turn[:, : self.rank]
        return np.sqrt(np.einsum("jk,jk->k", wanted, wanted))

    def gradient_norm(self, snapshot: Snapshot) -> float:
        if self.space is None:
            return snapshot.gradient.norm()
        return float(np.linalg.norm(self._residuals(snapshot)))

    def resolution(self, snapshot: Snapshot) -> float:
        # Implicit centring blurs each score by the rounding of the mean.
        blur = 1e-14 * float(np.linalg.norm(self.mean))
        return 1e-14 * self.variance + blur * (self.variance**0.5 + blur)

    def converged(self, previous: Snapshot, snapshot: Snapshot) -> bool:
        if not self.variance:
            return True
        # A Ritz vector is off by about residual / gap, and its value by residual^2 / gap.
        values = np.diag(self.moment) / self.variance
        wanted = np.maximum(values[: self.rank], 1e-300)
        residuals = self._residuals(snapshot) / self.variance
        rounding = self.resolution(snapshot) / self.variance
        residuals[residuals <= rounding * np.maximum(np.sqrt(wanted), 1e-10)] = 0
        gaps = np.maximum(wanted - values[-1], 1e-2 * wanted)
        with np.errstate(over="ignore"):
            angles = residuals / gaps
            return bool(angles.max() <= 1e-4 and residuals @ angles <= 2e-10 * wanted.sum())

    @property
    def row_cost(self) -> float:
        per_entry = 0.14 if self.row_length == len(self.mean) else 0.6
        return 20 + per_entry * self.row_length * (len(self.moment) + 4)

    @property
    def batch_size(self) -> int:
        k = len(self.moment)
        step_cost = 1e5 + len(self.mean) * k * (k + 20) / 2
        return int(max(4 * step_cost / self.row_cost, 50 * k))

    @property
    def batch_step(self) -> float:
        return 0.7

    @property
    def warms_up(self) -> bool:
        return True

    def power_steps(self, rows: Rows, point: Point, count: int) -> Point:
        """Multiply the basis by the covariance of `rows`, `count` times over."""
        for _ in range(count):
            image = rows.sum(self.summand(point), self.row_cost).total
            # A trace of the basis fills in where the rows span too few directions.
            trace = 1e-9 * np.abs(image).max() or 1.0
            point = Point(geometry.orthonormalize(image / trace + point.basis), NOTHING)
        return point


def _image(mean: np.ndarray, U: np.ndarray, k: int, block: Block) -> Image:
    # With Z = X U - 1 mean' U, the sum is X' Z - mean 1' Z: X is never centred.
    total, shift, scores_sum = padded_zeros(*U.shape), mean @ U, np.zeros(U.shape[1])
    if sparse.issparse(block.data):
        for tile in block.tiles(k):
            cells = read_tile(tile.data, tile.index, np.zeros(len(U)))
            scores = cells.times(U)
            scores -= shift
            cells.add_transposed_times(scores, total)
            scores_sum += scores.sum(axis=0)
    else:
        for tile in dense_tiles(block, k):
            scores = padded_zeros(tile.shape[0], k)
            add_gram_times(*dense_rows(tile), U, shift, scores, total)
            scores_sum += scores.sum(axis=0)
    centring = mean[:, None] * scores_sum[:k]
    return Image(block.shape[0], np.subtract(total[:, :k], centring, out=centring))


@kernel
def _turn_rows(
    X: np.ndarray,
    Ut: np.ndarray,
    metric: np.ndarray,
    step: float,
    greedy: bool,
    scores: np.ndarray,
    weights: np.ndarray,
) -> None:
    for x in X:
        for k in range(len(Ut)):
            total = 0.0
            for j in range(len(x)):
                total += Ut[k, j] * x[j]
            scores[k] = total
        leverage = 0.0
        for p in range(len(Ut)):
            weights[p] = 0.0
            for q in range(len(Ut)):
                weights[p] += metric[p, q] * scores[q]
            leverage += weights[p] * scores[p]
        for k in range(len(Ut)):
            weights[k] *= damp(step, leverage) if greedy else step
        rotate(Ut, x, weights, greedy)
