"""The compiled pass over the ratings of the Bayesian model; `layout` explains its tables.

A tile of rows gathers from the columns' table, is solved eight rows at a time in the lanes
of a vector, and scatters into the columns' sums. The four rows of `powers` mark the slots
that go times the weight, times it and the rating, times it and the rating's square, and as
they are. The first `alike` slots all go times the weight.

Tables outgrow the cache. So all the tile's rows go through one strip of slots before the
next, and each rating prefetches the column of a later one.
"""

from typing import Any

import numpy as np

from ..._linalg.jit import kernel
from ..._linalg.packed import sweep
from ..._linalg.simd import LANES, copysign, lanes, load, prefetch, splat, store, zeros_for
from ..._linalg.transpose import from_lanes, to_lanes
from .layout import Layout

_AHEAD = np.uint64(16)  # ratings, between the prefetch of a column and its use
_CACHED_COLUMNS = 2048  # A strip of so few stays in the cache, and needs no prefetch.


@kernel
def gather(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: Any,
    table: np.ndarray,
    alike: int,
    powers: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set each row of `out` to the sum of `table` over that row's ratings."""
    step = lanes(table)
    fetches = len(table) > _CACHED_COLUMNS
    last = np.uint64(len(indices) - 1)
    k = 0
    # Four sums run side by side, as each addition must wait for the last of its own sum.
    while k + 4 * step <= alike:
        k1 = k + step
        k2 = k + 2 * step
        k3 = k + 3 * step
        for i in range(len(out)):
            a = b = c = d = zeros_for(table)
            for entry in range(indptr[i], indptr[i + 1]):
                if fetches:
                    prefetch(table, indices[min(entry + _AHEAD, last)], k, 4)
                j = indices[entry]
                w = 1.0 if weights is None else weights[entry]
                a = a + w * load(table, j, k)
                b = b + w * load(table, j, k1)
                c = c + w * load(table, j, k2)
                d = d + w * load(table, j, k3)
            store(out, i, k, a)
            store(out, i, k1, b)
            store(out, i, k2, c)
            store(out, i, k3, d)
        k += 4 * step
    while k < table.shape[1]:
        plain = load(powers, 0, k)
        once = load(powers, 1, k)
        twice = load(powers, 2, k)
        unweighted = load(powers, 3, k)
        for i in range(len(out)):
            a = zeros_for(table)
            for entry in range(indptr[i], indptr[i + 1]):
                if fetches:
                    prefetch(table, indices[min(entry + _AHEAD, last)], k, 1)
                x = values[entry]
                factors = plain + x * (once + x * twice)
                if weights is not None:
                    factors = weights[entry] * factors + unweighted
                a += factors * load(table, indices[entry], k)
            store(out, i, k, a)
        k += step


@kernel
def scatter(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: Any,
    rows: np.ndarray,
    alike: int,
    powers: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each of the `rows` to the `sums` of the columns that it rated."""
    step = lanes(sums)
    fetches = len(sums) > _CACHED_COLUMNS
    last = np.uint64(len(indices) - 1)
    k = 0
    while k + 4 * step <= alike:
        k1 = k + step
        k2 = k + 2 * step
        k3 = k + 3 * step
        for i in range(len(rows)):
            a = load(rows, i, k)
            b = load(rows, i, k1)
            c = load(rows, i, k2)
            d = load(rows, i, k3)
            for entry in range(indptr[i], indptr[i + 1]):
                if fetches:
                    prefetch(sums, indices[min(entry + _AHEAD, last)], k, 4)
                j = indices[entry]
                w = 1.0 if weights is None else weights[entry]
                store(sums, j, k, load(sums, j, k) + w * a)
                store(sums, j, k1, load(sums, j, k1) + w * b)
                store(sums, j, k2, load(sums, j, k2) + w * c)
                store(sums, j, k3, load(sums, j, k3) + w * d)
        k += 4 * step
    while k < sums.shape[1]:
        for i in range(len(rows)):
            a = load(rows, i, k)
            plain = a * load(powers, 0, k)
            once = a * load(powers, 1, k)
            twice = a * load(powers, 2, k)
            unweighted = a * load(powers, 3, k)
            for entry in range(indptr[i], indptr[i + 1]):
                if fetches:
                    prefetch(sums, indices[min(entry + _AHEAD, last)], k, 1)
                j = indices[entry]
                x = values[entry]
                term = plain + x * (once + x * twice)
                if weights is not None:
                    term = weights[entry] * term + unweighted
                store(sums, j, k, load(sums, j, k) + term)
        k += step


@kernel
def cell_errors(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
    total: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set `out` to ``E[(x - v . z)^2] / noise`` of each rating, for solved `rows`.

    The rows of `factors` are the slots' coefficients of 1, x and x^2 in that error.
    """
    step = lanes(table)
    for i in range(len(rows)):
        for entry in range(indptr[i], indptr[i + 1]):
            x = values[entry]
            j = indices[entry]
            terms = zeros_for(table)
            for k in range(0, table.shape[1], step):
                own = load(factors, 0, k) + x * (
                    load(factors, 1, k) + x * load(factors, 2, k)
                )
                terms += own * load(rows, i, k) * load(table, j, k)
            store(total, 0, 0, terms)
            error = 0.0
            for lane in range(step):
                error += total[0, lane]
            out[entry] = abs(error)  # In an exact fit, rounding can make it negative.


@kernel
def solve_rows(
    rows: np.ndarray,
    counts: np.ndarray,
    layout: Layout,
    at: np.ndarray,
    places: np.ndarray,
    prior: np.ndarray,
    pseudo_count: float,
    rounds: int,
    given: np.ndarray,
    work: np.ndarray,
    moment: np.ndarray,
    spare: np.ndarray,
    pivots: np.ndarray,
) -> None:
    """Turn what each row has gathered into what its columns sum, but for the pattern slots.

    On entry those hold the row's own part of the prior's shift. `prior` is the triangle of
    the prior's precision, then its shift. `rounds` of the posterior alternate with the
    row's precision, whose prior has this `pseudo_count`. `counts` holds each row's count,
    and below it 1 if it has any; `moment` adds up ``E[z z']`` over those.
    """
    r = layout.rank
    size = layout.count_at
    h = layout.weighted_at
    squares_at = layout.squares_at
    last = size - r - 1  # The triangle's last row holds z.
    one = splat(1.0)
    for first in range(0, len(rows), LANES):
        to_lanes(rows, first, given)
        tau = one  # the precision of the row's noise
        for _ in range(max(rounds, 1)):
            for e in range(last):
                store(work, e, 0, tau * load(given, e, 0) + splat(prior[e]))
            for p in range(r):  # The last row that was gathered is the sum of E[w_j m_j].
                shift = tau * (load(given, h + p, 0) - load(given, last + p, 0))
                if layout.pattern_width:
                    shift += load(given, size + 1 + p, 0)
                store(work, last + p, 0, shift + splat(prior[last + p]))
            sweep(work, at, r, spare, pivots, first)
            for e in range(last):  # E[a a'] = a a' + C
                a = load(work, last + places[e, 0], 0)
                store(work, e, 0, a * load(work, last + places[e, 1], 0) - load(work, e, 0))
            store(work, size - 1, 0, one)
            if rounds:  # x^2 - 2 h'z + trace(T E[z z'])
                half = splat(0.0)
                errors = load(given, squares_at, 0)
                for e in range(size):
                    half += load(given, e, 0) * load(work, e, 0)
                for p in range(r + 1):
                    errors = errors - load(given, at[p, p], 0) * load(work, at[p, p], 0)
                    half = half - load(given, h + p, 0) * load(work, last + p, 0)
                # In an exact fit, rounding can make this sum negative.
                errors = copysign(errors + half + half, one)
                tau = (load(counts, 0, first) + splat(pseudo_count)) / (
                    errors + splat(pseudo_count)
                )
        rated = load(counts, 1, first)
        for e in range(size):
            store(moment, e, 0, load(moment, e, 0) + rated * load(work, e, 0))
            store(given, e, 0, tau * load(work, e, 0))
        for p in range(r + 1):
            store(given, h + p, 0, load(given, last + p, 0))
        store(given, size, 0, one)
        store(given, squares_at, 0, tau)
        from_lanes(rows, first, given)
