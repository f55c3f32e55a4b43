"""Angles and distances between subspaces given by any bases. `metrics` documents them.

`P` and `Q` are stacks of transposed orthonormal bases, of shape (n, r, d), with a row of
zeros for each direction that a sample lacks. The projection kernel is from Hamm and Lee
(2008).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._grassmann import geometry
from .._input.errors import check_fits
from .._input.numeric import check_columns
from .._input.parameters import NONE, check_argument, integer
from .._linalg.tiles import row_slices
from .._rows import Block
from .samples import (
    as_subspaces,
    count_deficient,
    in_memory,
    transposed_bases,
    warn_deficient,
)

_CALLER = "skgrass.metrics"  # for error messages
_SMALL_DISTANCE = 1e-3  # Below this, an angle that is found from its cosine loses digits.


def principal_angles(A: Any, B: Any) -> np.ndarray:
    return _angles(_basis(A, "A"), _basis(B, "B"))


def geodesic(X: Any, Y: Any, n_components: int | None = None) -> np.ndarray:
    P, Q = _two_sets(X, Y, n_components)
    out = _pairwise(P, Q, _distances)
    if Y is None:
        np.fill_diagonal(out, 0)
        np.minimum(out, out.T, out=out)
    return out


def distances_between(
    bases: np.ndarray, centers: np.ndarray | list[np.ndarray]
) -> np.ndarray:
    """Return `geodesic` of two stacks of (d, r) bases that have been checked."""
    rank = bases.shape[2]
    P = transposed_bases(Block.whole(np.reshape(bases, (len(bases), -1))), rank)
    Q = transposed_bases(Block.whole(np.reshape(centers, (len(centers), -1))), rank)
    return _pairwise(P, Q, _distances)


def distances_among(P: np.ndarray) -> np.ndarray:
    return _pairwise(P, P, _distances)


def projection_kernel(X: Any, Y: Any, n_components: int | None) -> np.ndarray:
    P, Q = _two_sets(X, Y, n_components)
    return _pairwise(P, Q, lambda P, Q, overlaps: np.square(overlaps).sum(axis=(2, 3)))


def _angles(U: np.ndarray, V: np.ndarray) -> np.ndarray:
    narrow, wide = sorted([U, V], key=lambda basis: basis.shape[1])
    _check_same_space(len(narrow), len(wide))
    return geometry.principal_angles(wide, narrow)


def _bases(X: Any, rank: int | None, name: str) -> np.ndarray:
    X, rank = as_subspaces(X, rank, name)
    bases = transposed_bases(Block.whole(np.asarray(X)), rank)
    warn_deficient(count_deficient(bases), rank)
    return bases


def _basis(A: Any, name: str) -> np.ndarray:
    A = in_memory(A, _CALLER)
    check_columns(A, name)
    A = np.asarray(A)
    if A.ndim not in (1, 2):
        raise ValueError(
            f"{name} must be one basis of shape (d, r); it has shape {A.shape}."
        )
    if A.ndim == 2 and A.shape[1] > len(A):
        raise ValueError(
            f"{name} has shape {A.shape}, but a basis is in columns. Pass {name}.T."
        )
    if not np.any(A):
        raise ValueError(f"{name} is all zero, so it spans no subspace.")
    return _spanned(_bases(A.reshape(1, len(A), -1), None, name)[0])


def _spanned(transposed: np.ndarray) -> np.ndarray:
    """Return the (d, rank) basis of the directions that a sample has."""
    return transposed[transposed.any(axis=1)].T


def _check_same_space(first: int, second: int) -> None:
    if first != second:
        raise ValueError(
            f"The subspaces lie in different spaces, of dimension {first} and {second}."
        )


def _two_sets(X: Any, Y: Any, rank: int | None) -> tuple[np.ndarray, np.ndarray]:
    check_argument("n_components", rank, NONE | integer(1))
    X = in_memory(X, _CALLER)
    Y = in_memory(Y, _CALLER)
    if rank is None and _is_stack(Y) and not _is_stack(X):  # Only Y shows the rank.
        Q = _bases(Y, None, "Y")
        P = _bases(X, Q.shape[1], "X")
    else:
        P = _bases(X, rank, "X")
        Q = P if Y is None else _bases(Y, P.shape[1], "Y")
    _check_same_space(P.shape[2], Q.shape[2])
    return P, Q


def _is_stack(X: Any) -> bool:
    if isinstance(X, list):
        return bool(X) and len(np.shape(X[0])) == 2
    return not hasattr(X, "columns") and np.ndim(X) == 3


def _pairwise(
    P: np.ndarray, Q: np.ndarray, function: Callable[..., np.ndarray]
) -> np.ndarray:
    """Apply `function` to the (n, m, r, r) overlaps, for a few subspaces at a time."""
    m, r, d = Q.shape
    check_fits((len(P), m), np.float64, "A result", "Pass fewer subspaces at a time.")
    out = np.empty((len(P), m))
    for tile in row_slices(len(P), m * r * r):
        some = P[tile]
        overlaps = (some.reshape(-1, d) @ Q.reshape(-1, d).T).reshape(len(some), r, m, r)
        out[tile] = function(some, Q, overlaps.swapaxes(1, 2))
    return out


def _distances(P: np.ndarray, Q: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    angles, _ = geometry.angle_over_sine(np.linalg.svd(overlaps, compute_uv=False))
    # A direction that one sample lacks is a right angle. One that both lack is none.
    spanned = np.maximum.outer(P.any(axis=2).sum(axis=1), Q.any(axis=2).sum(axis=1))
    angles[np.arange(P.shape[1]) >= spanned[:, :, None]] = 0
    out = np.linalg.norm(angles, axis=2)
    for i, j in np.argwhere(out < _SMALL_DISTANCE):
        out[i, j] = np.linalg.norm(_angles(_spanned(P[i]), _spanned(Q[j])))
    return out
