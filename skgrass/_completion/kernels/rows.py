"""The compiled pass over the ratings of the Bayesian model; `objective` has the notation.

With ``u = (w_j, m_j - x)``, the error of a rating `x` is ``u . z``. So a row's work is two
small matrix products on the `u` of its ratings, with an inversion between them:

    gram = sum of E[u u'] / noise_j       gives the posterior, and with it E[z z']
    E[z z'] u                             is a rating's part of the gradient for v_j

A rating reads one row of the `table`, and adds to one row of the `sums`. The first
``rank + 1`` slots of those are `v_j` and its gradient, and the constants name the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._grassmann.rotations import damp
from ..._linalg.jit import inner_kernel, kernel
from ..._linalg.simd import lane_sum, lanes, load, prefetch, store
from ..._linalg.square import add_triangle, mirror, sweep, take_triangle, trace
from ..._linalg.strips import STRIP, load_strip, spread, spread_down, store_strip
from ..._linalg.vectors import add, times

# The table holds 1 / noise_j, and how much of the shared covariance that column has.
PRECISION, SHARE, TABLE_SLOTS = range(3)
# The sums are of -x times the error, of the weights, and of ones. All but the last go times
# the weight of the cell and the precision of its row, as the gradient does.
MISFIT, SIZE, COUNT, SUM_SLOTS = range(4)

_AHEAD = np.uint64(12)  # ratings, between the prefetch of a column and its use


class Cells(NamedTuple):
    """Some ratings of one row."""

    indices: np.ndarray
    values: np.ndarray
    first: np.uint64
    length: int


class RowSystem(NamedTuple):
    """What all rows are solved with. The matrices come from `squares`."""

    order: int  # rank + 1
    table: np.ndarray
    prior: np.ndarray  # the precision of a_n, bordered by minus its product with the mean
    covariance: np.ndarray  # the part of S_j that the columns share
    cell_count: float  # what a cell counts for in the likelihood
    pseudo_count: float  # of the prior of a row's own precision; 0 if it has none


class Room(NamedTuple):
    """Scratch arrays."""

    gram: np.ndarray
    moment: np.ndarray  # E[z z']
    units: np.ndarray  # the `identity`, with rows for the slots of the sums too
    masks: np.ndarray  # two rows, with a 1 for each number of `a`, and for each of `z`
    # These have a row for each rating, in whole strips. A longer row is read in parts.
    vectors: np.ndarray  # u
    weighted: np.ndarray  # u over its noise, and later E[z z'] u


class Solved(NamedTuple):
    """The results for a tile. An array without rows is one that is not wanted."""

    means: np.ndarray  # E[z]
    precisions: np.ndarray  # of each row's noise, over that of its columns
    # On entry, each row's sum of S_j / noise_j. On exit, its precision times E[z z'].
    triangles: np.ndarray
    errors: np.ndarray  # each cell's E[(u . z)^2] over its noise, without `triangles`
    sums: np.ndarray  # They are added to. With them, there are no `errors`.
    moment: np.ndarray  # E[z z'], summed over the rows that have ratings
    shape: np.ndarray  # the same, times each row's precision and its sum of shares


class ColumnSteps(NamedTuple):
    """GROUSE's step on each rating's column, with `S_j` in its lean form."""

    length: float
    table: np.ndarray  # that of the `RowSystem`, to write to
    shares: np.ndarray  # (d,) the inverse of each column's count
    of_prior: np.ndarray  # (d, k) the gradient of the prior, along the axes
    variances: np.ndarray  # (d, k) along the axes
    axes: np.ndarray  # (k, k)
    transposed_axes: np.ndarray
    scratch: np.ndarray  # (3, k)


@kernel
def solve_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    weights: Any,
    system: RowSystem,
    shifts: np.ndarray,
    rounds: int,
    room: Room,
    out: Solved,
    steps: Any,
) -> float:
    """Find the posteriors of a tile's rows, and return their summed ``log det C_n``.

    `shifts`, if it has rows, holds what each adds to the prior's product with its mean.
    `rounds` of the posterior alternate with the row's own precision. With `steps`, each
    row moves its columns before the next is read.
    """
    order = system.order
    gram = room.gram
    moment = room.moment
    most = len(room.vectors)
    log_dets = 0.0
    for i in range(len(indptr) - 1):
        count: Any = np.int64(indptr[i + 1] - indptr[i])
        share = 0.0
        for done in range(0, max(count, 1), most):
            first = indptr[i] + np.uint64(done)
            cells = Cells(indices, values, first, min(most, count - done))
            share += _gather(cells, weights, system, room)
            _add_outer_products(cells.length, order, done == 0, room)
        _add(gram, order, share, system.covariance)
        mirror(gram, order)
        if len(out.triangles):
            add_triangle(gram, order, 1.0, out.triangles[i])

        precision = 1.0
        for _ in range(rounds):
            log_det = _solve(precision, system, shifts, i, room, out.means)
            if system.pseudo_count:
                errors = abs(trace(gram, moment, order))  # Rounding can flip its sign.
                precision = system.cell_count * count + system.pseudo_count
                precision /= errors + system.pseudo_count
        out.precisions[i] = precision
        if len(out.triangles):
            take_triangle(moment, order, precision, out.triangles[i])
        if not count:
            continue

        log_dets -= log_det
        _add(out.moment, order, 1.0, moment)
        _add(out.shape, order, precision * share, moment)
        if steps is None and not (len(out.sums) or len(out.errors)):
            continue
        for done in range(0, count, most):
            first = indptr[i] + np.uint64(done)
            cells = Cells(indices, values, first, min(most, count - done))
            if count > most:
                _gather(cells, weights, system, room)
            _multiply(cells.length, order, precision, room)
            if steps is not None:
                _step(cells, weights, precision, order, room, steps)
            elif len(out.sums):
                _scatter(cells, weights, precision, order, room, out.sums)
            else:
                _errors(cells, precision, system, room, out.errors)
    return log_dets


@inner_kernel
def _add(total: np.ndarray, order: int, factor: float, term: np.ndarray) -> None:
    for c in range(0, order, lanes(total)):
        for p in range(c - c % STRIP, order, STRIP):
            new = load_strip(total, p, c) + factor * load_strip(term, p, c)
            store_strip(total, p, c, new)


@inner_kernel
def _gather(cells: Cells, weights: Any, system: RowSystem, room: Room) -> float:
    """Read the `vectors` of these ratings, and return the sum of their columns' shares."""
    indices, values, first, count = cells
    order = system.order
    table = system.table
    last = np.uint64(len(indices) - 1)
    at_precision = np.uint64(order + PRECISION)
    at_share = np.uint64(order + SHARE)
    for c in range(0, order, lanes(table)):
        of_x = load(room.units, order - 1, c)
        inside = load(room.masks, 1, c)
        share = table.dtype.type(0)
        for t in range(count):
            entry = first + np.uint64(t)
            prefetch(table, indices[min(entry + _AHEAD, last)], c)
            j = indices[entry]
            w = table.dtype.type(1 if weights is None else weights[entry])
            u = inside * load(table, j, c) - values[entry] * of_x
            store(room.vectors, t, c, u)
            store(room.weighted, t, c, (w * table[j, at_precision]) * u)
            share += w * table[j, at_share]
    return share


