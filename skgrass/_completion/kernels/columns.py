"""The Bayesian model's work for each column: eight at a time, on all threads.

`sums` is a table as `layout` describes it, with the triangle `H_j` and the vector `h_j`.
`V` holds the means `v_j`, and `S` the padded triangles of their covariances. A kernel moves
eight columns of those tables into the lanes of its scratch arrays. It gets `V` and its like
transposed, so that they lie in lanes already; in Fortran order that is a plain copy.
"""

from typing import Any

import numpy as np

from ..._linalg.jit import kernel, read_only
from ..._linalg.packed import (
    entries,
    log_det_inverse,
    pack,
    pivots_for,
    positions,
    spare_for,
    sweep,
)
from ..._linalg.simd import LANES, load, padded, padded_empty, scratch, splat, store
from ..._linalg.transpose import from_lanes, raw, to_lanes
from ..._rows.threads import in_slices
from .layout import Layout


def _source(table: np.ndarray) -> np.ndarray:
    return read_only(raw(table))


def tabulate(
    V: np.ndarray, S: np.ndarray, noise: np.ndarray, layout: Layout, dtype: Any
) -> np.ndarray:
    """Return the table that rows gather from, with its pattern slots at zero."""
    table = padded_empty(len(V), layout.width, dtype)
    S = _source(S)
    ends = layout.weighted_at, layout.squares_at, entries(V.shape[1])

    def fill(j: slice) -> None:
        given = padded(V[j].T), S[j], padded(1 / noise[None, j])
        _tabulate(*given, *ends, *scratch(S.shape[1], table.shape[1]), raw(table[j]))

    in_slices(fill, len(V), 1.5 * S.shape[1])
    return table


@kernel
def _tabulate(
    V: np.ndarray,
    S: np.ndarray,
    weights: np.ndarray,
    weighted_at: int,
    squares_at: int,
    places: np.ndarray,
    s: np.ndarray,
    out: np.ndarray,
    table: np.ndarray,
) -> None:
    for j in range(0, len(S), LANES):
        to_lanes(S, j, s)
        weight = load(weights, 0, j)
        for e in range(len(places)):
            outer = load(V, places[e, 0], j) * load(V, places[e, 1], j)
            store(out, e, 0, weight * (outer + load(s, e, 0)))
        for p in range(len(V)):
            store(out, weighted_at + p, 0, weight * load(V, p, j))
        store(out, squares_at, 0, weight)
        from_lanes(table, j, out)


def misfits(
    sums: np.ndarray, layout: Layout, V: np.ndarray, S: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each column's count, ``H_j v_j - h_j`` and summed expected squared error."""
    d, order = V.shape
    sums = _source(sums)
    S = _source(S)
    results = np.empty((order + 2, d))
    ends = layout.count_at, layout.weighted_at, layout.squares_at, positions(order)

    def fill(j: slice) -> None:
        v = padded(V[j].T)
        out = padded_empty(order + 2, len(S[j]))
        _misfits(sums[j], v, S[j], *ends, *scratch(layout.width, S.shape[1]), out)
        results[:, j] = out[:, : len(S[j])]

    in_slices(fill, d, 1.5 * S.shape[1])
    return results[-2], results[:order].T, results[-1]


@kernel
def _misfits(
    sums: np.ndarray,
    V: np.ndarray,
    S: np.ndarray,
    count_at: int,
    weighted_at: int,
    squares_at: int,
    at: np.ndarray,
    H: np.ndarray,
    s: np.ndarray,
    out: np.ndarray,
) -> None:
    order = len(at)
    for j in range(0, len(S), LANES):
        to_lanes(sums, j, H)
        to_lanes(S, j, s)
        total = load(H, squares_at, 0)  # x^2 - 2 h'v + v'H v + trace(H S)
        for p in range(order):
            h = load(H, weighted_at + p, 0)
            product = splat(0.0)
            trace = splat(0.0)
            for q in range(order):
                entry = load(H, at[p, q], 0)
                product += entry * load(V, q, j)
                trace += entry * load(s, at[p, q], 0)
            store(out, p, j, product - h)
            total += (product - h - h) * load(V, p, j) + trace
        store(out, order, j, load(H, count_at, 0))
        store(out, order + 1, j, total)


def times_covariances(S: np.ndarray, G: np.ndarray) -> np.ndarray:
    """Return ``S_j g_j`` for each column."""
    products = np.empty(G.shape, order="F")
    S = _source(S)
    order = G.shape[1]

    def fill(j: slice) -> None:
        out = padded_empty(order, len(S[j]))
        _times(S[j], padded(G[j].T), positions(order), *scratch(S.shape[1]), out)
        products[j] = out[:, : len(S[j])].T

    in_slices(fill, len(G), S.shape[1])
    return products


@kernel
def _times(
    S: np.ndarray, G: np.ndarray, at: np.ndarray, s: np.ndarray, out: np.ndarray
) -> None:
    for j in range(0, len(S), LANES):
        to_lanes(S, j, s)
        for p in range(len(at)):
            product = splat(0.0)
            for q in range(len(at)):
                product += load(s, at[p, q], 0) * load(G, q, j)
            store(out, p, j, product)


def covariances(
    H: np.ndarray, noise: np.ndarray, precision: np.ndarray, dtype: Any = np.float64
) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangle of each ``inv(H_j / noise_j + precision)``, and its log det."""
    order = len(precision)
    prior = np.ascontiguousarray(pack(precision))
    H = _source(H)
    S = np.empty((len(H), len(prior) + -len(prior) % LANES), dtype)

    def fill(j: slice) -> np.ndarray:
        n = len(S[j])
        pivots = pivots_for(n, order)
        room = (*scratch(len(prior)), spare_for(order))
        weights = padded(1 / noise[None, j])
        _invert(H[j], weights, prior, positions(order), *room, pivots, raw(S[j]))
        return log_det_inverse(pivots, n)

    return S, np.concatenate(in_slices(fill, len(H), len(prior) * (1 + order / 8)))


@kernel
def _invert(
    H: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
    at: np.ndarray,
    work: np.ndarray,
    spare: np.ndarray,
    pivots: np.ndarray,
    S: np.ndarray,
) -> None:
    for j in range(0, len(H), LANES):
        to_lanes(H, j, work)
        for e in range(len(prior)):
            store(work, e, 0, load(weights, 0, j) * load(work, e, 0) + splat(prior[e]))
        sweep(work, at, len(at), spare, pivots, j)
        for e in range(len(work)):  # The padding becomes zero.
            store(work, e, 0, (-1.0 * (e < len(prior))) * load(work, e, 0))
        from_lanes(S, j, work)
