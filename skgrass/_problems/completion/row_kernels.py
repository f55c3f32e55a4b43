"""The compiled pass over the ratings of the Bayesian model; `layout` explains its tables.

Eight rows at a time are gathered, solved in the lanes of a vector, and scattered, so that
nothing but the tables leaves the core's own cache.
"""

import numpy as np

from ..._kernels.jit import kernel
from ..._kernels.packed import sweep
from ..._kernels.simd import LANES, lanes, load, splat, store, zeros_for
from .layout import Layout


@kernel
def _gather(
    indices: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    weighted_at: int,
    out: np.ndarray,
) -> None:
    """Set ``out[0]`` to the sum of ``table[indices]``, the last vectors times `values`."""
    step, width, whole = lanes(table), table.shape[1], len(indices) // 4 * 4
    for k in range(0, width, step):
        store(out, 0, k, zeros_for(table))
    for t in range(0, whole, 4):
        a, b, c, d = indices[t], indices[t + 1], indices[t + 2], indices[t + 3]
        for k in range(0, weighted_at, step):
            four = (load(table, a, k) + load(table, b, k)) + (
                load(table, c, k) + load(table, d, k)
            )
            store(out, 0, k, load(out, 0, k) + four)
        for k in range(weighted_at, width, step):
            two = values[t] * load(table, a, k) + values[t + 1] * load(table, b, k)
            more = values[t + 2] * load(table, c, k) + values[t + 3] * load(table, d, k)
            store(out, 0, k, load(out, 0, k) + (two + more))
    for t in range(whole, len(indices)):
        for k in range(0, weighted_at, step):
            store(out, 0, k, load(out, 0, k) + load(table, indices[t], k))
        for k in range(weighted_at, width, step):
            store(out, 0, k, load(out, 0, k) + values[t] * load(table, indices[t], k))


@kernel
def _scatter(
    indices: np.ndarray,
    values: np.ndarray,
    row: np.ndarray,
    precision: float,
    layout: Layout,
    sums: np.ndarray,
) -> None:
    """Add ``row[0]`` to ``sums[indices]``, the last vectors times `values`."""
    step, width = lanes(sums), sums.shape[1]
    for t in range(len(indices)):
        j, x = indices[t], values[t]
        for k in range(0, layout.weighted_at, step):
            store(sums, j, k, load(sums, j, k) + load(row, 0, k))
        for k in range(layout.weighted_at, width, step):
            store(sums, j, k, load(sums, j, k) + x * load(row, 0, k))
        sums[j, np.uint64(layout.squares_at)] += precision * x * x


@kernel
def _solve(
    given: np.ndarray,
    precision: np.ndarray,
    prior: np.ndarray,
    at: np.ndarray,
    work: np.ndarray,
    pivots: np.ndarray,
    first: int,
) -> None:
    """Leave in `work` the triangle of ``E[z z']``, for rows of this noise `precision`.

    `given` holds the gathered triangle, then the weighted slots, then the prior's shift.
    """
    r = len(at) - 1
    last, size, tau = at[r, 0], at[r, r] + 1, load(precision, 0, 0)
    for e in range(last):
        store(work, e, 0, tau * load(given, e, 0) + splat(prior[e]))
    for p in range(r):  # The last row of the triangle is the sum of E[w_j m_j].
        pull = load(given, size + p, 0) - load(given, last + p, 0)
        store(work, last + p, 0, tau * pull + load(given, size + r + 1 + p, 0))
    store(work, size - 1, 0, splat(0.0))
    sweep(work, at, r, pivots, first)
    store(work, size - 1, 0, splat(1.0))
    for p in range(r):
        mean, e = load(work, last + p, 0), at[p, 0]
        for q in range(p + 1):
            store(work, e + q, 0, mean * load(work, last + q, 0) - load(work, e + q, 0))


