"""The space that solvers search: the Grassmann manifold, times a Euclidean space.

Completion has Euclidean parameters, the column offsets among them. In every other problem
that part is `EMPTY`, and this module is `geometry` under other names.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._linalg.jit import kernel
from . import geometry

EMPTY = np.empty(0)

# These are the same formulas without NumPy's overhead. That repays the seconds of compiling
# only over the paper's many thousand small steps.
_compiled_exp = kernel(geometry.exp, allocates=True)
_compiled_translate = kernel(geometry.translate, allocates=True)


@dataclass(slots=True, eq=False)
class Tangent:
    horizontal: np.ndarray  # (d, r), orthogonal to the basis
    euclidean: np.ndarray

    def __add__(self, other: "Tangent") -> "Tangent":
        return Tangent(self.horizontal + other.horizontal, self.euclidean + other.euclidean)

    def __sub__(self, other: "Tangent") -> "Tangent":
        return Tangent(self.horizontal - other.horizontal, self.euclidean - other.euclidean)

    def __mul__(self, factor: float) -> "Tangent":
        return Tangent(self.horizontal * factor, self.euclidean * factor)

    def dot(self, other: "Tangent") -> float:
        horizontal = np.vdot(self.horizontal, other.horizontal)
        return float(horizontal + np.vdot(self.euclidean, other.euclidean))

    def norm(self) -> float:
        return self.dot(self) ** 0.5


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    basis: np.ndarray  # (d, r), orthonormal columns
    euclidean: np.ndarray

    @property
    def bounded(self) -> bool:
        """Whether this can still be a model of standardised values, or has diverged."""
        largest = np.abs(self.euclidean).max(initial=0)
        return bool(np.isfinite(self.basis.sum()) and largest < 1e8)

    def exp(self, xi: Tangent, compiled: bool = False) -> "Point":
        if compiled:
            Y = _compiled_exp(*_contiguous(self.basis, xi.horizontal))
        else:
            Y = geometry.exp(self.basis, xi.horizontal)
        # After a huge step the basis is further from orthonormal than rounding explains.
        if abs(np.vdot(Y, Y) - Y.shape[1]) > 1e-12:
            Y = geometry.orthonormalize(Y)
        return Point(Y, self.euclidean + xi.euclidean)

    def retract(self, xi: Tangent) -> "Point":
        basis = geometry.retract(self.basis, xi.horizontal)
        return Point(basis, self.euclidean + xi.euclidean)

    def log(self, other: "Point") -> Tangent:
        horizontal = geometry.log(self.basis, other.basis)
        return Tangent(horizontal, other.euclidean - self.euclidean)

    def translate(self, xi: Tangent, to: "Point", compiled: bool = False) -> Tangent:
        if compiled:
            horizontal = _compiled_translate(
                *_contiguous(self.basis, to.basis, xi.horizontal)
            )
        else:
            horizontal = geometry.translate(self.basis, to.basis, xi.horizontal)
        return Tangent(horizontal, xi.euclidean)


def _contiguous(*arrays: np.ndarray) -> Iterator[np.ndarray]:
    return map(np.ascontiguousarray, arrays)
