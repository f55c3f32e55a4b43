"""Input that is not in memory: Dask collections, and mapped files."""

import mmap
import sys
from typing import Any


def is_dask(X: Any) -> bool:
    """Say whether `X` is a Dask array, without importing Dask."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(X, module.Array)


def on_disk(X: Any) -> bool:
    """Say whether an array is a view of a mapped file."""
    while X is not None and not isinstance(X, mmap.mmap):
        X = getattr(X, "base", None)
    return X is not None
