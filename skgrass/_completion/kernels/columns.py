"""The work for each column that has a full covariance, on all threads.

`H` and `S` hold a packed triangle for each column, in rows of whole vectors.
"""

import numpy as np

from ..._linalg.jit import kernel, read_only
from ..._linalg.packed import triangle
from ..._linalg.simd import lanes, load, padded_zeros, store
from ..._linalg.square import add_triangle, identity, squares, sweep, take_triangle
from ..._rows.threads import in_slices


def inverses(
    H: np.ndarray, noise: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangle of each ``inv(H_j / noise_j + precision)``, and its log det."""
    order = len(precision)
    S = padded_zeros(len(H), triangle(order))
    log_dets = np.empty(len(H))

    def fill(j: slice) -> None:
        prior, work = squares(2, order, np.float64)
        prior[:order, :order] = precision
        units = identity(order, np.float64)
        _invert(read_only(H[j]), 1 / noise[j], prior, work, units, S[j], log_dets[j])

    in_slices(fill, len(H), order**2 * (2 + order / 30))
    return S, log_dets


@kernel
def _invert(
    H: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
    work: np.ndarray,
    units: np.ndarray,
    S: np.ndarray,
    log_dets: np.ndarray,
) -> None:
    order = len(units) - 1
    for j in range(len(H)):
        for p in range(order):
            for c in range(0, order, lanes(work)):
                store(work, p, c, load(prior, p, c))
        add_triangle(work, order, weights[j], H[j])
        log_dets[j] = -sweep(work, order, order, units)
        take_triangle(work, order, -1.0, S[j])


def products(S: np.ndarray, G: np.ndarray) -> np.ndarray:
    """Return ``S_j g_j`` for each column."""
    G = np.ascontiguousarray(G, np.float64)
    out = np.zeros_like(G)
    in_slices(lambda j: _multiply(read_only(S[j]), G[j], out[j]), len(G), S.shape[1])
    return out


@kernel
def _multiply(S: np.ndarray, G: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(S)):
        e = 0
        for p in range(G.shape[1]):
            total = 0.0
            for q in range(p):
                total += S[j, e + q] * G[j, q]
                out[j, q] += S[j, e + q] * G[j, p]
            out[j, p] = total + S[j, e + p] * G[j, p]
            e += p + 1
