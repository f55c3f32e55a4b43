"""The space that solvers search: a subspace, and plain numbers that go with it.

Completion has such numbers, the column offsets among them. In every other problem
`flat` is empty, and this module is `geometry` under other names.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._kernels.jit import kernel
from . import geometry

EMPTY = np.empty(0)

# The same formulas without NumPy's overhead. That repays the seconds of compiling only
# over the paper's many thousand small steps.
_exp, _translate = (kernel(f, allocates=True) for f in (geometry.exp, geometry.translate))


@dataclass(slots=True, eq=False)
class Tangent:
    horizontal: np.ndarray  # (d, r), tangent to the Grassmann manifold
    euclidean: np.ndarray

    def __add__(self, other: "Tangent") -> "Tangent":
        return Tangent(self.horizontal + other.horizontal, self.euclidean + other.euclidean)

    def __sub__(self, other: "Tangent") -> "Tangent":
        return Tangent(self.horizontal - other.horizontal, self.euclidean - other.euclidean)

    def __mul__(self, factor: float) -> "Tangent":
        return Tangent(self.horizontal * factor, self.euclidean * factor)

    def dot(self, other: "Tangent") -> float:
        return float(
            np.vdot(self.horizontal, other.horizontal)
            + np.vdot(self.euclidean, other.euclidean)
        )

    def norm(self) -> float:
        return self.dot(self) ** 0.5


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    basis: np.ndarray  # (d, r), orthonormal columns
    euclidean: np.ndarray

    @property
    def bounded(self) -> bool:
        """Whether this is a sane model of standardised values."""
        return bool(
            np.isfinite(self.basis.sum()) and np.abs(self.euclidean).max(initial=0) < 1e8
        )

    def exp(self, xi: Tangent, compiled: bool = False) -> "Point":
        Y = (
            _exp(*_ordered(self.basis, xi.horizontal))
            if compiled
            else geometry.exp(self.basis, xi.horizontal)
        )
        if abs(np.vdot(Y, Y) - Y.shape[1]) > 1e-12:  # A wild step loses more than rounding.
            Y = geometry.orthonormalize(Y)
        return Point(Y, self.euclidean + xi.euclidean)

    def retract(self, xi: Tangent) -> "Point":
        return Point(
            geometry.retract(self.basis, xi.horizontal), self.euclidean + xi.euclidean
        )

    def log(self, other: "Point") -> Tangent:
        return Tangent(
            geometry.log(self.basis, other.basis), other.euclidean - self.euclidean
        )

    def translate(self, xi: Tangent, to: "Point", compiled: bool = False) -> Tangent:
        arrays = self.basis, to.basis, xi.horizontal
        turn = _translate(*_ordered(*arrays)) if compiled else geometry.translate(*arrays)
        return Tangent(turn, xi.euclidean)


def _ordered(*arrays: np.ndarray) -> Iterator[np.ndarray]:
    return map(np.ascontiguousarray, arrays)
