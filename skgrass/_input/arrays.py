"""Checks of the data that reach an estimator.

Nothing here copies an array that the kernels can read as it is. Values are checked
where they are first read, which saves a pass.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .errors import check_fits, check_size
from .frames import in_row_order, is_missing, without_arrow
from .lazy import is_dask, is_dask_frame, loaded, read_chunks
from .numeric import check_columns, decoded, frame_values
from .sparse import as_csr


def check_matrix(estimator: Any, X: Any, *, reset: bool, ratings: bool = False) -> Any:
    """Return `X` as a 2-D array, a well-formed CSR array, or a Dask array of those.

    A cell that is stored twice becomes the mean of `ratings`, and otherwise the sum.
    """
    if not (is_dask(X) or is_dask_frame(X)):
        X = loaded(X, type(estimator).__name__)
    checked = as_matrix(X, ratings)
    check_features(estimator, X, checked, reset=reset)
    return checked


def check_features(estimator: Any, X: Any, checked: Any, *, reset: bool) -> None:
    """Record or check the number of columns, and the names that `X` gave them."""
    if is_dask_frame(X):
        named = X._meta
    elif hasattr(X, "columns"):
        named = X
    else:
        named = checked
    validate_data(estimator, named, reset=reset, skip_check_array=True)


def as_matrix(X: Any, ratings: bool = False, min_rows: int = 1) -> Any:
    if is_dask(X) or is_dask_frame(X):
        return _check_dask(X, ratings)
    X = frame_values(X, nan_is_missing=ratings)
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
    if isinstance(X, np.ndarray) and X.dtype == object:
        return np.where(is_missing(X), np.nan, X)
    if isinstance(X, np.ndarray) and X.dtype.kind in "mM":
        raise ValueError("X holds dates or times. Convert them to numbers.")
    return X


def _check_dask(X: Any, ratings: bool) -> Any:
    if X.ndim != 2:
        raise ValueError(f"Expected a 2-D Dask array or DataFrame, got {X.ndim}-D.")
    check = partial(as_matrix, ratings=ratings, min_rows=0)
    meta = X._meta
    if is_dask_frame(X):  # A frame without rows shows the columns' types.
        meta = np.empty((0, 0), check(meta).dtype)
    checked = read_chunks(X, check, X.shape[1], meta)
    _check_shape(checked.shape, 1)
    return checked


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
        X = decoded(loaded(X, "inverse_transform"))
        check_columns(X)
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
    sample_weight = without_arrow(loaded(sample_weight, "sample_weight"))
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


def check_column_features(estimator: Any, features: Any) -> np.ndarray | None:
    """Return a float64 row for each column of X. A frame's index may name the columns."""
    if features is None:
        return None
    n_columns = estimator.n_features_in_
    features = loaded(features, "column_features")
    if hasattr(estimator, "feature_names_in_"):
        features = in_row_order(features, list(estimator.feature_names_in_))
    check_columns(features, "column_features")
    values = as_matrix(features)
    if values.shape[0] != n_columns:
        raise ValueError(
            f"column_features has {values.shape[0]} rows, but needs one for each of the "
            f"{n_columns} columns of X."
        )
    check_fits((4, *values.shape), np.float64, "column_features", "Pass fewer features.")
    values = np.asarray(values.toarray() if sparse.issparse(values) else values, np.float64)
    if np.isinf(values).any():
        raise ValueError("column_features contains infinity. Mark missing values with NaN.")
    return values
