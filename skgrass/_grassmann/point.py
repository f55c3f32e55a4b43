"""The space that solvers search: a subspace, and plain numbers that go with it.

Completion has such numbers, the column offsets among them. In every other problem
`flat` is empty, and this module is `geometry` under other names.
"""

from dataclasses import dataclass

import numpy as np

from . import geometry

NOTHING = np.empty(0)


@dataclass(slots=True, eq=False)
class Tangent:
    turn: np.ndarray  # (d, r), tangent to the Grassmann manifold
    flat: np.ndarray

    def __add__(self, other: "Tangent") -> "Tangent":
        return Tangent(self.turn + other.turn, self.flat + other.flat)

    def __sub__(self, other: "Tangent") -> "Tangent":
        return Tangent(self.turn - other.turn, self.flat - other.flat)

    def __mul__(self, factor: float) -> "Tangent":
        return Tangent(self.turn * factor, self.flat * factor)

    def dot(self, other: "Tangent") -> float:
        return float(np.vdot(self.turn, other.turn) + np.vdot(self.flat, other.flat))

    def norm(self) -> float:
        return self.dot(self) ** 0.5


@dataclass(slots=True, eq=False)
class Point:
    basis: np.ndarray  # (d, r), orthonormal columns
    flat: np.ndarray

    def exp(self, xi: Tangent) -> "Point":
        Y = geometry.exp(self.basis, xi.turn)
        # Rounding would pile up over many steps. So near to orthonormal, one Newton
        # step towards the polar factor removes it.
        excess = Y.T @ Y
        excess.ravel()[:: len(excess) + 1] -= 1
        if np.vdot(excess, excess) > 1e-16:
            return Point(geometry.orthonormalize(Y), self.flat + xi.flat)
        Y -= Y @ (0.5 * excess)
        return Point(Y, self.flat + xi.flat)

    def retract(self, xi: Tangent) -> "Point":
        return Point(geometry.retract(self.basis, xi.turn), self.flat + xi.flat)

    def log(self, other: "Point") -> Tangent:
        return Tangent(geometry.log(self.basis, other.basis), other.flat - self.flat)

    def translate(self, xi: Tangent, to: "Point") -> Tangent:
        return Tangent(geometry.translate(self.basis, to.basis, xi.turn), xi.flat)
