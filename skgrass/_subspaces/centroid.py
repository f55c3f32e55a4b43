"""The classifier of subspaces."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import assert_all_finite, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._base.storage import Versioned, all_or_nothing
from .._input import parameters as p
from .._input.frames import without_arrow
from .._input.lazy import loaded
from .centers import RULES, checked_bases, distances_to, karcher_mean


class GrassmannNearestCentroid(ClassifierMixin, Versioned):
    """Classify a subspace by the nearest Karcher mean of a class.

    Samples are bases of shape (n_samples, d, r), or the same flattened in C order to
    (n_samples, d * r). They need not be orthonormal. :class:`SubspaceBasis` makes them
    from sets of vectors.

    Parameters
    ----------
    n_components : int, default=None
        The dimension `r` of the subspaces. None reads it from 3-D input, and is 1 for
        2-D input.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the search for the means.
    n_jobs : int, default=None
        Threads for the means. None uses as many as BLAS would, and -1 all cores.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, ascending.
    centroids_ : ndarray of shape (n_classes, d, r)
        An orthonormal basis of each class's mean.
    n_components_ : int
        The dimension `r`.
    n_features_in_ : int
        ``d * r``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the columns, if `X` had names that are all strings.

    Examples
    --------
    A vector and its negative span the same line.

    >>> from skgrass import GrassmannNearestCentroid
    >>> lines = [[1, 0.1], [-1, 0.1], [0.1, 1], [0.1, -1]]
    >>> labels = ["flat", "flat", "steep", "steep"]
    >>> model = GrassmannNearestCentroid(random_state=0).fit(lines, labels)
    >>> model.predict([[-5, 1], [1, -5]]).tolist()
    ['flat', 'steep']
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any) -> Self:
        """Find the mean of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.
        y : array-like of shape (n_samples,)
            Their classes.

        Returns
        -------
        self
        """
        p.check_parameters(self, RULES)
        with all_or_nothing(self), checked_bases(self, X, reset=True) as (bases, dtype):
            y = column_or_1d(without_arrow(loaded(y, type(self).__name__)), warn=True)
            assert_all_finite(y, input_name="y")
            check_consistent_length(bases, y)
            check_classification_targets(y)
            self.n_components_ = bases.shape[2]
            self.classes_, codes = np.unique(y, return_inverse=True)
            rng = p.generator(self.random_state)
            means = [
                karcher_mean(self, bases[codes == code], rng)
                for code in range(len(self.classes_))
            ]
            self.centroids_: np.ndarray = np.stack(means).astype(dtype)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the class whose mean is nearest to each subspace.

        Parameters
        ----------
        X : array-like of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        distances, _ = distances_to(self, X, self.centroids_)
        return self.classes_[distances.argmin(axis=1)]

    def decision_function(self, X: Any) -> np.ndarray:
        """Return minus the geodesic distance to each class's mean.

        Parameters
        ----------
        X : array-like of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.

        Returns
        -------
        ndarray of shape (n_samples, n_classes), or (n_samples,) for two classes
            For two classes, how much nearer the second mean is than the first.
        """
        check_is_fitted(self)
        distances, dtype = distances_to(self, X, self.centroids_)
        if len(self.classes_) == 2:
            return (distances[:, 0] - distances[:, 1]).astype(dtype)
        return -distances.astype(dtype)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        # scikit-learn checks the accuracy on blobs of points. Here a point is a line
        # through the origin, so two blobs on opposite sides of it cannot be told apart.
        tags.classifier_tags.poor_score = True
        return tags
