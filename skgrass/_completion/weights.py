"""Pairing `X` with its `cell_weight`. The weights' values are checked as they are read."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._input.arrays import as_matrix
from .._input.frames import column_labels, library_of, row_labels
from .._input.lazy import (
    is_dask,
    is_dask_frame,
    lazy_labels,
    loaded,
    origin_of,
    with_origin,
)
from .._linalg.sparse import observed_cells
from .._linalg.tiles import WeightedCells, like


def check_cell_weight(X: Any, given_X: Any, cell_weight: Any) -> Any:
    """Return the checked `X` with these weights, which may be None."""
    if cell_weight is None:
        return X
    _check_labels(given_X, cell_weight)
    if not is_dask(X):
        cell_weight = loaded(cell_weight, "cell_weight")
    if not (is_dask_frame(cell_weight) or np.shape(cell_weight) == X.shape):
        raise _other_shape(np.shape(cell_weight), X.shape)
    try:
        weights = as_matrix(cell_weight, ratings=True)
    except (TypeError, ValueError) as error:
        raise ValueError(f"cell_weight cannot be read, as X would be: {error}") from error
    for before, after in (given_X, X), (cell_weight, weights):
        if sparse.issparse(before) and before.nnz > after.nnz:
            raise ValueError(
                "With cell_weight, no cell may be stored twice. Merge them first."
            )
    if weights.shape != X.shape:
        raise _other_shape(weights.shape, X.shape)
    if is_dask_frame(given_X) and (
        is_dask_frame(cell_weight) or row_labels(cell_weight) is not None
    ):
        return _paired_frames(X, given_X, cell_weight)
    return _paired_chunks(X, weights) if is_dask(X) else _paired(X, weights)


def _other_shape(shape: tuple[int, ...], expected: tuple[int, ...]) -> ValueError:
    return ValueError(f"cell_weight has shape {shape}; it must have X's, {expected}.")


def _check_labels(X: Any, weights: Any) -> None:
    if not all(library_of(each) or is_dask_frame(each) for each in (X, weights)):
        return
    rows = row_labels(X), row_labels(weights)
    has_other_rows = not (rows[0] is None or rows[1] is None or rows[0].equals(rows[1]))
    if has_other_rows or column_labels(X) != column_labels(weights):
        raise ValueError(
            "cell_weight has other row or column labels than X, or another order. Align "
            "it with X, or pass it as an array."
        )


def _paired(X: Any, weights: Any) -> WeightedCells:
    if not sparse.issparse(weights):
        if not sparse.issparse(X):
            return WeightedCells(X, weights)
        cells = X.tocoo()
        return WeightedCells(X, like(X, weights[cells.row, cells.col]))
    if not sparse.issparse(X):
        X = observed_cells(X).astype(X.dtype)
    if not _have_same_cells(X, weights):
        X = X.sorted_indices()
        weights = weights.sorted_indices()
    if not _have_same_cells(X, weights):
        raise _misplaced(X, weights)
    return WeightedCells(X, weights)


def _have_same_cells(X: Any, weights: Any) -> bool:
    return np.array_equal(X.indptr, weights.indptr) and np.array_equal(
        X.indices, weights.indices
    )


def _misplaced(X: Any, weights: Any) -> ValueError:
    surplus = (like(weights, np.ones(weights.nnz)) - like(X, np.ones(X.nnz))).tocoo()
    first = np.flatnonzero(surplus.data)[0]
    fault = "a weight without a value" if surplus.data[first] > 0 else "no weight"
    return ValueError(
        "A sparse cell_weight must store just the cells that X has, but the cell "
        f"({surplus.row[first]}, {surplus.col[first]}) has {fault}. To leave a cell out, "
        "store a weight of 0."
    )


def _paired_frames(X: Any, frame: Any, weights: Any) -> Any:
    """Pair the partitions of a Dask DataFrame, and compare their labels where they meet."""
    import dask

    if not is_dask_frame(weights):
        ends = np.cumsum((0, *X.chunks[0]))
        parts = [weights.iloc[a:b] for a, b in pairwise(ends)]
        pairs = list(map(dask.delayed(_both), origin_of(X).parts, parts))
    elif weights.npartitions == frame.npartitions:
        # In one expression they share any shuffle, which could order each in its own way.
        pairs = frame.map_partitions(
            _both, weights, meta=frame._meta, enforce_metadata=False, align_dataframes=False
        ).to_delayed()
    else:
        raise ValueError("cell_weight must have the partitions of X. Repartition it.")
    labels = [pair[0].index for pair in pairs]
    return _stacked(list(map(dask.delayed(_paired_by_label), pairs)), X, labels)


def _both(rows: Any, weights: Any) -> tuple[Any, Any]:
    return rows, weights


def _paired_by_label(frames: tuple[Any, Any]) -> WeightedCells:
    _check_labels(*frames)
    return _paired(*(as_matrix(own, ratings=True, min_rows=0) for own in frames))


def _paired_chunks(X: Any, weights: Any) -> Any:
    import dask

    if not is_dask(weights):
        ends = np.cumsum((0, *X.chunks[0]))
        parts = [dask.delayed(weights[a:b]) for a, b in pairwise(ends)]
    elif weights.chunks[0] == X.chunks[0]:
        parts = list(weights.to_delayed(optimize_graph=False).ravel())
    else:
        raise ValueError(
            "cell_weight must have the chunks of X. Use cell_weight.rechunk(X.chunks)."
        )
    chunks = X.to_delayed(optimize_graph=False).ravel()
    return _stacked(list(map(dask.delayed(_paired), chunks, parts)), X, lazy_labels(X))


def _stacked(parts: list[Any], X: Any, labels: list[Any] | None) -> Any:
    """Return these chunks as a Dask array that is shaped like `X`."""
    import dask.array as da

    shapes = [(height, X.shape[1]) for height in X.chunks[0]]
    paired = da.concatenate(
        list(map(partial(da.from_delayed, dtype=X.dtype), parts, shapes))
    )
    return with_origin(paired, origin_of(paired), labels)
