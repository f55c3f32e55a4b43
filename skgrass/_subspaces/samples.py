"""Samples that are subspaces: (n, d, r) bases, or the same flattened to (n, d * r)."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._input.arrays import as_matrix, check_features
from .._input.errors import not_finite, warn
from .._input.lazy import is_dask, is_dask_frame, loaded, read_chunks
from .._input.numeric import check_columns, decoded
from .._rows import Block
from .._rows.columns import dense_rows
from .kernels import orthonormal_rows

_INSPECTED = 16  # samples, to tell projectors from bases


def check_subspaces(
    estimator: Any, X: Any, rank: int | None, *, reset: bool
) -> tuple[Any, int]:
    """Return what `as_subspaces` does, and record or check the estimator's features."""
    if not (is_dask(X) or is_dask_frame(X)):
        X = in_memory(X, type(estimator).__name__)
    # Only a fit may compute a chunk to look at it: the other methods stay lazy.
    flat, rank = _as_rows(X, rank, inspect=reset or not is_dask(X))
    check_features(estimator, X, flat, reset=reset)
    _check_rank(flat.shape[1], rank)
    return flat, rank


def as_subspaces(X: Any, rank: int | None, name: str = "X") -> tuple[Any, int]:
    """Return `X` flattened, and the rank of its samples: `rank`, or what `X` shows."""
    flat, rank = _as_rows(X, rank, inspect=True, name=name)
    _check_rank(flat.shape[1], rank)
    return flat, rank


def in_memory(X: Any, who: str) -> Any:
    """Load `X` if it is lazy and decode its dictionary columns; in a list, each sample."""
    if isinstance(X, list | tuple):
        return [decoded(loaded(sample, who)) for sample in X]
    return decoded(loaded(X, who))


def _as_rows(X: Any, rank: int | None, inspect: bool, name: str = "X") -> tuple[Any, int]:
    if sparse.issparse(X):
        raise TypeError("Sparse data was passed, but bases are dense. Use X.toarray().")
    if isinstance(X, list | tuple):
        if len({np.shape(sample) for sample in X}) > 1:
            raise ValueError(f"The samples of {name} differ in shape; each must be (d, r).")
        for sample in X:
            check_columns(sample, name)
    if not (hasattr(X, "ndim") or hasattr(X, "columns")):
        X = np.asarray(X)
    if getattr(X, "ndim", 2) != 3:
        flat = as_matrix(X)
        if inspect:
            _refuse_projectors(flat, name, flattened=True)
        return flat, int(rank or 1)

    if is_dask(X):
        rows = read_chunks(X, _flatten, X.shape[1] * X.shape[2], np.empty((0, 0), X.dtype))
    else:
        rows = _flatten(X)
    flat = as_matrix(rows)
    if X.shape[1] == X.shape[2]:
        _refuse_projectors(flat, name, flattened=False)
    if rank not in (None, X.shape[2]):
        raise ValueError(
            f"{name} has shape {X.shape}, so its subspaces have dimension {X.shape[2]}, "
            f"but n_components is {rank}. Samples are (d, r), with r columns."
        )
    return flat, int(X.shape[2])


def _flatten(X: Any) -> Any:
    return X.reshape(X.shape[0], X.shape[1] * X.shape[2])


def _check_rank(width: int, rank: int) -> None:
    if width % rank:
        raise ValueError(
            f"n_features={width} is no multiple of n_components={rank}, so the "
            "rows of X are not flattened (d, r) bases."
        )
    if rank**2 > width:
        raise ValueError(
            f"n_components={rank} is too large: it must be at most "
            f"d = {width // rank}. Samples are (d, r), with r columns."
        )


@np.errstate(all="ignore")
def _refuse_projectors(rows: Any, name: str, flattened: bool) -> None:
    """Refuse rows that are all symmetric and idempotent as (d, d) matrices."""
    d = math.isqrt(rows.shape[1])
    if d * d != rows.shape[1] or d == 1:
        return
    head = rows[:_INSPECTED].compute() if is_dask(rows) else rows[:_INSPECTED]
    ranks = []
    for row in head.toarray() if sparse.issparse(head) else np.asarray(head):
        P = row.reshape(d, d).astype(np.float64)
        tolerance = 1e-2 * np.linalg.norm(P)  # A file may have kept only a few digits.
        is_symmetric = np.linalg.norm(P - P.T) <= tolerance
        is_idempotent = np.linalg.norm(P @ P - P) <= tolerance
        is_small = tolerance < d  # The norm of a projector is at most sqrt(d).
        if not (is_symmetric and is_idempotent and is_small):
            return
        # The identity is a basis too. And a plain vector, such as (1, 0, 0, 0) or
        # (1, 1, 1, 1) / 2, can be a flattened projector by chance.
        sizes = np.abs(P)
        has_equal_entries = (sizes[sizes > 1e-6] > 0.99 * sizes.max()).all()
        if 0 < round(P.trace()) < d and not (flattened and has_equal_entries):
            ranks.append(round(P.trace()))
    if ranks:
        square = f"np.reshape({name}, (-1, {d}, {d}))" if flattened else name
        raise ValueError(
            f"{name} gives subspaces as {d} x {d} projectors, but a subspace must be given "
            f"by a basis of shape (d, r). For projectors of rank {max(ranks)}, pass "
            f"np.linalg.eigh({square})[1][..., -{max(ranks)}:]."
        )


def warn_deficient(count: int, rank: int) -> None:
    if count:
        warn(
            f"{count} of the samples are rank-deficient: they span fewer than {rank} "
            "directions. A direction that is missing counts as a right angle."
        )


def read_bases(tile: Block, rank: int) -> np.ndarray:
    """Return the tile's samples, orthonormal and transposed: (n, r, d)."""
    return orthonormal_rows(*dense_rows(tile), rank)


def transposed_bases(tile: Block, rank: int) -> np.ndarray:
    """Return orthonormal (n, r, d) bases, with zero rows for directions a sample lacks."""
    bases = read_bases(tile, rank)
    if np.isnan(bases[:, :, 0]).any():
        raise not_finite(allow_nan=False)
    return bases


def count_deficient(transposed: np.ndarray) -> int:
    suspects = transposed[(transposed[:, :, 0] == 0).any(axis=1)]
    return int((~suspects.any(axis=2)).any(axis=1).sum())
