"""The missing cells of Gaussian rows, given the observed ones, for several Gaussians.

With the precision matrix `P`, the missing cells `m` of a centred row have the covariance
``C = inv(P_mm)`` and the mean ``-C P_mo x_o``. So a row's time grows with the cube of its
number of holes. All Gaussians see the same holes, so eight share the lanes of a vector.
"""

from typing import NamedTuple, Self

import numpy as np

from ..._linalg import packed, simd
from ..._linalg.jit import kernel, read_only
from ..._linalg.packed import sweep
from ..._linalg.simd import LANES, load, store
from ..._linalg.vectors import dot


class Precisions(NamedTuple):
    matrices: np.ndarray  # (K, d, d)
    table: np.ndarray  # (triangle of d, K padded) the same, with a lane for each

    @classmethod
    def of(cls, matrices: np.ndarray) -> Self:
        triangles = packed.pack(matrices).T
        table = simd.padded(triangles)
        table[:, len(matrices) :] = triangles[:, -1:]  # Spare lanes must be invertible.
        return cls(matrices, table)


class Conditionals(NamedTuple):
    filled: np.ndarray  # (K, n, d) the centred rows, with the means in their holes
    blocks: np.ndarray  # (any, K padded) the lower triangle of each row's C in turn
    log_dets: np.ndarray  # (K, n) of P_mm
    distances: np.ndarray  # (K, n) the squared Mahalanobis distance of the observed cells


def conditionals(Z: np.ndarray, means: np.ndarray, precisions: Precisions) -> Conditionals:
    """Condition the rows `Z`, which have NaN in their holes."""
    n, d = Z.shape
    K = len(means)
    width = precisions.table.shape[1]
    missing = np.isnan(Z, order="C")
    filled = np.empty((K, n, d))
    _center(*(read_only(np.ascontiguousarray(A)) for A in (Z, means)), filled)
    gradients = filled @ precisions.matrices
    distances = np.empty((K, n))

    counts = hole_counts(Z)
    most = int(counts.max(initial=1))
    blocks = simd.padded_empty(int(np.sum(counts * (counts + 1) // 2)), width)
    pivots = np.ones((-(-most // LANES), n * width))
    (work,) = simd.scratch(packed.triangle(most + 1))
    room = np.empty(d, np.intp), packed.positions(d + 1), work, packed.spare_for(most + 1)
    _condition(
        missing, precisions.table, gradients, *room, filled, blocks, pivots, distances
    )
    log_dets = np.log(pivots.reshape(-1, n, width)[:, :, :K]).sum(axis=0).T
    return Conditionals(filled, blocks, log_dets, np.maximum(distances, 0))


def hole_counts(Z: np.ndarray) -> np.ndarray:
    """Count those of each row. A product does so faster than a sum along short rows."""
    return (np.isnan(Z) @ np.ones(Z.shape[1])).astype(np.intp)


def summed_covariances(
    missing: np.ndarray, blocks: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return (K, d, d): the sums of the rows' `C`, with (K, n) weights."""
    d = missing.shape[1]
    total = simd.padded_zeros(packed.triangle(d), len(weights))
    holes = np.empty(d, np.intp)
    _add_blocks(np.ascontiguousarray(missing), blocks, simd.padded(weights.T), holes, total)
    return packed.unpack(total[:, : len(weights)].T, d)


@kernel
def _center(Z: np.ndarray, means: np.ndarray, out: np.ndarray) -> None:
    """Subtract each of the means from the rows, and put 0 in their holes."""
    for k in range(len(means)):
        for n in range(len(Z)):
            for j in range(Z.shape[1]):
                out[k, n, j] = 0.0 if np.isnan(Z[n, j]) else Z[n, j] - means[k, j]


@kernel
def _find_holes(missing: np.ndarray, holes: np.ndarray) -> int:
    m = 0
    for j in range(len(missing)):
        holes[m] = j
        m += missing[j]
    return m


@kernel
def _condition(
    missing: np.ndarray,
    table: np.ndarray,
    gradients: np.ndarray,
    holes: np.ndarray,
    at: np.ndarray,
    work: np.ndarray,
    spare: np.ndarray,
    filled: np.ndarray,
    blocks: np.ndarray,
    pivots: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Sweep `P_mm`, with the row ``P_mo x_o`` and the row's distance so far below it."""
    start = 0
    for n in range(len(missing)):
        for k in range(len(filled)):
            distances[k, n] = dot(filled[k, n], gradients[k, n])
        m = _find_holes(missing[n], holes)
        size = m * (m + 1) // 2
        for first in range(0, len(filled) if m else 0, LANES):
            n_lanes = min(LANES, len(filled) - first)
            for a in range(m):
                for b in range(a + 1):
                    store(work, at[a, b], 0, load(table, at[holes[a], holes[b]], first))
            for lane in range(LANES):
                k = first + min(lane, n_lanes - 1)
                for a in range(m):
                    work[size + a, lane] = gradients[k, n, holes[a]]
                work[size + m, lane] = distances[k, n]
            sweep(work, at[: m + 1], m, spare, pivots, n * table.shape[1] + first)
            for e in range(size):
                store(blocks, start + e, first, -1.0 * load(work, e, 0))
            for lane in range(n_lanes):
                for a in range(m):
                    filled[first + lane, n, holes[a]] = -work[size + a, lane]
                distances[first + lane, n] = work[size + m, lane]
        start += size


@kernel
def _add_blocks(
    missing: np.ndarray,
    blocks: np.ndarray,
    weights: np.ndarray,
    holes: np.ndarray,
    total: np.ndarray,
) -> None:
    e = 0
    for n in range(len(missing)):
        for a in range(_find_holes(missing[n], holes)):
            row = holes[a] * (holes[a] + 1) // 2
            for b in range(a + 1):
                for k in range(0, total.shape[1], LANES):
                    term = load(weights, n, k) * load(blocks, e, k)
                    store(total, row + holes[b], k, load(total, row + holes[b], k) + term)
                e += 1
