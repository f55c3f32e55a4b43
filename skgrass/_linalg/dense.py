"""Products of chosen rows of a dense matrix with a thin one.

BLAS first repacks both operands, which for a thin product costs as much as the
arithmetic. These kernels read the rows where they lie, float32 ones too, and hold six
vectors of the result in registers. Thin operands come from `padded`, and their type is
that of the arithmetic.
"""

import numpy as np

from .jit import kernel
from .simd import lanes, load, store, zeros_for

_CACHED_ROWS = 24  # of X, between its two products


@kernel
def times(X: np.ndarray, rows: np.ndarray, thin: np.ndarray, out: np.ndarray) -> None:
    """Set ``out = X[rows] @ thin``."""
    last = len(rows) - 1
    for i in range(0, len(rows), 6):
        # Past the end, the last row is computed again.
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        i4, i5 = min(i + 4, last), min(i + 5, last)
        x0, x1, x2 = X[rows[i]], X[rows[i1]], X[rows[i2]]
        x3, x4, x5 = X[rows[i3]], X[rows[i4]], X[rows[i5]]
        for k in range(0, thin.shape[1], lanes(thin)):
            z0 = z1 = z2 = z3 = z4 = z5 = zeros_for(thin)
            for j in range(X.shape[1]):
                u = load(thin, j, k)
                z0 += x0[j] * u
                z1 += x1[j] * u
                z2 += x2[j] * u
                z3 += x3[j] * u
                z4 += x4[j] * u
                z5 += x5[j] * u
            store(out, i, k, z0)
            store(out, i1, k, z1)
            store(out, i2, k, z2)
            store(out, i3, k, z3)
            store(out, i4, k, z4)
            store(out, i5, k, z5)


@kernel
def add_transposed_times(
    X: np.ndarray, rows: np.ndarray, thin: np.ndarray, out: np.ndarray
) -> None:
    """Add ``X[rows].T @ thin`` to `out`."""
    whole = X.shape[1] - X.shape[1] % 6
    for start in range(0, len(rows), 24):
        stop = min(start + 24, len(rows))
        for block in range(whole // 6):
            j = 6 * block
            for k in range(0, thin.shape[1], lanes(thin)):
                g0, g1, g2 = load(out, j, k), load(out, j + 1, k), load(out, j + 2, k)
                g3, g4, g5 = load(out, j + 3, k), load(out, j + 4, k), load(out, j + 5, k)
                for i in range(np.uint64(start), np.uint64(stop)):
                    x, z = X[np.uint64(rows[i])], load(thin, i, k)
                    g0 += x[np.uint64(j)] * z
                    g1 += x[np.uint64(j + 1)] * z
                    g2 += x[np.uint64(j + 2)] * z
                    g3 += x[np.uint64(j + 3)] * z
                    g4 += x[np.uint64(j + 4)] * z
                    g5 += x[np.uint64(j + 5)] * z
                store(out, j, k, g0)
                store(out, j + 1, k, g1)
                store(out, j + 2, k, g2)
                store(out, j + 3, k, g3)
                store(out, j + 4, k, g4)
                store(out, j + 5, k, g5)
        for j in range(whole, X.shape[1]):
            for k in range(0, thin.shape[1], lanes(thin)):
                g0 = load(out, j, k)
                for n in range(start, stop):
                    g0 += X[rows[n], j] * load(thin, n, k)
                store(out, j, k, g0)


@kernel
def add_gram_times(
    X: np.ndarray,
    rows: np.ndarray,
    thin: np.ndarray,
    shift: np.ndarray,
    scores: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set ``scores = X[rows] @ thin - shift`` and add ``X[rows].T @ scores`` to `out`.

    A few rows at a time go through both products, so X is fetched from memory once.
    """
    for start in range(0, len(rows), _CACHED_ROWS):
        stop = start + _CACHED_ROWS
        some, z = rows[start:stop], scores[start:stop]
        times(X, some, thin, z)
        for i in range(len(some)):
            for k in range(len(shift)):
                z[i, k] -= shift[k]
        add_transposed_times(X, some, z, out)
