"""The compiled pass over the ratings of the Bayesian model; `layout` explains its tables.

A tile of rows gathers from the columns' table, is solved eight rows at a time in the lanes
of a vector, and scatters into the columns' sums. `powers` has two rows, which mark the
slots that go times the rating and times its square.
"""

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.packed import sweep
from ..._kernels.simd import (
    LANES,
    copysign,
    lanes,
    load,
    splat,
    store,
    transpose,
    zeros_for,
)
from .layout import Layout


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
    for i in range(len(out)):
        start, stop, k = indptr[i], indptr[i + 1], 0
        while (
            k + 3 * step <= weighted_at
        ):  # Three sums in registers, as each waits on itself.
            a = b = c = zeros_for(table)
            for entry in range(start, stop):
                j = indices[entry]
                a += load(table, j, k)
                b += load(table, j, k + step)
                c += load(table, j, k + 2 * step)
            store(out, i, k, a)
            store(out, i, k + step, b)
            store(out, i, k + 2 * step, c)
            k += 3 * step
        while k < table.shape[1]:
            a, once, twice = zeros_for(table), load(powers, 0, k), load(powers, 1, k)
            if k < weighted_at:
                for entry in range(start, stop):
                    a += load(table, indices[entry], k)
            else:
                for entry in range(start, stop):
                    x = values[entry]
                    a += x * (once + x * twice) * load(table, indices[entry], k)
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
    for i in range(len(rows)):
        start, stop, k = indptr[i], indptr[i + 1], 0
        while k + 3 * step <= weighted_at:
            a, b, c = load(rows, i, k), load(rows, i, k + step), load(rows, i, k + 2 * step)
            for entry in range(start, stop):
                j = indices[entry]
                store(sums, j, k, load(sums, j, k) + a)
                store(sums, j, k + step, load(sums, j, k + step) + b)
                store(sums, j, k + 2 * step, load(sums, j, k + 2 * step) + c)
            k += 3 * step
        while k < sums.shape[1]:
            a = load(rows, i, k)
            once, twice = a * load(powers, 0, k), a * load(powers, 1, k)
            if k < weighted_at:
                for entry in range(start, stop):
                    store(sums, indices[entry], k, load(sums, indices[entry], k) + a)
            else:
                for entry in range(start, stop):
                    j, x = indices[entry], values[entry]
                    store(sums, j, k, load(sums, j, k) + x * (once + x * twice))
            k += step


@kernel
def solve_rows(
    rows: np.ndarray,
    layout: Layout,
    at: np.ndarray,
    places: np.ndarray,
    prior: np.ndarray,
    strength: float,
    rounds: int,
    given: np.ndarray,
    work: np.ndarray,
    spare: np.ndarray,
    pivots: np.ndarray,
) -> None:
    """Turn what each row has gathered into what its columns sum, but for the pattern slots.

    On entry those hold the row's own part of the prior's shift, and the count slot its
    count. `prior` is the triangle of the prior's precision, then its shift. `rounds` of
    the posterior alternate with the row's precision, which has `strength` made-up ratings.
    """
    r, size, h = layout.rank, layout.count_at, layout.weighted_at
    last = size - r - 1  # where the triangle's last row starts, which holds z
    for first in range(0, len(rows), LANES):
        for k in range(0, layout.width, LANES):
            transpose(rows, first, k, given, k, 0)
        tau = splat(1.0)
        for _ in range(max(rounds, 1)):
            for e in range(last):
                store(work, e, 0, tau * load(given, e, 0) + splat(prior[e]))
            for p in range(r):  # The last row that was gathered is the sum of E[w_j m_j].
                shift = tau * (load(given, h + p, 0) - load(given, last + p, 0))
                if layout.pattern_width:
                    shift += load(given, size + 1 + p, 0)
                store(work, last + p, 0, shift + splat(prior[last + p]))
            sweep(work, at, places, r, spare, pivots, first)
            for e in range(last):  # E[a a'] = a a' + C
                outer = load(work, last + places[e, 0], 0) * load(
                    work, last + places[e, 1], 0
                )
                store(work, e, 0, outer - load(work, e, 0))
            store(work, size - 1, 0, splat(1.0))
            if rounds:  # x^2 - 2 h'z + trace(T E[z z'])
                errors = load(given, layout.squares_at, 0)
                for e in range(size):
                    errors += 2.0 * load(given, e, 0) * load(work, e, 0)
                for p in range(r + 1):
                    errors = errors - load(given, at[p, p], 0) * load(work, at[p, p], 0)
                    errors = errors - 2.0 * load(given, h + p, 0) * load(work, last + p, 0)
                errors = copysign(errors, splat(1.0))  # In an exact fit they are rounding.
                tau = (load(given, size, 0) + splat(strength)) / (errors + splat(strength))
        for e in range(size):
            store(given, e, 0, tau * load(work, e, 0))
        for p in range(r + 1):
            store(given, h + p, 0, load(given, last + p, 0))
        store(given, size, 0, splat(1.0))
        store(given, layout.squares_at, 0, tau)
        for k in range(0, layout.width, LANES):
            transpose(given, k, 0, rows, first, k)
