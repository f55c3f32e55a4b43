"""The one way in which this package compiles a function."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from .cache import KernelCache

# Sums may be reordered and fused, so that loops vectorise. NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any], allocates: bool = False, **options: Any) -> Any:
    """Compile `function` at its first call; keep the result on disk where possible.

    Unless it `allocates` arrays, it counts no references: that would cost more than the
    arithmetic of a short row.
    """
    options |= _OPTIONS | {"_nrt": allocates}
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # No cache folder is writable.
        compiled._cache = KernelCache(function)
    return compiled


def inner_kernel(function: Callable[..., Any]) -> Any:
    """Return a `kernel` that only other kernels call, which is quicker to compile."""
    return kernel(function, no_cpython_wrapper=True)


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a read-only view, so that one compiled version serves all user arrays."""
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view
