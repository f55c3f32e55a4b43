"""The Bayesian model's work for each column: eight at a time, on all threads.

`sums` is a table as `layout` describes it, with the triangle `H_j` and the vector `h_j`.
`V` holds the means `v_j`, and `S` the padded triangles of their covariances. Each kernel
moves eight columns into the lanes of its scratch arrays, and its results back.
"""

from typing import Any

import numpy as np

from ..._blocks.threads import in_slices
from ..._kernels.jit import kernel, read_only
from ..._kernels.packed import entries, log_det_inverse, pack, pivots_for, positions, sweep
from ..._kernels.simd import (
    LANES,
    load,
    padded_empty,
    padded_zeros,
    splat,
    store,
    transpose,
)
from .layout import Layout


def _scratch(*heights: int) -> list[np.ndarray]:
    return [padded_zeros(height + -height % LANES, 1) for height in heights]


def tabulate(
    V: np.ndarray, S: np.ndarray, noise: np.ndarray, layout: Layout, dtype: Any
) -> np.ndarray:
    """Return the table that rows gather from, with its pattern slots at zero."""
    table, S, weights = padded_empty(len(V), layout.width, dtype), read_only(S), 1 / noise

    def fill(j: slice) -> None:
        scratch = _scratch(S.shape[1], layout.width)
        _tabulate(V[j], S[j], weights[j], layout, entries(V.shape[1]), *scratch, table[j])

    in_slices(fill, len(V), 1.5 * S.shape[1])
    return table


@kernel
def _tabulate(
    V: np.ndarray,
    S: np.ndarray,
    weights: np.ndarray,
    layout: Layout,
    places: np.ndarray,
    s: np.ndarray,
    out: np.ndarray,
    table: np.ndarray,
) -> None:
    at = layout.weighted_at
    for first in range(0, len(V), LANES):
        for k in range(0, S.shape[1], LANES):
            transpose(S, first, k, s, k, 0)
        for lane in range(LANES):
            j = min(first + lane, len(V) - 1)
            out[layout.squares_at, lane] = weights[j]
            for p in range(V.shape[1]):
                out[np.uint64(at + p), lane] = V[j, p]
        weight = load(out, layout.squares_at, 0)
        for e in range(len(places)):
            outer = load(out, at + places[e, 0], 0) * load(out, at + places[e, 1], 0)
            store(out, e, 0, weight * (outer + load(s, e, 0)))
        for p in range(V.shape[1]):
            store(out, at + p, 0, weight * load(out, at + p, 0))
        for k in range(0, layout.width, LANES):
            transpose(out, k, 0, table, first, k)


def misfits(
    sums: np.ndarray, layout: Layout, V: np.ndarray, S: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's ``H_j v_j - h_j``, and its sum of expected squared errors."""
    (d, order), S = V.shape, read_only(S)
    pulls, errors = np.empty_like(V), np.empty(d)

    def fill(j: slice) -> None:
        scratch = _scratch(layout.width, S.shape[1], order, order + 1)
        _misfits(
            sums[j], layout, V[j], S[j], positions(order), *scratch, pulls[j], errors[j]
        )

    in_slices(fill, d, 1.5 * S.shape[1])
    return pulls, errors


@kernel
def _misfits(
    sums: np.ndarray,
    layout: Layout,
    V: np.ndarray,
    S: np.ndarray,
    at: np.ndarray,
    H: np.ndarray,
    s: np.ndarray,
    v: np.ndarray,
    out: np.ndarray,
    pulls: np.ndarray,
    errors: np.ndarray,
) -> None:
    order = len(at)
    for first in range(0, len(V), LANES):
        for k in range(0, layout.width, LANES):
            transpose(sums, first, k, H, k, 0)
        for k in range(0, S.shape[1], LANES):
            transpose(S, first, k, s, k, 0)
        for lane in range(LANES):
            for p in range(order):
                v[p, lane] = V[min(first + lane, len(V) - 1), p]
        total = load(H, layout.squares_at, 0)  # x^2 - 2 h'v + v'H v + trace(H S)
        for p in range(order):
            h, product, blur = load(H, layout.weighted_at + p, 0), splat(0.0), splat(0.0)
            for q in range(order):
                entry = load(H, at[p, q], 0)
                product += entry * load(v, q, 0)
                blur += entry * load(s, at[p, q], 0)
            store(out, p, 0, product - h)
            total += (product - h - h) * load(v, p, 0) + blur
        store(out, order, 0, total)
        for lane in range(min(LANES, len(V) - first)):
            errors[first + lane] = out[order, lane]
            for p in range(order):
                pulls[np.uint64(first + lane), p] = out[p, lane]


def times_covariances(S: np.ndarray, G: np.ndarray) -> np.ndarray:
    """Return ``S_j g_j`` for each column."""
    out, S, order = np.empty_like(G), read_only(S), G.shape[1]

    def fill(j: slice) -> None:
        _times(S[j], G[j], positions(order), *_scratch(S.shape[1], order, order), out[j])

    in_slices(fill, len(G), S.shape[1])
    return out


@kernel
def _times(
    S: np.ndarray,
    G: np.ndarray,
    at: np.ndarray,
    s: np.ndarray,
    g: np.ndarray,
    products: np.ndarray,
    out: np.ndarray,
) -> None:
    for first in range(0, len(G), LANES):
        for k in range(0, S.shape[1], LANES):
            transpose(S, first, k, s, k, 0)
        for lane in range(LANES):
            for p in range(len(at)):
                g[p, lane] = G[min(first + lane, len(G) - 1), p]
        for p in range(len(at)):
            product = splat(0.0)
            for q in range(len(at)):
                product += load(s, at[p, q], 0) * load(g, q, 0)
            store(products, p, 0, product)
        for lane in range(min(LANES, len(G) - first)):
            for p in range(len(at)):
                out[np.uint64(first + lane), p] = products[p, lane]


def covariances(
    H: np.ndarray, noise: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangle of each ``inv(H_j / noise_j + precision)``, and its log det."""
    order, prior, H = len(precision), np.ascontiguousarray(pack(precision)), read_only(H)
    S = padded_empty(len(H), len(prior))

    def fill(j: slice) -> np.ndarray:
        n, scratch = len(S[j]), _scratch(len(prior), 2 * order)
        pivots, weights = (
            pivots_for(n, order),
            np.pad(1 / noise[j], (0, -n % LANES), "edge"),
        )
        _invert(
            H[j],
            weights[None],
            prior,
            positions(order),
            entries(order),
            *scratch,
            pivots,
            S[j],
        )
        return log_det_inverse(pivots, n)

    return S, np.concatenate(in_slices(fill, len(H), len(prior) * (1 + order / 8)))


@kernel
def _invert(
    H: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
    at: np.ndarray,
    places: np.ndarray,
    work: np.ndarray,
    spare: np.ndarray,
    pivots: np.ndarray,
    S: np.ndarray,
) -> None:
    for first in range(0, len(H), LANES):
        for k in range(0, len(work), LANES):
            transpose(H, first, k, work, k, 0)
        for e in range(len(prior)):
            store(work, e, 0, load(weights, 0, first) * load(work, e, 0) + splat(prior[e]))
        sweep(work, at, places, len(at), spare, pivots, first)
        for e in range(len(work)):
            store(
                work, e, 0, splat(0.0) - load(work, e, 0) if e < len(prior) else splat(0.0)
            )
        for k in range(0, len(work), LANES):
            transpose(work, k, 0, S, first, k)