@inner_kernel
def _add_outer_products(count: int, order: int, is_first: bool, room: Room) -> None:
    """Add those of the vectors to the lower triangle of the `gram`."""
    for c in range(0, order, lanes(room.gram)):
        for p in range(c - c % STRIP, order, STRIP):
            block = (
                0 * load_strip(room.units, p, c)
                if is_first
                else load_strip(room.gram, p, c)
            )
            for t in range(count):
                block += load(room.weighted, t, c) * spread(room.vectors, t, p)
            store_strip(room.gram, p, c, block)


@inner_kernel
def _solve(
    precision: float,
    system: RowSystem,
    shifts: np.ndarray,
    i: int,
    room: Room,
    means: np.ndarray,
) -> float:
    """Set ``means[i]`` and the room's `moment`, and return ``-log det C_n``."""
    order = system.order
    rank = order - 1
    gram, work, units, masks, _, _ = room
    step = lanes(work)
    for c in range(0, order, step):
        for p in range(c - c % STRIP, order, STRIP):
            of_cells = precision * load_strip(gram, p, c)
            store_strip(work, p, c, of_cells + load_strip(system.prior, p, c))
    if len(shifts):
        for p in range(rank):
            work[rank, p] -= shifts[i, p]
            work[p, rank] = work[rank, p]
    log_det = sweep(work, order, rank, units)  # This leaves -C, and -a below it.
    for c in range(0, order, step):
        store(means, i, c, load(units, rank, c) - load(masks, 0, c) * load(work, rank, c))
    for c in range(0, order, step):
        for p in range(c - c % STRIP, order, STRIP):
            minus_C = load(masks, 0, c) * spread(masks, 0, p) * load_strip(work, p, c)
            store_strip(work, p, c, load(means, i, c) * spread(means, i, p) - minus_C)
    mirror(work, order)
    return log_det


