"""Products with a matrix that has a row for each column of X, on all threads.

The arithmetic has the type of that matrix, and goes slice by slice. So a float32 one is
never copied whole, and its sums are added up in float64.
"""

import numpy as np

from ..._grassmann import geometry
from ..._rows.threads import in_slices

_LEAST_RATIO = 1e-3  # of squared singular values. Below it, one pass leaves much rounding,
_LOST_RATIO = 1e-10  # and below this, ``Y' Y`` has lost the smallest directions.


def times(tall: np.ndarray, small: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Return ``tall @ small`` in Fortran order, for long inner loops in NumPy."""
    if out is None:
        out = np.empty((len(tall), small.shape[1]), tall.dtype, order="F")
    small = small.astype(tall.dtype)
    in_slices(
        lambda j: np.matmul(small.T, tall[j].T, out=out[j].T), len(tall), small.size / 8
    )
    return out


def in_fortran_order(tall: np.ndarray) -> np.ndarray:
    """Return a copy. BLAS transposes several times as fast as NumPy does."""
    return times(tall, np.eye(tall.shape[1]))


def difference(A: np.ndarray, a: np.ndarray, B: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return ``A @ a - B @ b`` in C order and the type of `A`, for tall `A` and `B`."""
    out = np.empty((len(A), a.shape[1]), A.dtype)
    a = a.astype(A.dtype)
    in_slices(lambda j: np.subtract(A[j] @ a, B[j] @ b, out=out[j]), len(A), a.size / 4)
    return out


def transposed_times(tall: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return ``tall.T @ other``."""

    def part(j: slice) -> np.ndarray:
        return tall[j].T @ other[j].astype(tall.dtype, copy=False)

    parts = in_slices(part, len(tall), tall.shape[1] * other.shape[1] / 8)
    return np.sum(parts, axis=0, dtype=np.float64)


def polar(Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``U = orthonormalize(Y)`` and ``U' Y``. `Y` may be overwritten."""
    squares, V = np.linalg.eigh(transposed_times(Y, Y))
    if not squares[0] > _LOST_RATIO * squares[-1]:
        U = geometry.orthonormalize(Y)
        return U, U.T @ Y
    roots = np.sqrt(squares)
    U = times(Y, (V / roots) @ V.T, out=Y)
    overlap = (V * roots) @ V.T
    if squares[0] > _LEAST_RATIO * squares[-1]:
        return U, overlap
    U, rest = polar(U)
    return U, rest @ overlap


def design_sums(
    features: np.ndarray, targets: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sum ``f target'`` and ``weight f f'``, for ``f = (1, features)``."""
    width = 1 + features.shape[1]

    def part(j: slice) -> np.ndarray:
        f = np.empty((len(features[j]), width), targets.dtype)
        f[:, 0] = 1
        f[:, 1:] = features[j]
        cross = f.T @ targets[j].astype(f.dtype, copy=False)
        f *= np.sqrt(weights[j, None], dtype=f.dtype)
        return np.hstack([cross, f.T @ f])

    parts = in_slices(part, len(features), width * (width + targets.shape[1]) / 8)
    sums = np.sum(parts, axis=0, dtype=np.float64)
    return sums[:, :-width], sums[:, -width:]
