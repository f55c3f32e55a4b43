"""Where rows live, and how a function is summed or mapped over them.

`Block` serves arrays in memory and on disk, and `DaskRows` serves Dask arrays, whose
chunks are blocks again. Problems only ever see a `Block`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._grassmann.rows import Rows
from .._input.lazy import is_dask
from .block import Block
from .threads import Threads


def as_rows(X: Any, threads: Threads, weights: np.ndarray | None = None) -> Rows:
    if is_dask(X):
        from .dask import DaskRows

        return DaskRows.from_array(X, weights)
    return Block.whole(X, weights, threads)


def map_rows(
    function: Callable[[Block], np.ndarray],
    X: Any,
    shape: tuple[int, ...],
    dtype: Any,
    threads: Threads,
) -> Any:
    """Stack `function` of blocks of `X`, one result of this `shape` for each row."""
    if is_dask(X):
        from .dask import map_chunks

        return map_chunks(function, X, shape, dtype)
    return Block.whole(X, None, threads).map(function, shape, dtype)