@kernel
def _refit_precision(
    given: np.ndarray,
    work: np.ndarray,
    at: np.ndarray,
    strength: float,
    precision: np.ndarray,
) -> None:
    """Set each row's precision from its squared errors, and `strength` made-up ones."""
    r = len(at) - 1
    size, errors = at[r, r] + 1, load(given, len(given) - 2, 0)
    for p in range(r + 1):
        e = at[p, 0]
        half = splat(0.0) - load(given, size + p, 0) * load(work, at[r, p], 0)
        for q in range(p):
            half += load(given, e + q, 0) * load(work, e + q, 0)
        errors += half + half + load(given, e + p, 0) * load(work, e + p, 0)
    count = load(given, len(given) - 1, 0)
    store(precision, 0, 0, (count + splat(strength)) / (errors + splat(strength)))
    for lane in range(LANES):  # In an exact fit the errors are rounding, of either sign.
        most = 1 + given[len(given) - 1, lane] / strength
        if not 0 < precision[0, lane] < most:
            precision[0, lane] = most


@kernel
def solve_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    table: np.ndarray,
    layout: Layout,
    at: np.ndarray,
    prior: np.ndarray,
    shifts: np.ndarray,
    strength: float,
    rounds: int,
    scratch: tuple[np.ndarray, ...],
    totals: np.ndarray,
    sums: np.ndarray,
    means: np.ndarray,
    moments: np.ndarray,
    precisions: np.ndarray,
    pivots: np.ndarray,
) -> None:
    """Find each row's posterior, under the triangle `prior` and its row of `shifts`.

    `totals` gains the ``E[z z']`` of rows with ratings, in its lanes. `sums`, `moments`
    and `shifts` may have no rows, no rows and one row.
    """
    row, given, work, precision = scratch
    n, r, size = len(indptr) - 1, layout.rank, np.uint64(layout.count_at)
    for first in range(0, n, LANES):
        for lane in range(LANES):
            i = min(first + lane, n - 1)
            columns, x = (
                indices[indptr[i] : indptr[i + 1]],
                values[indptr[i] : indptr[i + 1]],
            )
            if i == first + lane:
                _gather(columns, x, table, layout.weighted_at, row)
            for e in range(size):
                given[e, lane] = row[0, e]
            for p in range(r + 1):
                given[layout.count_at + p, lane] = row[0, layout.weighted_at + p]
            shift, spread = shifts[min(i, len(shifts) - 1)], 1 / np.sqrt(max(len(x), 1))
            for p in range(r):
                pull = (
                    spread * row[0, layout.pattern_at + p] if layout.pattern_width else 0.0
                )
                given[layout.count_at + r + 1 + p, lane] = shift[p] + pull
            squares = 0.0
            for t in range(len(x) if rounds else 0):
                squares += x[t] ** 2 * table[columns[t], size]
            given[len(given) - 2, lane], given[len(given) - 1, lane] = squares, len(x)
            precision[0, lane], precision[1, lane] = 1.0, len(x) > 0 and i == first + lane

        for _ in range(max(rounds, 1)):
            _solve(given, precision, prior, at, work, pivots, first)
            if rounds:
                _refit_precision(given, work, at, strength, precision)
        for e in range(size):
            store(
                totals, e, 0, load(totals, e, 0) + load(precision, 1, 0) * load(work, e, 0)
            )

        for lane in range(min(LANES, n - first)):
            i, tau = first + lane, precision[0, lane]
            precisions[i] = tau
            for p in range(r + 1):
                means[i, p] = work[at[r, p], lane]
            for e in range(size if len(moments) else np.uint64(0)):
                moments[i, e] = work[e, lane]
            if len(sums):
                columns, x = (
                    indices[indptr[i] : indptr[i + 1]],
                    values[indptr[i] : indptr[i + 1]],
                )
                for e in range(size):
                    row[0, e] = tau * work[e, lane]
                row[0, layout.count_at], row[0, layout.squares_at] = 1.0, 0.0
                for p in range(layout.pattern_width):
                    row[0, layout.pattern_at + p] = means[i, p] / np.sqrt(max(len(x), 1))
                for p in range(r + 1):
                    row[0, layout.weighted_at + p] = tau * means[i, p]
                _scatter(columns, x, row, tau, layout, sums)
