"""The clusterer of subspaces.

It is Lloyd's algorithm (1982) with geodesic distances and Karcher means, seeded by the
greedy form of k-means++ (Arthur and Vassilvitskii, 2007).
"""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._base.storage import Versioned, all_or_nothing
from .._grassmann.geometry import orthonormalize
from .._input import parameters as p
from .._input.errors import warn
from .centers import RULES, checked_bases, distances_to, karcher_mean
from .distances import distances_between

_ROUNDING = 1e-13  # Subspaces this close differ by rounding alone.


class _Clustering(NamedTuple):
    centers: np.ndarray
    labels: np.ndarray
    inertia: float
    n_iter: int
    converged: bool


class GrassmannKMeans(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, Versioned
):
    """Cluster subspaces by geodesic distance, with Karcher means for centres.

    Samples are bases of shape (n_samples, d, r), or the same flattened in C order to
    (n_samples, d * r). They need not be orthonormal. :class:`SubspaceBasis` makes them
    from sets of vectors. The centres are seeded by greedy k-means++.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    n_components : int, default=None
        The dimension `r` of the subspaces. None reads it from 3-D input, and is 1 for
        2-D input.
    n_init : int, default=1
        Runs from different seeds, of which that of least `inertia_` is kept.
    max_iter : int, default=300
        The most updates of the centres in a run.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the centres.
    n_jobs : int, default=None
        Threads for the means. None uses as many as BLAS would, and -1 all cores.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, d, r)
        An orthonormal basis of each centre.
    labels_ : ndarray of shape (n_samples,)
        The cluster of each sample.
    inertia_ : float
        The sum of squared distances from the samples to their centres.
    n_iter_ : int
        Updates of the centres in the run that was kept.
    n_components_ : int
        The dimension `r`.
    n_features_in_ : int
        ``d * r``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the columns, if `X` had names that are all strings.

    Examples
    --------
    A vector and its negative span the same line.

    >>> from skgrass import GrassmannKMeans
    >>> lines = [[1, 0.1], [-1, 0.1], [0.1, 1], [0.1, -1]]
    >>> labels = GrassmannKMeans(2, random_state=0).fit_predict(lines)
    >>> labels == labels[0]
    array([ True,  True, False, False])
    """

    _rules: ClassVar[dict[str, p.Allowed]] = RULES | dict.fromkeys(
        ("n_clusters", "n_init", "max_iter"), p.integer(1)
    )

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        n_components: int | None = None,
        n_init: int = 1,
        max_iter: int = 300,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.n_init = n_init
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters.

        Parameters
        ----------
        X : array-like of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.
        y : ignored

        Returns
        -------
        self
        """
        p.check_parameters(self, self._rules)
        with all_or_nothing(self), checked_bases(self, X, reset=True) as (bases, dtype):
            if self.n_clusters > len(bases):
                raise ValueError(
                    f"n_clusters={self.n_clusters} is too large: it must be at most "
                    f"n_samples={len(bases)}."
                )
            rng = p.generator(self.random_state)
            seeds = (
                _kmeans_plusplus(bases, self.n_clusters, rng) for _ in range(self.n_init)
            )
            runs = (self._lloyd(bases, centers, rng) for centers in seeds)
            best = min(runs, key=lambda run: run.inertia)
            if best.converged:
                # Only this last run affords several starts for each mean.
                last = self._lloyd(bases, best.centers.copy(), rng, may_restart=True)
                if last.converged and last.inertia < best.inertia - _ROUNDING:
                    best = last._replace(n_iter=best.n_iter)
            self.cluster_centers_: np.ndarray = best.centers.astype(dtype)
            self.n_components_ = bases.shape[2]
            self.labels_ = best.labels
            self.inertia_ = best.inertia
            self.n_iter_ = best.n_iter
            self._n_features_out = len(best.centers)
        if not best.converged:
            warn(
                f"GrassmannKMeans did not converge in max_iter={self.max_iter} updates. "
                "Raise max_iter.",
                ConvergenceWarning,
            )
        elif (found := len(np.unique(best.labels))) < self.n_clusters:
            warn(
                f"Only {found} of the n_clusters={self.n_clusters} clusters have samples: "
                "X holds too few distinct subspaces. Lower n_clusters.",
                ConvergenceWarning,
            )
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the cluster whose centre is nearest to each subspace.

        Parameters
        ----------
        X : array-like of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        distances, _ = distances_to(self, X, self.cluster_centers_)
        return _nearest(distances)

    def transform(self, X: Any) -> Any:
        """Return the geodesic distance to each centre.

        Parameters
        ----------
        X : array-like of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
        """
        check_is_fitted(self)
        distances, dtype = distances_to(self, X, self.cluster_centers_)
        return distances.astype(dtype)

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the sum of squared distances to the nearest centres.

        Parameters
        ----------
        X : array-like of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.
        y : ignored

        Returns
        -------
        float
        """
        check_is_fitted(self)
        distances, _ = distances_to(self, X, self.cluster_centers_)
        return -_inertia(distances)

    def _lloyd(
        self,
        bases: np.ndarray,
        centers: np.ndarray,
        rng: np.random.Generator,
        may_restart: bool = False,
    ) -> _Clustering:
        distances = distances_between(bases, centers)
        members = np.full(len(bases), -1)
        n_iter = 0
        converged = False
        while not converged and n_iter < self.max_iter:
            previous = members
            members = _members(distances)
            moved = members != previous
            changed = np.union1d(members[moved], previous[moved])
            for k in np.intersect1d(members, changed):  # An empty cluster keeps its centre.
                # Starting from the cluster's earlier mean, the inertia can only fall. A
                # cluster with none of its earlier members has no such mean to start from.
                keeps_a_member = (previous[members == k] == k).any()
                init = centers[k] if keeps_a_member else "auto"
                centers[k] = karcher_mean(self, bases[members == k], rng, init, may_restart)
            distances = distances_between(bases, centers)
            n_iter += 1
            converged = np.array_equal(_members(distances), members)
        return _Clustering(
            centers, _nearest(distances), _inertia(distances), n_iter, converged
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _kmeans_plusplus(
    bases: np.ndarray, n_clusters: int, rng: np.random.Generator
) -> np.ndarray:
    """Return seeds. Each is the best of a few samples, drawn by their squared distance."""
    centers = [orthonormalize(bases[rng.integers(len(bases))])]
    squares = distances_between(bases, centers)[:, 0] ** 2
    while len(centers) < n_clusters:
        probabilities = squares / squares.sum() if squares.any() else None
        drawn = rng.choice(len(bases), 2 + int(np.log(n_clusters)), p=probabilities)
        # Orthonormalising completes a rank-deficient sample.
        candidates = [orthonormalize(basis) for basis in bases[drawn]]
        new_squares = np.minimum(squares, distances_between(bases, candidates).T ** 2)
        best = new_squares.sum(axis=1).argmin()
        centers.append(candidates[best])
        squares = new_squares[best]
    return np.stack(centers)


def _nearest(distances: np.ndarray) -> np.ndarray:
    """Return the first of the nearest centres, so that rounding cannot break a tie."""
    return (distances <= distances.min(axis=1, keepdims=True) + _ROUNDING).argmax(axis=1)


def _members(distances: np.ndarray) -> np.ndarray:
    """Return the nearest centres, but give an empty cluster the farthest sample."""
    labels = _nearest(distances)
    to_center = distances.min(axis=1)
    for empty in np.setdiff1d(np.arange(distances.shape[1]), labels):
        to_center[np.bincount(labels)[labels] == 1] = 0  # An only member must stay.
        if to_center.max() > _ROUNDING:
            labels[to_center.argmax()] = empty
    return labels


def _inertia(distances: np.ndarray) -> float:
    return float(np.sum(distances.min(axis=1) ** 2))
