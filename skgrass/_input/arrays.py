"""Checks of the data that reach an estimator.

Nothing here copies an array that the kernels can read as it is. Values are checked
where they are first read, which saves a pass.
"""

import sys
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .lazy import is_dask
from .sparse import as_csr
from .values import check_size


def check_matrix(estimator: Any, X: Any, *, reset: bool, ratings: bool = False) -> Any:
    """Return `X` as a 2-D array, a sound CSR array, or a Dask array of those.

    A cell that is stored twice becomes the mean of `ratings`, and otherwise the sum.
    """
    checked = as_matrix(X, ratings)
    named = X if hasattr(X, "columns") else checked
    validate_data(estimator, named, reset=reset, skip_check_array=True)
    return checked


def as_matrix(X: Any, ratings: bool = False, min_rows: int = 1) -> Any:
    if is_dask(X):
        return _check_dask(X, ratings)
    if (
        hasattr(X, "iloc")
        and X.ndim == 2
        and {getattr(t, "fill_value", None) for t in X.dtypes} == {0}
    ):
        X = X.sparse.to_coo()
    if sparse.issparse(X):
        _check_shape(X.shape, min_rows)
        return as_csr(X, ratings)
    return check_array(
        _missing_as_nan(X),
        dtype="numeric" if isinstance(X, np.ndarray) else [np.float64, np.float32],
        accept_sparse=False,
        ensure_all_finite=False,
        ensure_min_samples=min_rows,
        input_name="X",
    )


def _missing_as_nan(X: Any) -> Any:
    if isinstance(X, np.ma.MaskedArray) and X.dtype.kind != "c":
        return np.ma.filled(X.astype(output_dtype(X)), np.nan)
    if hasattr(X, "iloc") and X.ndim == 2:
        if any(dtype.kind in "mM" for dtype in X.dtypes):
            raise ValueError("X has a column of dates or times. Convert it to numbers.")
        if any(dtype.kind == "O" for dtype in X.dtypes):
            return X.astype(object).where(X.notna(), np.nan).to_numpy(np.float64)
        if not all(isinstance(dtype, np.dtype) for dtype in X.dtypes):
            single = all(str(dtype).lower() == "float32" for dtype in X.dtypes)
            return X.to_numpy(np.float32 if single else np.float64, na_value=np.nan)
    if isinstance(X, np.ndarray) and X.dtype == object and "pandas" in sys.modules:
        return np.where(sys.modules["pandas"].isna(X), np.nan, X)
    if isinstance(X, np.ndarray) and X.dtype.kind in "mM":
        raise ValueError("X holds dates or times. Convert them to numbers.")
    return X


def _check_dask(X: Any, ratings: bool) -> Any:
    if X.ndim != 2:
        raise ValueError(f"Expected a 2-D Dask array, got {X.ndim}-D.")
    if np.isnan(X.shape).any():
        raise ValueError("X has unknown chunk sizes. Call X.compute_chunk_sizes() first.")
    if len(X.chunks[1]) > 1:
        raise ValueError("X must be chunked by rows alone. Use X.rechunk({1: -1}).")
    _check_shape(X.shape, 1)
    return X.map_blocks(_check_chunk, ratings, meta=X._meta)


def _check_chunk(chunk: Any, ratings: bool, block_info: Any = None) -> Any:
    declared = tuple(stop - start for start, stop in block_info[0]["array-location"])
    if chunk.shape != declared:
        raise ValueError(
            f"A chunk of X has shape {chunk.shape}, but X declares {declared}."
        )
    return as_matrix(chunk, ratings, min_rows=0)


def _check_shape(shape: tuple[int, ...], min_rows: int) -> None:
    if len(shape) != 2:
        raise ValueError(f"Expected a 2D array, got shape {shape}. Reshape your data.")
    if shape[0] < min_rows or shape[1] < 1:
        raise ValueError(
            f"X has shape {shape}, while a minimum of 1 row and column is required."
        )
    if shape[1] >= 2**31:
        raise ValueError(f"X has {shape[1]} columns; the limit is 2**31 - 1.")


def output_dtype(X: Any) -> type:
    return np.float32 if X.dtype == np.float32 else np.float64


def check_scores(X: Any, width: int) -> Any:
    """Check what is passed to `inverse_transform`."""
    if not is_dask(X):
        X = check_array(X, dtype=[np.float64, np.float32], input_name="X")
        check_size(max(np.abs(X).max(), 1.0))
    if X.shape[1:] != (width,):
        raise ValueError(f"X has shape {X.shape}, but transform gives {width} columns.")
    return X


def check_weights(
    sample_weight: Any, n_samples: int, may_be_zero: bool = False
) -> np.ndarray | None:
    if sample_weight is None:
        return None
    if np.ndim(np.asarray(sample_weight)) == 0:
        sample_weight = np.full(n_samples, sample_weight)
    weights = check_array(
        sample_weight, dtype=np.float64, ensure_2d=False, input_name="sample_weight"
    )
    if weights.shape != (n_samples,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, expected ({n_samples},)."
        )
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative; it holds {weights.min()}.")
    check_size(weights.max(), "sample_weight")
    if not (may_be_zero or weights.any()):
        raise ValueError("Sample weights must contain at least one non-zero number.")
    return weights


def check_indices(indices: Any, size: int, name: str) -> np.ndarray:
    indices = np.asarray(indices)
    if indices.size and indices.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold integers, not {indices.dtype}.")
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        bad = indices.min() if indices.min() < 0 else indices.max()
        raise ValueError(f"{name} must lie in 0..{size - 1}; it holds {bad}.")
    return indices.astype(np.intp)
