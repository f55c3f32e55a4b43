"""Rayleigh-Ritz over the last few snapshots of PCA.

The sums at a snapshot are ``C U``, which is linear in `U`. So the best subspace within
the span of several snapshots, and its exact sums, cost no pass over the rows. As in
LOBPCG (Knyazev, 2001), the space keeps the Ritz vectors and their last move.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

# A vector that moves less than this has converged, and rounding sets the direction of its
# move. In the search space, that direction would steer the spare vectors, from which a
# stream goes on.
_SHORTEST_MOVE = 2e-7


def eigenpairs(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Decompose a covariance, largest value first, with small values accurate too.

    `eigh` is exact only relative to the largest value. Where that is not enough, the
    Jacobi SVD takes over, whose accuracy does not depend on the scale of each row.
    """
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= 1e-5 * values[-1] or not values[-1] > 0:
        return values[::-1], vectors[:, ::-1]
    values, _, vectors, work, _, failed = lapack.dgejsv(matrix, joba=2)
    if failed:
        raise np.linalg.LinAlgError("The Jacobi SVD did not converge.")
    return values * (work[0] / work[1]), vectors


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """Vectors are rows here, so that each block of them is contiguous."""

    weight: float  # the number of rows that C sums over
    basis: np.ndarray  # (k or up to 2k, d) the Ritz vectors, then their last move
    image: np.ndarray  # basis C
    values: np.ndarray  # (k,) the Ritz values

    @classmethod
    def of(cls, U: np.ndarray, image: np.ndarray, weight: float) -> Self:
        values, V = eigenpairs(_symmetric(U.T @ image))
        return cls(weight, V.T @ U.T, V.T @ image.T, values)

    def extend(self, U: np.ndarray, image: np.ndarray, rank: int) -> "SearchSpace":
        """Return the best of a new snapshot and this space, for the top `rank` vectors."""
        k = len(self.values)
        S, CS = np.empty((2, k + len(self.basis), len(U)))
        S[:k] = U.T
        CS[:k] = image.T
        CS[k:] = self.image
        # The old vectors nearly equal the new ones, so S holds only their part outside the
        # span of U. The image of that part is `difference @ CS`, which is never formed.
        overlap = self.basis @ U
        np.matmul(overlap, S[:k], out=S[k:])
        np.subtract(self.basis, S[k:], out=S[k:])
        difference = np.eye(len(S))
        difference[k:, :k] = -overlap
        gram = S @ S.T
        inner = S @ CS.T @ difference.T

        # The image of a short difference is partly rounding, which shows as asymmetry. Such
        # vectors are left out.
        lengths = np.sqrt(np.maximum(np.diag(gram), 1e-24))
        noise = np.median(np.abs(inner - inner.T) / np.outer(lengths, lengths), axis=0)
        reliable = (lengths > _SHORTEST_MOVE) & (noise < 1e-6 * self.values[rank - 1])
        reliable[:k] = False
        inner[:k] = inner[:, :k].T
        T = _orthonormal_combinations(gram, k, np.diag(1 / lengths)[:, reliable])
        values, V = eigenpairs(_symmetric(T.T @ inner @ T))

        # The move is the part of the old Ritz vectors that the new ones leave out.
        before = T.T @ gram @ np.vstack([overlap[:k].T, np.eye(len(self.basis), k)])
        move = V[:, k:] @ np.linalg.qr(V[:, k:].T @ before)[0]
        kept = (T @ np.hstack([V[:, :k], move])).T
        return SearchSpace(self.weight, kept @ S, kept @ difference @ CS, values[:k])


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def _orthonormal_combinations(gram: np.ndarray, k: int, others: np.ndarray) -> np.ndarray:
    """Complete `k` orthonormal vectors from the unit combinations `others`."""
    others[:k] = -gram[:k] @ others
    squares, V = np.linalg.eigh(others.T @ gram @ others)
    independent = squares > 1e-5
    others = others @ (V[:, independent] / np.sqrt(squares[independent]))
    return np.hstack([np.eye(len(gram), k), others])
