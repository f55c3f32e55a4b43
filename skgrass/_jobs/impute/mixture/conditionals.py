"""The missing cells of Gaussian rows, given the observed ones, for several Gaussians.

With the precision matrix `P`, the missing cells `m` of a centred row have the covariance
``C = inv(P_mm)`` and the mean ``-C P_mo x_o``. So a row's time grows with the cube of
its number of holes.
"""

from typing import NamedTuple

import numpy as np

from ...._core.for_jobs import kernel


class Conditionals(NamedTuple):
    filled: np.ndarray  # (K, n, d) the centred rows, with the means in their holes
    blocks: np.ndarray  # (K, any) the flat C of each row, one after another
    log_dets: np.ndarray  # (K, n) of P_mm


def conditionals(Z: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> Conditionals:
    """Condition the rows `Z`, which have NaN in their holes."""
    d = Z.shape[1]
    filled = np.subtract(Z, means[:, None], order="C")
    blocks = np.empty((len(means), np.sum(np.isnan(Z).sum(axis=1) ** 2)))
    log_dets = np.zeros((len(means), len(Z)))
    scratch = np.empty(d, np.uint64), np.empty(d), np.empty(d)
    _condition(filled, np.ascontiguousarray(precisions), blocks, log_dets, *scratch)
    return Conditionals(filled, blocks, log_dets)


def summed_covariances(
    missing: np.ndarray, blocks: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return (K, d, d): the sums of the rows' `C`, with (K, n) weights."""
    d = missing.shape[1]
    total = np.zeros((len(blocks), d, d))
    _add_blocks(
        np.ascontiguousarray(missing), blocks, weights, total, np.empty(d, np.uint64)
    )
    return total


@kernel
def _condition(
    filled: np.ndarray,
    precisions: np.ndarray,
    blocks: np.ndarray,
    log_dets: np.ndarray,
    holes: np.ndarray,
    gradient: np.ndarray,
    pivot_row: np.ndarray,
) -> None:
    d = len(holes)
    for component in range(len(filled)):
        P = precisions[component]
        start = 0
        for n in range(filled.shape[1]):
            z = filled[component, n]
            m = 0
            for j in range(d):
                if np.isnan(z[j]):
                    holes[m] = j
                    z[j] = 0.0
                    m += 1
            C = blocks[component, start : start + m * m]
            start += m * m
            for a in range(m):  # gradient = P_mo x_o, and C = P_mm
                dot = 0.0
                for j in range(d):
                    dot += P[holes[a], j] * z[j]
                gradient[a] = dot
                for b in range(m):
                    C[np.uint64(a * m + b)] = P[holes[a], holes[b]]
            for k in range(m):  # Gauss-Jordan elimination inverts C in place.
                pivot = C[k * m + k]
                log_dets[component, n] += np.log(pivot)
                C[k * m + k] = 1.0
                inverse = 1 / pivot
                for b in range(m):
                    pivot_row[b] = C[np.uint64(k * m + b)] * inverse
                for a in range(m):
                    factor = C[a * m + k]
                    C[a * m + k] = 0.0
                    for b in range(m):
                        C[np.uint64(a * m + b)] -= factor * pivot_row[b]
                for b in range(m):
                    C[np.uint64(k * m + b)] = pivot_row[b]
            for a in range(m):
                mean = 0.0
                for b in range(m):
                    mean -= C[np.uint64(a * m + b)] * gradient[b]
                z[holes[a]] = mean


@kernel
def _add_blocks(
    missing: np.ndarray,
    blocks: np.ndarray,
    weights: np.ndarray,
    total: np.ndarray,
    holes: np.ndarray,
) -> None:
    start = 0
    for n in range(len(missing)):
        m = 0
        for j in range(len(holes)):
            if missing[n, j]:
                holes[m] = j
                m += 1
        for component in range(len(blocks)):
            weight = weights[component, n]
            C = blocks[component, start : start + m * m]
            for a in range(m):
                row = total[component, holes[a]]
                for b in range(m):
                    row[holes[b]] += weight * C[np.uint64(a * m + b)]
        start += m * m
