"""Rayleigh-Ritz over the last few snapshots of PCA.

The sums at a snapshot are ``C U``, which is linear in `U`. So the best subspace within
the span of several snapshots, and its exact sums, cost no pass over the rows. As in
LOBPCG (Knyazev, 2001), the space keeps the Ritz vectors and their last move.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack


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
    weight: float  # the number of rows that C sums over
    basis: np.ndarray  # (d, m) orthonormal; the Ritz vectors come first
    image: np.ndarray  # C basis
    inner: np.ndarray  # basis' C basis
    values: np.ndarray  # (k,) the Ritz values

    @property
    def vectors(self) -> np.ndarray:
        return np.ascontiguousarray(self.basis[:, : len(self.values)])

    @property
    def images(self) -> np.ndarray:
        return self.image[:, : len(self.values)]

    @classmethod
    def of(cls, U: np.ndarray, image: np.ndarray, weight: float) -> Self:
        values, V = eigenpairs(_symmetric(U.T @ image))
        return cls(weight, U @ V, image @ V, np.diag(values), values)

    def extend(self, U: np.ndarray, image: np.ndarray) -> "SearchSpace":
        """Take in a new snapshot, and keep the best of the wider space."""
        k, m = len(self.values), self.basis.shape[1]
        new, new_image = U, image
        for smallest in (1e-9, 0.5):  # The second round removes the first one's rounding.
            overlap = self.basis.T @ new
            new, new_image = new - self.basis @ overlap, new_image - self.image @ overlap
            whiten = _whitener(new.T @ new, smallest)
            new, new_image = new @ whiten, new_image @ whiten
        # `new_image` is a difference of near equals, so it is trusted as little as can be.
        cross = self.image.T @ new
        inner = np.block([[self.inner, cross], [cross.T, _symmetric(new.T @ new_image)]])
        values, V = eigenpairs(inner)
        move = V[:, k:] @ np.linalg.qr(V[:k, k:].T)[0]
        kept = np.hstack([V[:, :k], move])
        return SearchSpace(
            self.weight,
            self.basis @ kept[:m] + new @ kept[m:],
            self.image @ kept[:m] + new_image @ kept[m:],
            _symmetric(kept.T @ inner @ kept),
            values[:k],
        )


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def _whitener(gram: np.ndarray, smallest: float) -> np.ndarray:
    """Return what makes vectors orthonormal, less those too short or too dependent."""
    lengths = np.sqrt(np.diag(gram))
    unit = np.diag(1 / np.maximum(lengths, smallest))[:, lengths > smallest]
    squares, V = np.linalg.eigh(unit.T @ gram @ unit)
    return unit @ (V[:, squares > 1e-8] / np.sqrt(squares[squares > 1e-8]))
