"""Many small symmetric matrices, each stored as its lower triangle, row after row.

Entry ``(p, q)``, ``q <= p``, stands at ``triangle(p) + q``. So the leading block of a
matrix is a prefix of its triangle, and its last row is a suffix.
"""

from functools import cache

import numpy as np

from .jit import inner_kernel, kernel
from .simd import LANES, load, padded_zeros, splat, store
from .tiles import row_slices

_DELAYED = 4  # pivots; `sweep` is written out for this many


def triangle(order: int) -> int:
    """Return the number of entries in the lower triangle of a matrix of this order."""
    return order * (order + 1) // 2


@cache
def positions(order: int) -> np.ndarray:
    """Return the (order, order) table of each entry's place in the triangle."""
    p, q = np.indices((order, order), dtype=np.uint32)
    high, low = np.maximum(p, q), np.minimum(p, q)
    return high * (high + 1) // 2 + low


def pack(matrix: np.ndarray) -> np.ndarray:
    p, q = entries(matrix.shape[-1]).T
    return matrix[..., p, q]


def unpack(packed: np.ndarray, order: int) -> np.ndarray:
    return packed[..., positions(order)]


@cache
def entries(order: int) -> np.ndarray:
    """Return the row and the column of each place in the triangle, as (size, 2)."""
    return np.column_stack(np.tril_indices(order)).astype(np.uint32)


@inner_kernel
def sweep(
    work: np.ndarray,
    at: np.ndarray,
    order: int,
    spare: np.ndarray,
    pivots: np.ndarray,
    first: int,
) -> None:
    """In each lane, turn `A` into ``-inv(A)``, and a row `b` below it into ``inv(A) b``.

    This is symmetric Gauss-Jordan elimination. `A` has this `order`, and `at` holds the
    `positions` of the whole. ``pivots[:, first]`` on get factors of ``det A``, each a
    product of up to 8 pivots.

    A pivot `d` clears its row `u`, sets ``u_k = -1`` and subtracts ``u u' / d``. Four such
    updates wait in `spare`, from `spare_for`, and then share one pass over the triangle.
    """
    n, zero, product = len(at), splat(0.0), splat(1.0)
    for block in range(0, order, _DELAYED):
        for p in range(n + 1):  # The last row of `spare` holds each 1 / d.
            store(spare, p, 0, zero)
            store(spare, p, 8, zero)
            store(spare, p, 16, zero)
            store(spare, p, 24, zero)
        for m in range(min(_DELAYED, order - block)):
            k = block + m
            a = load(spare, k, 0) * load(spare, n, 0)
            b = load(spare, k, 8) * load(spare, n, 8)
            c = load(spare, k, 16) * load(spare, n, 16)
            for p in range(n):
                waiting = (
                    a * load(spare, p, 0) + b * load(spare, p, 8) + c * load(spare, p, 16)
                )
                store(spare, p, m * LANES, load(work, at[k, p], 0) - waiting)
                store(work, at[k, p], 0, zero)
            pivot = load(spare, k, m * LANES)
            product = product * pivot if k % 8 else pivot
            store(spare, k, 0, zero)
            store(spare, k, 8, zero)
            store(spare, k, 16, zero)
            store(spare, k, m * LANES, splat(-1.0))
            store(spare, n, m * LANES, splat(1.0) / pivot)
        store(pivots, block // 8, first, product)
        e = 0
        for p in range(n):
            a = load(spare, p, 0) * load(spare, n, 0)
            b = load(spare, p, 8) * load(spare, n, 8)
            c = load(spare, p, 16) * load(spare, n, 16)
            d = load(spare, p, 24) * load(spare, n, 24)
            for q in range(p + 1):
                entry = load(work, e, 0) - a * load(spare, q, 0) - b * load(spare, q, 8)
                store(work, e, 0, entry - c * load(spare, q, 16) - d * load(spare, q, 24))
                e += 1


def spare_for(size: int) -> np.ndarray:
    """Return the room that `sweep` needs for a matrix of this size."""
    return padded_zeros(size + 1, _DELAYED * LANES)


def congruent(packed: np.ndarray, A: np.ndarray) -> np.ndarray:
    """Return the padded triangle of ``A S A'`` for each triangle `S`."""
    size = triangle(len(A))
    out = np.zeros((len(packed), size + -size % LANES), packed.dtype)
    for rows in row_slices(len(packed), A.shape[1] ** 2):
        out[rows, :size] = pack(A @ unpack(packed[rows], A.shape[1]) @ A.T)
    return out


def form(packed: np.ndarray, order: int) -> np.ndarray:
    """Double the entries off the diagonal, so that a dot product is ``trace(A B)``."""
    return packed[..., : triangle(order)] * pack(2 - np.eye(order))


def outer_forms(vectors: np.ndarray) -> np.ndarray:
    """Return the `form` of each ``v v'``: its dot product with A is ``v' A v``."""
    p, q = entries(vectors.shape[1]).T
    return form(vectors[:, p] * vectors[:, q], vectors.shape[1])


def dot_cells(
    left: np.ndarray, rows: np.ndarray, right: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return ``left[rows[i]] @ right[columns[i]]`` for each `i`; `left` may be padded."""
    out = np.empty(len(rows))
    _dot_cells(np.ascontiguousarray(left), rows, np.ascontiguousarray(right), columns, out)
    return out


@kernel
def _dot_cells(
    left: np.ndarray,
    rows: np.ndarray,
    right: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(out)):
        total = 0.0
        for k in range(right.shape[1]):
            total += left[rows[i], k] * right[columns[i], k]
        out[i] = total
