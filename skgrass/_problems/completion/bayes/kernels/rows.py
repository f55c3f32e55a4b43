"""The compiled pass over the ratings of the Bayesian model; `layout` explains its tables.

A tile of rows gathers from the columns' table, is solved eight rows at a time in the lanes
of a vector, and scatters into the columns' sums. The three rows of `powers` mark the slots
that go times 1, times the rating and times its square. Tables outgrow the cache, so each
rating prefetches the column of a later one.
"""

import numpy as np

from ....._kernels.jit import kernel
from ....._kernels.packed import sweep
from ....._kernels.simd import (
    LANES,
    copysign,
    lanes,
    load,
    prefetch,
    splat,
    store,
    zeros_for,
)
from ....._kernels.transpose import from_lanes, to_lanes
from .layout import Layout

_AHEAD = np.uint64(16)  # ratings, between the prefetch of a column and its use


@kernel
def gather(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    weighted_at: int,
    powers: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set each row of `out` to the sum of `table` over that row's ratings."""
    step = lanes(table)
    last = np.uint64(len(indices) - 1)
    for i in range(len(out)):
        k = 0
        # Four sums run side by side, as each addition must wait for the last of its own
        # sum.
        while k + 4 * step <= weighted_at:
            a = b = c = d = zeros_for(table)
            k1 = k + step
            k2 = k + 2 * step
            k3 = k + 3 * step
            for entry in range(indptr[i], indptr[i + 1]):
                prefetch(table, indices[min(entry + _AHEAD, last)], k, 5)
                j = indices[entry]
                a = a + load(table, j, k)
                b = b + load(table, j, k1)
                c = c + load(table, j, k2)
                d = d + load(table, j, k3)
            store(out, i, k, a)
            store(out, i, k1, b)
            store(out, i, k2, c)
            store(out, i, k3, d)
            k += 4 * step
        while k < table.shape[1]:
            a = zeros_for(table)
            plain = load(powers, 0, k)
            once = load(powers, 1, k)
            twice = load(powers, 2, k)
            for entry in range(indptr[i], indptr[i + 1]):
                prefetch(table, indices[min(entry + _AHEAD, last)], k, 1)
                x = values[entry]
                a += (plain + x * (once + x * twice)) * load(table, indices[entry], k)
            store(out, i, k, a)
            k += step


@kernel
def scatter(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    weighted_at: int,
    powers: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each of the `rows` to the `sums` of the columns that it rated."""
    step = lanes(sums)
    last = np.uint64(len(indices) - 1)
    for i in range(len(rows)):
        k = 0
        while k + 4 * step <= weighted_at:
            k1 = k + step
            k2 = k + 2 * step
            k3 = k + 3 * step
            a = load(rows, i, k)
            b = load(rows, i, k1)
            c = load(rows, i, k2)
            d = load(rows, i, k3)
            for entry in range(indptr[i], indptr[i + 1]):
                prefetch(sums, indices[min(entry + _AHEAD, last)], k, 5)
                j = indices[entry]
                store(sums, j, k, load(sums, j, k) + a)
                store(sums, j, k1, load(sums, j, k1) + b)
                store(sums, j, k2, load(sums, j, k2) + c)
                store(sums, j, k3, load(sums, j, k3) + d)
            k += 4 * step
        while k < sums.shape[1]:
            a = load(rows, i, k)
            plain = a * load(powers, 0, k)
            once = a * load(powers, 1, k)
            twice = a * load(powers, 2, k)
            for entry in range(indptr[i], indptr[i + 1]):
                prefetch(sums, indices[min(entry + _AHEAD, last)], k, 1)
                j = indices[entry]
                x = values[entry]
                store(sums, j, k, load(sums, j, k) + (plain + x * (once + x * twice)))
            k += step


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
