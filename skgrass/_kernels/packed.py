"""Many small symmetric matrices, each stored as its lower triangle, row after row.

Entry ``(p, q)``, ``q <= p``, stands at ``triangle(p) + q``. So the leading block of a
matrix is a prefix of its triangle, and its last row is a suffix.
"""

from functools import cache

import numpy as np

from .jit import kernel
from .simd import LANES, load, padded, splat, store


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
    return matrix[..., np.tri(matrix.shape[-1], dtype=bool)]


def unpack(packed: np.ndarray, order: int) -> np.ndarray:
    return packed[..., positions(order)]


@cache
def entries(order: int) -> np.ndarray:
    """Return the row and the column of each place in the triangle, as (size, 2)."""
    return np.column_stack(np.tril_indices(order)).astype(np.uint32)


@kernel
def sweep(
    work: np.ndarray,
    at: np.ndarray,
    places: np.ndarray,
    order: int,
    spare: np.ndarray,
    pivots: np.ndarray,
    first: int,
) -> None:
    """In each lane, turn `A` into ``-inv(A)``, and a row `b` below it into ``inv(A) b``.

    This is symmetric Gauss-Jordan elimination. `A` has this `order`; `at` and `places`
    are the `positions` and `entries` of the whole. `spare` needs ``2 * len(at)`` rows.
    ``pivots[:, first]`` on get factors of ``det A``, each a product of up to 8 pivots.
    """
    n, product = len(at), splat(1.0)
    for k in range(order):
        pivot = load(work, at[k, k], 0)
        product = product * pivot if k % 8 else pivot
        store(pivots, k // 8, first, product)
        inverse = splat(1.0) / pivot
        for p in range(n):
            entry = load(work, at[k, p], 0)
            store(spare, p, 0, entry)
            store(spare, n + p, 0, entry * inverse)
        for e in range(len(places)):  # One long loop costs less than a short one a row.
            change = load(spare, n + places[e, 0], 0) * load(spare, places[e, 1], 0)
            store(work, e, 0, load(work, e, 0) - change)
        for p in range(n):
            store(work, at[k, p], 0, load(spare, n + p, 0))
        store(work, at[k, k], 0, splat(0.0) - inverse)


def pivots_for(n: int, order: int) -> np.ndarray:
    """Return room for the pivots that `sweep` finds in `n` matrices."""
    return np.empty((-(-order // 8), n + -n % LANES))


def log_det_inverse(pivots: np.ndarray, n: int) -> np.ndarray:
    return -np.log(pivots[:, :n]).sum(axis=0)


def congruent(packed: np.ndarray, A: np.ndarray) -> np.ndarray:
    """Return the padded triangle of ``A S A'`` for each triangle `S`."""
    height = max(2**18 // A.shape[1] ** 2, 1)
    parts = [packed[start : start + height] for start in range(0, len(packed), height)]
    return padded(np.vstack([pack(A @ unpack(S, A.shape[1]) @ A.T) for S in parts]))


def form(packed: np.ndarray, order: int) -> np.ndarray:
    """Double the entries off the diagonal, so that a dot product is ``trace(A B)``."""
    return packed[..., : triangle(order)] * pack(2 - np.eye(order))


def outer_forms(vectors: np.ndarray) -> np.ndarray:
    """Return the `form` of each ``v v'``: its dot product with A is ``v' A v``."""
    p, q = np.tril_indices(vectors.shape[1])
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
