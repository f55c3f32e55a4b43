"""An inverse Hessian from the last few snapshots, by the L-BFGS recursion.

Among widely spread subspaces the Karcher loss is nearly flat, and unit steps need
thousands of passes. Successive bases are aligned, so projection serves as transport.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._grassmann.geometry import project

_PAIRS = 12
_LONGEST = 1e3


@dataclass(frozen=True, eq=False)
class Secants:
    basis: np.ndarray
    gradient: np.ndarray
    pairs: tuple[tuple[np.ndarray, np.ndarray, float], ...] = ()  # move, change, their dot
    scale: float = 1.0  # the Barzilai-Borwein step

    def extend(self, basis: np.ndarray, gradient: np.ndarray) -> "Secants":
        move = project(basis, basis - self.basis)
        change = gradient - project(basis, self.gradient)
        bend = float(np.vdot(move, change))
        moved = replace(self, basis=basis, gradient=gradient)
        if bend <= np.vdot(move, move) / _LONGEST:  # No curvature seen: reach further.
            return replace(moved, pairs=(), scale=min(2 * self.scale, _LONGEST))
        pairs = (*self.pairs[1 - _PAIRS :], (move, change, bend))
        return replace(moved, pairs=pairs, scale=max(bend / np.vdot(change, change), 1.0))

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        out, weights = gradient.copy(), []
        for move, change, bend in reversed(self.pairs):
            weights.append(np.vdot(move, out) / bend)
            out -= weights[-1] * change
        out *= self.scale
        for move, change, bend in self.pairs:
            out += (weights.pop() - np.vdot(change, out) / bend) * move
        return out
