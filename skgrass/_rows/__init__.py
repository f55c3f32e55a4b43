"""Where rows live, and how a function is summed or mapped over them.

`Block` serves arrays in memory and on disk, and `DaskRows` serves Dask arrays, whose
chunks are blocks again. Problems only ever see a `Block`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._input.errors import check_fits
from .._input.lazy import is_dask, lazy_labels
from .block import Block
from .rows import Rows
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
    labelled: bool = False,
) -> Any:
    """Stack `function` of blocks of `X`, one result of this `shape` for each row.

    The result is lazy if the user passed a Dask array, and not for a Dask DataFrame. If
    `labelled`, the latter gives a pandas frame. Its index is computed with the result,
    because a shuffle may order the rows anew each time.
    """
    if is_dask(X):
        from .dask import map_chunks, with_labels

        result = map_chunks(function, X, shape, dtype)
        if (labels := lazy_labels(X)) is None:
            return result
        check_fits(result.shape, dtype, "A result", "Pass a Dask array, for a lazy one.")
        return with_labels(result, labels) if labelled else result.compute()
    return Block.whole(X, None, threads).map(function, shape, dtype)
