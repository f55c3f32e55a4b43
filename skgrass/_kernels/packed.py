"""Many small symmetric matrices, each stored as its lower triangle, row after row.

Entry ``(p, q)``, ``q <= p``, stands at ``triangle(p) + q``. So the leading block of a
matrix is a prefix of its triangle, and its last row is a suffix.
"""

from functools import cache

import numpy as np

from .jit import kernel
from .simd import LANES, load, padded_zeros, splat, store


def triangle(order: int) -> int:
    """Return the number of entries in the lower triangle of a matrix of this order."""
    return order * (order + 1) // 2


@cache
def positions(order: int) -> np.ndarray:
    """Return the (order, order) table of each entry's place in the triangle."""
    p, q = np.indices((order, order), dtype=np.uint32)
    high, low = np.maximum(p, q), np.minimum(p, q)
    return high * (high + 1) // 2 + low


def pack(matrix: np.ndarray) -> np.ndarray:
    return matrix[..., np.tri(matrix.shape[-1], dtype=bool)]


def unpack(packed: np.ndarray, order: int) -> np.ndarray:
    return packed[..., positions(order)]


def gaussians(
    precisions: np.ndarray,
    shifts: np.ndarray,
    prior_precision: np.ndarray,
    prior_shift: np.ndarray,
    central: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn Gaussians from natural parameters into moments.

    With ``C = inv(precisions[i] + prior_precision)``, ``a = C (shifts[i] + prior_shift)``
    and ``z = (a, 1)``, row `i` of the three results holds `z`; the triangle of
    ``z z' + C``, or of `C` alone if `central`; and ``log det C``. The first two are padded.
    """
    n, order = len(precisions), len(prior_shift)
    prior = np.concatenate([pack(prior_precision), prior_shift, [0.0]])
    means, moments = padded_zeros(n, order + 1), padded_zeros(n, len(prior))
    pivots, work = (
        np.empty((order, n + -n % LANES)),
        padded_zeros(len(prior) + order + 1, 1),
    )
    _sweep(
        precisions,
        shifts,
        prior,
        positions(order + 1),
        central,
        means,
        moments,
        pivots,
        work,
    )
    return means, moments, -np.log(pivots[:, :n]).sum(axis=0)


@kernel
def _sweep(
    precisions: np.ndarray,
    shifts: np.ndarray,
    prior: np.ndarray,
    at: np.ndarray,
    central: bool,
    means: np.ndarray,
    moments: np.ndarray,
    pivots: np.ndarray,
    work: np.ndarray,
) -> None:
    # Each lane holds one matrix [[A, b], [b', 0]]. Sweeping out the pivots of A
    # (symmetric Gauss-Jordan) leaves -inv(A) in its place and inv(A) b below it.
    order, size = len(at) - 1, len(prior)
    last_row, column = size - order - 1, size
    for first in range(0, len(precisions), LANES):
        for lane in range(LANES):
            i = min(first + lane, len(precisions) - 1)
            for e in range(last_row):
                work[e, lane] = precisions[i, e] + prior[e]
            for p in range(order):
                work[at[order, p], lane] = shifts[i, p] + prior[at[order, p]]
        store(work, size - 1, 0, splat(0.0))

        for k in range(order):
            pivot = load(work, at[k, k], 0)
            store(pivots, k, first, pivot)
            inverse = splat(1.0) / pivot
            for p in range(order + 1):
                store(work, column + p, 0, load(work, at[p, k], 0))
            e = 0
            for p in range(order + 1):
                factor = load(work, column + p, 0) * inverse
                for q in range(p + 1):
                    store(work, e, 0, load(work, e, 0) - factor * load(work, column + q, 0))
                    e += 1
            for p in range(order + 1):
                store(work, at[p, k], 0, load(work, column + p, 0) * inverse)
            store(work, at[k, k], 0, splat(0.0) - inverse)

        store(work, size - 1, 0, splat(1.0))
        for p in range(order):
            mean = splat(0.0) if central else load(work, last_row + p, 0)
            for q in range(p + 1):
                outer = mean * load(work, last_row + q, 0)
                store(work, at[p, q], 0, outer - load(work, at[p, q], 0))
        for lane in range(min(LANES, len(precisions) - first)):
            for e in range(last_row if central else size):
                moments[first + lane, e] = work[e, lane]
            for p in range(order + 1):
                means[first + lane, p] = work[at[order, p], lane]


@kernel
def second_moments(
    means: np.ndarray, covariances: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Set ``out[i] = weights[i] * (means[i] means[i]' + covariances[i])``."""
    for i in range(len(means)):
        e = np.uint64(0)
        for p in range(means.shape[1]):
            for q in range(p + 1):
                out[i, e] = weights[i] * (means[i, p] * means[i, q] + covariances[i, e])
                e += np.uint64(1)


def matvec(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return ``matrices[i] @ vectors[i]`` for each `i`."""
    out = np.empty_like(vectors)
    _matvec(matrices, vectors, positions(vectors.shape[1]), out)
    return out


@kernel
def _matvec(
    matrices: np.ndarray, vectors: np.ndarray, at: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(vectors)):
        for p in range(len(at)):
            total = 0.0
            for q in range(len(at)):
                total += matrices[i, at[p, q]] * vectors[i, q]
            out[i, p] = total


def form(packed: np.ndarray, order: int) -> np.ndarray:
    """Double the entries off the diagonal, so that a dot product is ``trace(A B)``."""
    return packed[..., : triangle(order)] * pack(2 - np.eye(order))


def outer_forms(vectors: np.ndarray) -> np.ndarray:
    """Return the `form` of each ``v v'``: its dot product with A is ``v' A v``."""
    p, q = np.tril_indices(vectors.shape[1])
    return form(vectors[:, p] * vectors[:, q], vectors.shape[1])


def dot_cells(
    left: np.ndarray, rows: np.ndarray, right: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return ``left[rows[i]] @ right[columns[i]]`` for each `i`; `left` may be padded."""
    out = np.empty(len(rows))
    _dot_cells(np.ascontiguousarray(left), rows, np.ascontiguousarray(right), columns, out)
    return out


@kernel
def _dot_cells(
    left: np.ndarray,
    rows: np.ndarray,
    right: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(out)):
        total = 0.0
        for k in range(right.shape[1]):
            total += left[rows[i], k] * right[columns[i], k]
        out[i] = total
