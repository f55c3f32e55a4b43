"""Principal components: equation (4) of the paper.

    f_n(U) = 1/2 |x_n - U U' x_n|^2,      grad f(U) = -(I - U U') C U

for centred rows `x_n` with covariance `C`, which is never formed. The basis may have
more columns than the `rank` that is wanted. The spare ones widen the spectral gap
that sets the rate of convergence, and count in neither the loss nor the gradient norm.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..._blocks import Block
from ..._grassmann import geometry
from ..._grassmann.objective import Objective
from ..._grassmann.point import NOTHING, Point, Tangent
from ..._grassmann.problem import Problem, Snapshot
from ..._grassmann.rows import Sums
from ..._kernels.dense import add_gram_times
from ..._kernels.simd import padded, padded_zeros
from ..._kernels.sparse import read_tile
from ..columns import dense_rows, dense_tiles
from .ritz import SearchSpace
from .turns import turn_rows


@dataclass(eq=False)
class Image(Sums):
    total: np.ndarray  # (d, k) the sum of x_n x_n' U


@dataclass(frozen=True, kw_only=True, eq=False)
class PrincipalComponents(Objective):
    rank: int
    centered: bool
    mean: np.ndarray  # (d,)
    variance: float  # the trace of C
    row_length: float  # entries stored in a row
    moment: np.ndarray  # (k, k) U' C U; at a snapshot, the Ritz values on a diagonal

    def summand(self, point: Point) -> Callable[[Block], Image]:
        return partial(_image, self.mean, padded(point.basis), point.basis.shape[1])

    def loss(self, point: Point, sums: Image) -> float:
        captured = np.linalg.eigvalsh(point.basis.T @ sums.total)[-self.rank :].sum()
        return float(self.variance - captured / sums.weight) / 2

    def gradient(self, point: Point, sums: Image) -> Tangent:
        return Tangent(geometry.project(point.basis, sums.total) / -sums.weight, NOTHING)

    def curvature(self, snapshot: Snapshot) -> float:
        # Far from the solution, C U tells more of the top eigenvalue than U' C U does.
        image = snapshot.sums.total / snapshot.sums.weight / (self.variance or 1.0)
        seen = np.linalg.eigvalsh(snapshot.point.basis.T @ image)[-1]
        top = np.linalg.eigvalsh(image.T @ image)[-1] / seen if seen > 0 else 1.0
        return float(max(top * self.variance, np.linalg.eigvalsh(self.moment)[-1])) or 1.0

    def turn(self, point: Point, block: Block, step: float) -> Point:
        return turn_rows(self.mean, point, block, np.eye(len(self.moment)), step, False)

    def refit(self, snapshot: Snapshot) -> Snapshot:
        """Turn the basis within its span, to the Ritz vectors."""
        sums = snapshot.sums
        space = SearchSpace.of(snapshot.point.basis, sums.total, sums.weight)
        return self.at_ritz_vectors(snapshot.problem, space)

    def at_ritz_vectors(self, problem: Problem, space: SearchSpace) -> Snapshot:
        """Return the snapshot at the best subspace of `space`. It takes no pass."""
        k, weight = len(space.values), space.weight
        objective = replace(self, moment=np.diag(space.values / weight))
        point, sums = Point(space.basis[:k].T, NOTHING), Image(weight, space.image[:k].T)
        return Snapshot(
            replace(problem, objective=objective),
            point,
            lambda block: objective.summand(point)(block),
            sums,
            float(self.variance - space.values[: self.rank].sum() / weight) / 2,
        )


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
