"""The missing cells of Gaussian rows, given the observed ones.

With the precision matrix `P`, the missing cells `m` of a centred row have the covariance
``C = inv(P_mm)`` and the mean ``-C P_mo x_o``. So a row's time grows with the cube of
its number of holes.
"""

from typing import NamedTuple

import numpy as np

from ...._core.for_jobs import kernel


class Conditionals(NamedTuple):
    filled: np.ndarray  # (n, d) the rows, with the means in their holes
    band: np.ndarray  # (n, d, width) ``C[j, j + k]`` of each row
    covariance: np.ndarray  # (d, d) the sum of C over the rows
    log_det: float  # of P_mm, summed over the rows


def conditionals(Z: np.ndarray, precision: np.ndarray, width: int = 0) -> Conditionals:
    """Condition the centred rows `Z`, which have NaN in their holes."""
    n, d = Z.shape
    filled = np.array(Z, dtype=np.float64, order="C")
    band = np.zeros((n, d, width))
    covariance = np.zeros((d, d))
    holes = np.empty(d, np.uint64)
    gradient = np.empty(d)
    pivot_row = np.empty(d)
    work = np.empty(d * d)
    P = np.ascontiguousarray(precision)
    log_det = _condition(filled, P, band, covariance, holes, gradient, pivot_row, work)
    return Conditionals(filled, band, covariance, log_det)


@kernel
def _condition(
    Z: np.ndarray,
    P: np.ndarray,
    band: np.ndarray,
    total: np.ndarray,
    holes: np.ndarray,
    gradient: np.ndarray,
    pivot_row: np.ndarray,
    work: np.ndarray,
) -> float:
    d, width = band.shape[1:]
    log_det = 0.0
    for n in range(len(Z)):
        z = Z[n]
        m = 0
        for j in range(d):
            if np.isnan(z[j]):
                holes[m] = j
                z[j] = 0.0
                m += 1
        for a in range(m):  # gradient = P_mo x_o, and work = P_mm
            dot = 0.0
            for j in range(d):
                dot += P[holes[a], j] * z[j]
            gradient[a] = dot
            for b in range(m):
                work[np.uint64(a * m + b)] = P[holes[a], holes[b]]
        for k in range(m):  # Gauss-Jordan elimination turns `work` into C.
            pivot = work[k * m + k]
            log_det += np.log(pivot)
            work[k * m + k] = 1.0
            inverse = 1 / pivot
            for b in range(m):
                pivot_row[b] = work[np.uint64(k * m + b)] * inverse
            for a in range(m):
                factor = work[a * m + k]
                work[a * m + k] = 0.0
                for b in range(m):
                    work[np.uint64(a * m + b)] -= factor * pivot_row[b]
            for b in range(m):
                work[np.uint64(k * m + b)] = pivot_row[b]
        for a in range(m):
            mean = 0.0
            for b in range(m):
                mean -= work[np.uint64(a * m + b)] * gradient[b]
                total[holes[a], holes[b]] += work[np.uint64(a * m + b)]
            z[holes[a]] = mean
            for b in range(a, min(m, a + width)):
                if holes[b] - holes[a] < width:
                    band[n, holes[a], holes[b] - holes[a]] = work[a * m + b]
    return log_det
