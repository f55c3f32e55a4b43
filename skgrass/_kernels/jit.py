"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# Sums may be reordered and fused, so that loops vectorise. NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` at its first call; keep the result on disk where possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(**_OPTIONS)(function)


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a read-only view, so that one compiled version serves all user arrays."""
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view
