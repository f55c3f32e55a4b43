"""Short vectors inside a kernel, which may neither allocate nor call BLAS."""

import numpy as np

from .jit import inner_kernel


@inner_kernel
def dot(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for k in range(len(x)):
        total += x[k] * y[k]
    return total


@inner_kernel
def add(total: np.ndarray, factor: float, x: np.ndarray) -> None:
    """Add `factor` times `x` to `total`."""
    for k in range(len(total)):
        total[k] += factor * x[k]


@inner_kernel
def times(x: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to ``x @ matrix``."""
    for k in range(len(out)):
        out[k] = 0.0
    for p in range(len(matrix)):
        add(out, x[p], matrix[p])
