"""Principal components: equation (4) of the paper.

    f_n(U) = 1/2 |x_n - U U' x_n|^2,      grad f(U) = -(I - U U') C U

for centred rows `x_n` with covariance `C`, which is never formed. The basis may have
more columns than the `rank` that is wanted. The spare ones widen the spectral gap
that sets the rate of convergence, and count in neither the loss nor the gradient norm.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._grassmann import geometry
from .._grassmann.point import EMPTY, Point, Tangent
from .._grassmann.problem import Objective
from .._rows import Block
from .kernels import Image, grouse_rows, image_of


@dataclass(frozen=True, kw_only=True, eq=False)
class PrincipalComponents(Objective[Image]):
    rank: int
    centered: bool
    mean: np.ndarray  # (d,)
    variance: float  # the trace of C
    row_length: float  # entries stored in a row
    moment: np.ndarray  # (k, k) U' C U; at a snapshot, the Ritz values on a diagonal
    float32_rows: bool = False  # whether the rows being fitted are dense float32

    @property
    def width(self) -> int:
        """The number of directions that the basis carries, the spare ones too."""
        return len(self.moment)

    @property
    def uses_float32(self) -> bool:
        """Whether float32 arithmetic is exact enough.

        It is unless a wanted variance, or all that lies outside the components, is dwarfed.
        """
        values = np.diag(self.moment)
        largest = values[0] + self.mean @ self.mean
        remainder = 2 * self.ritz_loss
        limit = min(300 * values[self.rank - 1], 1e5 * remainder, 1e20)
        return bool(self.float32_rows and 1e-20 < largest < limit)

    @property
    def ritz_loss(self) -> float:
        """The loss at the vectors whose Ritz values `moment` holds."""
        return float(self.variance - np.diag(self.moment)[: self.rank].sum()) / 2

    def summand(self, point: Point) -> Callable[[Block], Image]:
        dtype = np.float32 if self.uses_float32 else np.float64
        return image_of(point.basis, self.mean, dtype)

    def loss(self, point: Point, sums: Image) -> float:
        captured = np.linalg.eigvalsh(point.basis.T @ sums.total)[-self.rank :].sum()
        return float(self.variance - captured / sums.weight) / 2

    def gradient(self, point: Point, sums: Image) -> Tangent:
        return Tangent(geometry.project(point.basis, sums.total) / -sums.weight, EMPTY)

    def curvature(self, point: Point, sums: Image) -> float:
        # Far from the solution, C U tells more of the top eigenvalue than U' C U does.
        image = sums.total / sums.weight / (self.variance or 1.0)
        rayleigh = np.linalg.eigvalsh(point.basis.T @ image)[-1]
        top = np.linalg.eigvalsh(image.T @ image)[-1] / rayleigh if rayleigh > 0 else 1.0
        return float(max(top * self.variance, np.linalg.eigvalsh(self.moment)[-1])) or 1.0

    def grouse_update(self, point: Point, block: Block, step: float) -> Point:
        scaling = np.eye(self.width)
        return grouse_rows(self.mean, point, block, scaling, step, greedy=False)
