"""Factorisations of many small matrices, where a LAPACK call for each costs too much."""

import numpy as np

from .._linalg.jit import kernel
from .._linalg.simd import LANES, copysign, load, padded_zeros, splat, sqrt, store


def jacobi(M: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rotate the rows of each square matrix ``M[n]`` until they are orthogonal.

    Returns ``J M`` and the rotations `J`. This is the SVD ``M = J' diag(s) P'`` with
    ``J M = diag(s) P'``, found by one-sided Jacobi sweeps, a matrix in each lane.
    """
    n, r = M.shape[:2]
    out = np.empty((n, r, 2 * r))
    _jacobi(np.ascontiguousarray(M), padded_zeros(2 * r * r + 1, 1), out)
    return out[:, :, :r], out[:, :, r:]


@kernel
def _jacobi(M: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    r, skew = M.shape[1], len(work) - 1
    for first in range(0, len(M), LANES):
        for lane in range(LANES):  # Row p of `work` is [M[p], I[p]].
            for p in range(r):
                for k in range(r):
                    work[2 * r * p + k, lane] = M[min(first + lane, len(M) - 1), p, k]
                    work[2 * r * p + r + k, lane] = p == k
        for _ in range(30):
            cosines = splat(0.0)
            for p in range(0, 2 * r * r, 2 * r):
                for q in range(0, p, 2 * r):
                    pp = qq = splat(1e-60)
                    pq = splat(0.0)
                    for k in range(r):
                        x, y = load(work, p + k, 0), load(work, q + k, 0)
                        pp, qq, pq = pp + x * x, qq + y * y, pq + x * y
                    cosines += pq * pq / (pp * qq)
                    half = (qq - pp) * splat(0.5)
                    root = sqrt(half * half + pq * pq + splat(1e-200))
                    tangent = pq / (half + copysign(root, half))
                    c = splat(1.0) / sqrt(splat(1.0) + tangent * tangent)
                    s = c * tangent
                    for k in range(2 * r):
                        x, y = load(work, p + k, 0), load(work, q + k, 0)
                        store(work, p + k, 0, c * x - s * y)
                        store(work, q + k, 0, s * x + c * y)
            store(work, skew, 0, cosines)
            worst = 0.0
            for lane in range(LANES):
                worst = max(worst, work[skew, lane])
            if worst < 1e-20:  # Convergence is quadratic: this sweep removed the rest.
                break
        for lane in range(min(LANES, len(M) - first)):
            for p in range(r):
                for k in range(2 * r):
                    out[first + lane, p, k] = work[2 * r * p + k, lane]


def orthonormal_rows(X: np.ndarray, rows: np.ndarray, rank: int) -> np.ndarray:
    """Read each ``X[rows[n]]`` as a (d, rank) matrix; return (rank, d) orthonormal rows.

    A column that depends on earlier ones becomes zero. NaN or infinity gives NaN.
    """
    out = np.empty((len(rows), rank, X.shape[1] // rank))
    _gram_schmidt(X, rows, 1e-12 if X.dtype == np.float64 else 1e-6, out)
    return out


@kernel
def _gram_schmidt(
    X: np.ndarray, rows: np.ndarray, tolerance: float, out: np.ndarray
) -> None:
    _, rank, d = out.shape
    for n, row in enumerate(rows):
        x, Q = X[row], out[n]
        for k in range(rank):
            q, before = Q[k], 0.0
            for j in range(d):
                q[j] = x[np.uint64(j * rank + k)]
            for j in range(d):
                before += q[j] ** 2
            if not 1e-200 < before < 1e200:  # Rescale, so that the squares are in range.
                largest = 1e-300
                for j in range(d):
                    largest = max(largest, abs(q[j]))
                before = 0.0
                for j in range(d):
                    q[j] /= largest
                    before += q[j] ** 2
            left = before
            for _ in range(2):  # Again only if the first round cancelled much.
                for p in range(k):
                    along = 0.0
                    for j in range(d):
                        along += Q[p, j] * q[j]
                    for j in range(d):
                        q[j] -= along * Q[p, j]
                left = 0.0
                for j in range(d):
                    left += q[j] ** 2
                if left > 0.5 * before:
                    break
            factor = 0.0 if left <= tolerance**2 * before else 1 / np.sqrt(left)
            for j in range(d):
                q[j] *= factor
