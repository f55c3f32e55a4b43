"""Small symmetric matrices inside a kernel, each held in whole `strips`.

Their padding must be zeros. The type of the arrays is that of the arithmetic.
"""

import numpy as np

from .jit import inner_kernel
from .simd import lane_sum, lanes, load, padded_zeros, store, zeros_for
from .strips import LONGEST_STRIP, STRIP, load_strip, spread, store_strip, strip_sum


def whole_strips(size: int) -> int:
    """Round up so that any processor has room, as a Dask worker may have another."""
    return size + -size % LONGEST_STRIP


def squares(count: int, order: int, dtype: type) -> list[np.ndarray]:
    """Return matrices of zeros, with room for whole strips in both directions."""
    size = whole_strips(order)
    return [padded_zeros(size, size, dtype) for _ in range(count)]


def identity(order: int, dtype: type) -> np.ndarray:
    """Return that matrix, with a spare last row for `sweep`."""
    units = padded_zeros(order + 1, whole_strips(order), dtype)
    np.fill_diagonal(units[:order], 1)
    return units


@inner_kernel
def sweep(work: np.ndarray, order: int, count: int, units: np.ndarray) -> float:
    """Turn the leading block `A` into ``-inv(A)``, and a row `b` below into ``inv(A) b``.

    This is symmetric Gauss-Jordan elimination of `count` pivots. A pivot `d` clears its row
    `u`, sets ``u_k = -1`` and subtracts ``u u' / d``. It works on the strips that reach the
    lower triangle, and returns ``log det A``. `units` comes from `identity`.
    """
    spare = len(units) - 1
    step = lanes(work)
    log_det = 0.0
    product = 1.0
    for k in range(count):
        pivot = work[k, k]
        beyond = k - k % step + step
        for c in range(0, beyond, step):
            unit = load(units, k, c)
            store(units, spare, c, (1 - unit) * load(work, k, c) - unit)
            store(work, k, c, zeros_for(work))
        for p in range(beyond, order):
            units[spare, p] = work[p, k]
        for c in range(0, order, step):
            others = 1 - load(units, k, c)
            scaled = (work.dtype.type(1) / pivot) * load(units, spare, c)
            for p in range(c - c % STRIP, order, STRIP):
                kept = others * load_strip(work, p, c)
                store_strip(work, p, c, kept - scaled * spread(units, spare, p))
        product *= pivot
        if not 1e-100 < product < 1e100:  # A logarithm costs as much as a small pivot.
            log_det += np.log(product)
            product = 1.0
    return log_det + np.log(product)


@inner_kernel
def trace(A: np.ndarray, B: np.ndarray, order: int) -> float:
    """Return that of ``A @ B``."""
    total = zeros_for(A)
    for c in range(0, order, lanes(A)):
        for p in range(0, order, STRIP):
            total += strip_sum(load_strip(A, p, c) * load_strip(B, p, c))
    return lane_sum(total)


@inner_kernel
def mirror(work: np.ndarray, order: int) -> None:
    """Fill in the vectors beyond each row's diagonal entry, from the lower triangle."""
    step = lanes(work)
    for p in range(step, order):
        for q in range(p - p % step):
            work[q, p] = work[p, q]


@inner_kernel
def add_triangle(work: np.ndarray, order: int, factor: float, packed: np.ndarray) -> None:
    """Add `factor` times the symmetric matrix of this `packed` triangle."""
    e = 0
    for p in range(order):
        for q in range(p + 1):
            work[p, q] += factor * packed[e]
            work[q, p] = work[p, q]
            e += 1


@inner_kernel
def take_triangle(work: np.ndarray, order: int, factor: float, packed: np.ndarray) -> None:
    """Set `packed` to `factor` times the triangle of `work`."""
    e = 0
    for p in range(order):
        for q in range(p + 1):
            packed[e] = factor * work[p, q]
            e += 1
