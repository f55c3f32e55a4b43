"""From any sparse format to sound CSR.

SciPy's conversions and our kernels both follow indices without checking them, so the
structure is checked first, in the format that it arrives in.
"""

from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.jit import kernel, read_only
from .errors import check_fits, warn

_NUMBERS_OF_A_LINE = 4  # Any use of X holds so many for each of its rows and columns.
_READABLE = tuple(np.dtype(code) for code in "fdbBhHiIlLqQ")


def as_csr(X: Any, ratings: bool) -> Any:
    """Return `X` as CSR with no cell stored twice. Sound CSR comes back as it is.

    A repeated cell becomes the mean of its `ratings`, and otherwise the sum.
    """
    if X.dtype.kind not in "biuf":
        raise ValueError(f"Complex data not supported, nor X of dtype {X.dtype}.")
    if ratings and X.format in ("dia", "bsr"):
        raise ValueError(
            f"The sparse format {X.format!r} pads with zeros, which cannot be told from "
            "observed ones. Use CSR, CSC or COO. LIL and DOK are read too, but in them "
            "X[i, j] = 0 stores nothing, so that cell counts as missing."
        )
    remedy = "If its rows and columns are raw ids, renumber them from 0 without gaps."
    check_fits((_NUMBERS_OF_A_LINE, sum(X.shape)), np.float64, "The sums over X", remedy)
    if X.format in ("csr", "csc"):
        repeats = _check_compressed(X)
        csr = X.tocsr()
    else:
        try:
            X = _checked_coo(X)
        except (ValueError, TypeError, IndexError, OverflowError) as error:
            raise ValueError(f"X is a malformed sparse matrix: {error}") from error
        csr = X.tocsr()  # This adds up repeated cells.
        repeats = X.nnz - csr.nnz
    if repeats:
        return _merge_repeats(X.tocoo(), repeats, ratings)
    return csr if csr.dtype in _READABLE else csr.astype(np.float64)


def _checked_coo(X: Any) -> Any:
    if X.format == "lil":
        counts = list(map(len, X.rows))
        if counts != list(map(len, X.data)) or len(counts) != X.shape[0]:
            raise ValueError("its lists of columns and of values differ in length.")
        data = np.fromiter(chain(*X.data), X.dtype)
        row = np.repeat(np.arange(len(counts)), counts)
        col = np.array(list(chain(*X.rows)))
    else:
        if X.format == "dia" and (X.data.ndim != 2 or len(X.data) != len(X.offsets)):
            raise ValueError("it needs one offset for each diagonal.")
        if X.format == "bsr":
            _check_integers(X.indptr, X.indices)
            X = X.copy()
            X.check_format()
        X = X.tocoo()
        data = X.data
        row = X.row
        col = X.col
    _check_integers(row, col)
    return sparse.coo_array((data, (row, col)), shape=X.shape)  # This checks the range.


def _check_integers(*indices: np.ndarray) -> None:
    if any(index.size and index.dtype.kind not in "iu" for index in indices):
        raise ValueError("its indices are not integers.")


def _check_compressed(X: Any) -> int:
    """Refuse a malformed CSR or CSC structure, and count the cells stored again."""
    major, minor = X.shape if X.format == "csr" else X.shape[::-1]
    indptr = X.indptr
    indices = X.indices
    if indptr.dtype.kind != "i" or indices.dtype.kind != "i":
        raise ValueError("X is a malformed sparse matrix: its indices are not integers.")
    if (
        indptr.shape != (major + 1,)
        or (indices.ndim, X.data.ndim) != (1, 1)
        or indptr[0] != 0
        or indptr[-1] > min(len(indices), len(X.data))
        or (indptr[1:] < indptr[:-1]).any()
    ):
        raise ValueError(
            "X is a malformed sparse matrix: indptr must rise from 0 to the number of "
            f"stored values in {major} steps."
        )
    repeats = _count_repeats(read_only(indptr), read_only(indices), np.full(minor, -1))
    if repeats < 0:
        raise ValueError(
            f"X is a malformed sparse matrix: an index is outside 0..{minor - 1}."
        )
    return int(repeats)


@kernel
def _count_repeats(indptr: np.ndarray, indices: np.ndarray, last_row: np.ndarray) -> int:
    repeats = 0
    for row in range(len(indptr) - 1):
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            column = indices[entry]
            if not 0 <= column < len(last_row):
                return -1
            repeats += last_row[column] == row
            last_row[column] = row
    return repeats


def _merge_repeats(X: Any, repeats: int, ratings: bool) -> Any:
    def summed(values: np.ndarray) -> Any:
        return sparse.csr_array((values.astype(np.float64), (X.row, X.col)), shape=X.shape)

    dtype = np.float32 if X.dtype == np.float32 else np.float64
    if not ratings:
        return summed(X.data).astype(dtype)
    warn(f"{repeats} entries repeat a cell of X. Each such cell gets their mean.")
    known = ~np.isnan(X.data.astype(np.float64))
    merged = summed(np.where(known, X.data, 0))
    counts = summed(known).data
    merged.data /= np.where(counts > 0, counts, np.nan)
    return merged.astype(dtype)