@inner_kernel
def _multiply(count: int, order: int, precision: float, room: Room) -> None:
    """Put the row's `precision` times each ``E[z z'] u`` into `weighted`.

    The last row of the moment is `z`. With it as one more column, the next slot gets the
    error ``u . z``.
    """
    factor, moment, units, _, vectors, images = room
    for c in range(0, order + MISFIT + 1, lanes(factor)):
        of_misfit = load(units, order + MISFIT, c)
        for p in range(0, order, STRIP):
            block = load_strip(moment, p, c) + of_misfit * spread(moment, order - 1, p)
            store_strip(factor, p, c, precision * block)
        for t in range(0, count, STRIP):
            block = load(factor, 0, c) * spread_down(vectors, t, 0)
            for p in range(1, order):
                block += load(factor, p, c) * spread_down(vectors, t, p)
            store_strip(images, t, c, block)


@inner_kernel
def _scatter(
    cells: Cells, weights: Any, precision: float, order: int, room: Room, sums: np.ndarray
) -> None:
    """Add what `_multiply` gave to the sums of each rating's column, and the rest."""
    indices, values, first, count = cells
    last = np.uint64(len(indices) - 1)
    for c in range(0, order + SUM_SLOTS, lanes(sums)):
        of_misfit = load(room.units, order + MISFIT, c)
        others = 1 - of_misfit
        size = precision * load(room.units, order + SIZE, c)
        one = load(room.units, order + COUNT, c)
        for t in range(count):
            entry = first + np.uint64(t)
            prefetch(sums, indices[min(entry + _AHEAD, last)], c)
            j = indices[entry]
            terms = load(room.weighted, t, c) * (others - values[entry] * of_misfit) + size
            if weights is not None:
                terms = weights[entry] * terms
            store(sums, j, c, load(sums, j, c) + one + terms)


@inner_kernel
def _step(
    cells: Cells, weights: Any, precision: float, order: int, room: Room, steps: ColumnSteps
) -> None:
    """Move each `v_j` against `S_j` times its rating's gradient and share of the prior."""
    length, table, shares, of_prior, variances, axes, transposed_axes, scratch = steps
    z = scratch[0]
    along = scratch[1]
    change = scratch[2]
    times(room.moment[order - 1], axes, z)
    for t in range(cells.length):
        entry = cells.first + np.uint64(t)
        j = cells.indices[entry]
        w = table[j, order + PRECISION] * (1.0 if weights is None else weights[entry])
        times(room.weighted[t], axes, along)
        leverage = 0.0
        for k in range(len(along)):
            along[k] = variances[j, k] * (w * along[k] + shares[j] * of_prior[j, k])
            leverage += variances[j, k] * z[k] ** 2
        times(along, transposed_axes, change)
        gain = damp(length, w * precision * leverage + shares[j])
        add(table[j, : len(change)], -gain, change)


@inner_kernel
def _errors(
    cells: Cells, precision: float, system: RowSystem, room: Room, out: np.ndarray
) -> None:
    """Put ``u' E[z z'] u`` and the shared covariance's part, over the noise, into `out`."""
    indices, _, first, count = cells
    order = system.order
    table = system.table
    of_shared = precision * trace(system.covariance, room.moment, order)
    for t in range(count):
        entry = first + np.uint64(t)
        j = indices[entry]
        squares = 0.0
        for c in range(0, order, lanes(table)):
            squares += lane_sum(load(room.vectors, t, c) * load(room.weighted, t, c))
        out[entry] = (
            table[j, order + PRECISION] * squares + table[j, order + SHARE] * of_shared
        )
