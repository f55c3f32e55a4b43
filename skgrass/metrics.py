"""Angles, distances and a kernel between subspaces.

A subspace is given by any (d, r) basis; it need not be orthonormal. A set of subspaces
is an (n, d, r) array, or (n, d * r) flattened in C order with `n_components` set to `r`.
"""

from typing import Any

import numpy as np

from ._blocks import Block
from ._grassmann import geometry
from ._input.memory import check_fits
from ._input.parameters import NONE, check_argument, integer
from ._input.subspaces import (
    as_subspaces,
    count_deficient,
    transposed_bases,
    warn_deficient,
)

__all__ = [
    "geodesic_distance",
    "pairwise_geodesic_distances",
    "principal_angles",
    "projection_kernel",
]


def principal_angles(A: Any, B: Any) -> np.ndarray:
    """Return the principal angles between two subspaces, smallest first.

    Parameters
    ----------
    A : array-like of shape (d, r) or (d,)
        A basis, in columns.
    B : array-like of shape (d, s) or (d,)
        Another.

    Returns
    -------
    ndarray of shape (min(r, s),)
        In radians. Tiny angles keep their digits.

    Examples
    --------
    >>> import numpy as np
    >>> from skgrass.metrics import principal_angles
    >>> np.degrees(principal_angles([[1, 0], [0, 1], [0, 0]], [[1, 0], [0, 1], [0, 1]]))
    array([ 0., 45.])
    """
    narrow, wide = sorted([_basis(A, "A"), _basis(B, "B")], key=lambda U: U.shape[1])
    _check_same_space(len(narrow), len(wide))
    return geometry.principal_angles(wide, narrow)


def geodesic_distance(A: Any, B: Any) -> float:
    """Return the length of a shortest geodesic: the norm of the principal angles.

    Parameters
    ----------
    A : array-like of shape (d, r) or (d,)
        A basis, in columns.
    B : array-like of shape (d, s) or (d,)
        Another. If ``s != r``, this is the distance from the smaller subspace to the
        nearest one inside the larger.

    Returns
    -------
    float

    Examples
    --------
    >>> from skgrass.metrics import geodesic_distance
    >>> round(geodesic_distance([1, 0], [0, 1]), 4)
    1.5708
    """
    return float(np.linalg.norm(principal_angles(A, B)))


def pairwise_geodesic_distances(
    X: Any, Y: Any = None, *, n_components: int | None = None
) -> np.ndarray:
    """Return the geodesic distance between each subspace of `X` and each of `Y`.

    Parameters
    ----------
    X : array-like of shape (n, d, r) or (n, d * r)
        Bases.
    Y : array-like of shape (m, d, r) or (m, d * r), default=None
        Bases. None is `X`.
    n_components : int, default=None
        The dimension `r`, which flattened input needs unless it is 1.

    Returns
    -------
    ndarray of shape (n, m)

    Examples
    --------
    >>> from skgrass.metrics import pairwise_geodesic_distances
    >>> pairwise_geodesic_distances([[1, 0], [1, 1]]).round(4)
    array([[0.    , 0.7854],
           [0.7854, 0.    ]])
    """
    P, Q = _two_sets(X, Y, n_components)
    out = _pairwise(P, Q, _distances)
    if Y is None:
        np.fill_diagonal(out, 0)
        np.minimum(out, out.T, out=out)
    return out


def projection_kernel(
    X: Any, Y: Any = None, *, n_components: int | None = None
) -> np.ndarray:
    """Return ``|U'V|^2``, the sum of squared cosines, for each `U` of `X` and `V` of `Y`.

    This kernel is positive semi-definite, so it suits ``SVC(kernel='precomputed')``.

    Parameters
    ----------
    X : array-like of shape (n, d, r) or (n, d * r)
        Bases.
    Y : array-like of shape (m, d, r) or (m, d * r), default=None
        Bases. None is `X`.
    n_components : int, default=None
        The dimension `r`, which flattened input needs unless it is 1.

    Returns
    -------
    ndarray of shape (n, m)

    Examples
    --------
    >>> from skgrass.metrics import projection_kernel
    >>> projection_kernel([[1, 0], [1, 1]]).round(4)
    array([[1. , 0.5],
           [0.5, 1. ]])
    """
    P, Q = _two_sets(X, Y, n_components)
    return _pairwise(P, Q, lambda P, Q, overlaps: np.square(overlaps).sum(axis=(2, 3)))


def _bases(X: Any, rank: int | None) -> np.ndarray:
    X, rank = as_subspaces(X, rank)
    bases = transposed_bases(Block.whole(np.asarray(X)), rank)
    warn_deficient(count_deficient(bases), rank)
    return bases


def _basis(A: Any, name: str) -> np.ndarray:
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
    return _spanned(_bases(A.reshape(1, len(A), -1), None)[0])


def _spanned(transposed: np.ndarray) -> np.ndarray:
    return transposed[transposed.any(axis=1)].T


def _check_same_space(first: int, second: int) -> None:
    if first != second:
        raise ValueError(
            f"The subspaces lie in different spaces, of dimension {first} and {second}."
        )


def _two_sets(X: Any, Y: Any, rank: int | None) -> tuple[np.ndarray, np.ndarray]:
    check_argument("n_components", rank, NONE | integer(1))
    P = _bases(X, rank or (np.shape(Y)[2] if np.ndim(Y) == 3 else None))
    Q = P if Y is None else _bases(Y, P.shape[1])
    _check_same_space(P.shape[2], Q.shape[2])
    check_fits((len(P), len(Q)), np.float64, "A result", "Pass fewer subspaces at a time.")
    return P, Q


def _pairwise(P: np.ndarray, Q: np.ndarray, function: Any) -> np.ndarray:
    """Apply `function` to the (n, m, r, r) overlaps, for a few subspaces at a time."""
    m, r, d = Q.shape
    out, height = np.empty((len(P), m)), max(1, 2**20 // (m * r * r))
    for start in range(0, len(P), height):
        some = P[start : start + height]
        overlaps = (some.reshape(-1, d) @ Q.reshape(-1, d).T).reshape(len(some), r, m, r)
        out[start : start + height] = function(some, Q, overlaps.swapaxes(1, 2))
    return out


def _distances(P: np.ndarray, Q: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    angles, _ = geometry.angle_over_sine(np.linalg.svd(overlaps, compute_uv=False))
    # A direction that a sample lacks shows as a right angle, and does not count.
    shared = np.minimum.outer(P.any(axis=2).sum(axis=1), Q.any(axis=2).sum(axis=1))
    angles[np.arange(P.shape[1]) >= shared[:, :, None]] = 0
    out = np.linalg.norm(angles, axis=2)
    for i, j in zip(*np.nonzero(out < 1e-3), strict=True):  # Cosines blur these.
        narrow, wide = sorted([_spanned(P[i]), _spanned(Q[j])], key=lambda U: U.shape[1])
        out[i, j] = np.linalg.norm(geometry.principal_angles(wide, narrow))
    return out
