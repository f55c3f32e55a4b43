"""Angles, distances and a kernel between subspaces, and the quality of ranked lists.

A subspace is given by any (d, r) basis; it need not be orthonormal. A set of subspaces
is an (n, d, r) array, or (n, d * r) flattened in C order with `n_components` set to `r`.
"""

from typing import Any

import numpy as np

from ._recommend import list_scores
from ._subspaces import distances

__all__ = [
    "geodesic_distance",
    "ndcg_at_n",
    "pairwise_geodesic_distances",
    "precision_at_n",
    "principal_angles",
    "projection_kernel",
    "recall_at_n",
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
    return distances.principal_angles(A, B)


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

    A direction that only one of a pair lacks counts as a right angle.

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
    return distances.geodesic(X, Y, n_components)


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
    return distances.projection_kernel(X, Y, n_components)


def precision_at_n(lists: Any, relevant: Any, n: int = 10) -> float:
    """Return the mean share of the first `n` places that hold a relevant item.

    The empty places of a short list count as misses.

    Parameters
    ----------
    lists : sequence of sequences of ids, a mapping from users to them, or DataFrame
        Each user's items, best first, as `recommend` returns them. A frame has the columns
        user and item, and may have a rank.
    relevant : sequence of collections of ids, a mapping from users to them, or DataFrame
        Each user's relevant items. They need a key if `lists` has one, which a mapping, a
        pandas Series or a frame of users and items gives. A user without any is left out.
    n : int, default=10
        How many places of each list count.

    Returns
    -------
    float

    Examples
    --------
    >>> from skgrass.metrics import precision_at_n
    >>> round(precision_at_n([["Up", "Heat"]], [{"Heat", "Alien", "Jaws"}], n=2), 3)
    0.5
    """
    hits, _ = list_scores.hits_of(lists, relevant, n)
    return float(hits.sum(axis=1).mean() / n)


def recall_at_n(lists: Any, relevant: Any, n: int = 10) -> float:
    """Return the mean share of a user's relevant items that the first `n` places hold.

    A user with more than `n` relevant items cannot reach 1.

    Parameters
    ----------
    lists : sequence of sequences of ids, a mapping from users to them, or DataFrame
        Each user's items, best first, as `recommend` returns them. A frame has the columns
        user and item, and may have a rank.
    relevant : sequence of collections of ids, a mapping from users to them, or DataFrame
        Each user's relevant items. They need a key if `lists` has one, which a mapping, a
        pandas Series or a frame of users and items gives. A user without any is left out.
    n : int, default=10
        How many places of each list count.

    Returns
    -------
    float

    Examples
    --------
    >>> from skgrass.metrics import recall_at_n
    >>> round(recall_at_n([["Up", "Heat"]], [{"Heat", "Alien", "Jaws"}], n=2), 3)
    0.333
    """
    hits, counts = list_scores.hits_of(lists, relevant, n)
    return float(np.mean(hits.sum(axis=1) / counts))


def ndcg_at_n(lists: Any, relevant: Any, n: int = 10) -> float:
    """Return the mean normalised discounted cumulative gain of the first `n` places.

    A relevant item at place `k` gains ``1 / log2(1 + k)``. A user's gain is divided by
    that of the best possible list, so 1 is perfect.

    Parameters
    ----------
    lists : sequence of sequences of ids, a mapping from users to them, or DataFrame
        Each user's items, best first, as `recommend` returns them. A frame has the columns
        user and item, and may have a rank.
    relevant : sequence of collections of ids, a mapping from users to them, or DataFrame
        Each user's relevant items. They need a key if `lists` has one, which a mapping, a
        pandas Series or a frame of users and items gives. A user without any is left out.
    n : int, default=10
        How many places of each list count.

    Returns
    -------
    float

    Examples
    --------
    >>> from skgrass.metrics import ndcg_at_n
    >>> round(ndcg_at_n([["Up", "Heat"]], [{"Heat", "Alien", "Jaws"}], n=2), 3)
    0.387
    """
    hits, counts = list_scores.hits_of(lists, relevant, n)
    return float(list_scores.ndcg(hits, counts, n).mean())
