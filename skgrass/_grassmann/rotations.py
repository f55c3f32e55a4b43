"""GROUSE's rank-one turn of a basis, at a cost that follows the entries of the row.

A turn changes every row of `U`, but only by a small matrix on the right, and by a multiple
of the sparse vector that it turns towards. So the basis is held as ``U = tall @ small``.
"""

from typing import NamedTuple, Self

import numpy as np

from .._linalg.jit import inner_kernel
from .._linalg.vectors import add, dot, times

_MOST_STRETCH = (
    1e4  # of the squared entries of the inverse, summed. More would lose digits.
)


class TurningBasis(NamedTuple):
    tall: np.ndarray  # (any, r)
    small: np.ndarray  # (r, r)
    inverse: np.ndarray  # of `small`
    scratch: np.ndarray  # (3, r)

    @classmethod
    def of(cls, U: np.ndarray) -> Self:
        rank = U.shape[1]
        return cls(np.array(U, order="C"), np.eye(rank), np.eye(rank), np.empty((3, rank)))

    def product(self) -> np.ndarray:
        return self.tall @ self.small


@inner_kernel
def rotate(
    basis: TurningBasis,
    indices: np.ndarray,
    values: np.ndarray,
    squares: float,
    inside: np.ndarray,
    weights: np.ndarray,
    greedy: bool,
) -> None:
    """Move along ``xi = (I - U U') p weights'``, for the vector `p` with these entries.

    `squares` is ``p'p`` and `inside` is ``U'p``. The direction ``U weights`` turns towards
    `p`, by the angle ``|xi|`` as in the exponential map, or by ``arctan|xi|`` if `greedy`.
    """
    tall, small, inverse, scratch = basis
    bend = scratch[0]
    change = scratch[1]
    size = dot(weights, weights)
    length = np.sqrt(max(squares - dot(inside, inside), 1e-32 * squares) * size)
    if not 0 < length < np.inf:
        return
    angle = np.arctan(length) if greedy else length

    # U becomes U (I + bend weights') + gain p weights'.
    gain = np.sin(angle) / length
    versine = 2 * np.sin(angle / 2) ** 2
    for k in range(len(bend)):
        bend[k] = -versine / size * weights[k] - gain * inside[k]
    for k in range(len(bend)):
        add(small[k], dot(small[k], bend), weights)

    # This is the formula of Sherman and Morrison.
    times(weights, inverse, change)
    determinant = 1 + dot(weights, bend)
    stretch = 0.0
    for k in range(len(bend)):
        add(inverse[k], -bend[k] / determinant, change)
        stretch += dot(inverse[k], inverse[k])
    if not stretch < _MOST_STRETCH:
        _multiply_out(basis)

    times(weights, inverse, change)
    for t in range(len(indices)):
        add(tall[indices[t]], gain * values[t], change)


@inner_kernel
def _multiply_out(basis: TurningBasis) -> None:
    tall, small, inverse, scratch = basis
    row = scratch[2]
    for j in range(len(tall)):
        times(tall[j], small, row)
        for k in range(len(row)):
            tall[j, k] = row[k]
    for k in range(len(row)):
        for q in range(len(row)):
            small[k, q] = inverse[k, q] = k == q


@inner_kernel
def damp(step: float, leverage: float) -> float:
    """Return the gain of an implicit step: `step` if small, and never past the row.

    As `step` grows, the turn tends to the greedy one that fits the row exactly.
    """
    return step / (1 + step * leverage)
