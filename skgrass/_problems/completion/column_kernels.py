"""The Bayesian model's work for each column, compiled and shared among the threads.

`sums` is a table as `layout` describes it, with the triangle `H_j` and the vector `h_j`.
`V` holds the means `v_j`, and `S` the triangles of their covariances.
"""

from typing import Any

import numpy as np

from ..._blocks.threads import in_slices
from ..._kernels.jit import kernel, read_only
from ..._kernels.packed import log_det_inverse, pack, pivots_for, positions, sweep
from ..._kernels.simd import LANES, lanes, padded_empty, padded_zeros, store, zeros_for
from .layout import Layout


def tabulate(
    V: np.ndarray, S: np.ndarray, noise: np.ndarray, layout: Layout, dtype: Any
) -> np.ndarray:
    """Return the table that rows gather from, with its pattern slots at zero."""
    table, S, noise = (
        padded_empty(len(V), layout.width, dtype),
        read_only(S),
        read_only(noise),
    )
    in_slices(
        lambda j: _tabulate(V[j], S[j], noise[j], layout, table[j]), len(V), S.shape[1]
    )
    return table


@kernel
def _tabulate(
    V: np.ndarray, S: np.ndarray, noise: np.ndarray, layout: Layout, table: np.ndarray
) -> None:
    order = np.uint64(V.shape[1])
    for j in range(len(V)):
        for k in range(0, table.shape[1], lanes(table)):
            store(table, j, k, zeros_for(table))
        v, e, weight = V[j], np.uint64(0), 1 / noise[j]
        for p in range(order):
            for q in range(p + np.uint64(1)):
                table[j, e + q] = weight * (v[p] * v[q] + S[j, e + q])
            e += p + np.uint64(1)
            table[j, np.uint64(layout.weighted_at) + p] = weight * v[p]
        table[j, layout.count_at] = weight


def misfits(
    sums: np.ndarray, layout: Layout, V: np.ndarray, S: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's ``H_j v_j - h_j``, and its sum of expected squared errors."""
    pulls, errors, S = np.empty_like(V), np.empty(len(V)), read_only(S)
    twice = pack(2 - np.eye(V.shape[1]))

    def fill(j: slice) -> None:
        _misfits(sums[j], layout, V[j], S[j], twice, pulls[j], errors[j])

    in_slices(fill, len(V), 1.5 * S.shape[1])
    return pulls, errors


@kernel
def _times(triangle: np.ndarray, v: np.ndarray, out: np.ndarray) -> None:
    e = np.uint64(0)
    for p in range(np.uint64(len(v))):
        total, vp = 0.0, v[p]
        for q in range(p):
            total += triangle[e + q] * v[q]
            out[q] += triangle[e + q] * vp
        out[p] = total + triangle[e + p] * vp
        e += p + np.uint64(1)


@kernel
def _misfits(
    sums: np.ndarray,
    layout: Layout,
    V: np.ndarray,
    S: np.ndarray,
    twice: np.ndarray,
    pulls: np.ndarray,
    errors: np.ndarray,
) -> None:
    for j in range(len(V)):
        _times(sums[j], V[j], pulls[j])
        total = np.float64(sums[j, layout.squares_at])
        for p in range(V.shape[1]):  # x^2 - 2 h'v + v'H v
            h = sums[j, np.uint64(layout.weighted_at + p)]
            pulls[j, p] -= h
            total += (pulls[j, p] - h) * V[j, p]
        for e in range(len(twice)):  # trace(H S)
            total += twice[e] * sums[j, e] * S[j, e]
        errors[j] = total


def times_covariances(S: np.ndarray, G: np.ndarray) -> np.ndarray:
    """Return ``S_j g_j`` for each column."""
    out, S = np.empty_like(G), read_only(S)
    in_slices(lambda j: _times_each(S[j], G[j], out[j]), len(G), S.shape[1])
    return out


@kernel
def _times_each(S: np.ndarray, G: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(G)):
        _times(S[j], G[j], out[j])


def covariances(
    H: np.ndarray, noise: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangle of each ``inv(H_j / noise_j + precision)``, and its log det."""
    order, prior, H = len(precision), np.ascontiguousarray(pack(precision)), read_only(H)
    S = np.empty((len(H), len(prior)))

    def fill(j: slice) -> np.ndarray:
        pivots, work = pivots_for(len(S[j]), order), padded_zeros(len(prior) + order, 1)
        _invert(H[j], 1 / noise[j], prior, positions(order), work, pivots, S[j])
        return log_det_inverse(pivots, len(S[j]))

    return S, np.concatenate(in_slices(fill, len(H), len(prior) * (1 + order / 8)))


@kernel
def _invert(
    H: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
    at: np.ndarray,
    work: np.ndarray,
    pivots: np.ndarray,
    S: np.ndarray,
) -> None:
    for first in range(0, len(H), LANES):
        for lane in range(LANES):
            j = min(first + lane, len(H) - 1)
            for e in range(len(prior)):
                work[e, lane] = weights[j] * H[j, e] + prior[e]
        sweep(work, at, len(at), pivots, first)
        for lane in range(min(LANES, len(H) - first)):
            for e in range(len(prior)):
                S[first + lane, e] = -work[e, lane]
