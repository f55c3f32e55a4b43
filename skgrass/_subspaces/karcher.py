"""The estimator for the mean of subspaces."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._base.docstrings import with_solver_docs
from .._base.estimator import GrassmannEstimator
from .._base.fitting import Fit, one_chunk, starts_from_data
from .._grassmann import geometry
from .._grassmann.minimize import minimize
from .._grassmann.point import Point
from .._grassmann.problem import Model
from .._input.arrays import check_scores, check_weights, output_dtype
from .._input.lazy import check_known_chunks, check_row_chunks, is_dask
from .._rows import Block
from .objective import KarcherMean
from .problem import karcher_problem
from .samples import check_subspaces, count_deficient, transposed_bases, warn_deficient
from .start import Samples, further_starts, initialize, read_samples, resume

_CLEAR_GAIN = 1e-6  # of the loss, for another start's mean to be another one


@with_solver_docs
class GrassmannKarcherMean(GrassmannEstimator):
    """Find the subspace of least mean squared geodesic distance to given subspaces.

    Samples are bases of shape (n_samples, d, r), or the same flattened in C order to
    (n_samples, d * r). They need not be orthonormal. A sample that spans fewer than
    `r` directions gives a warning, and each that it lacks counts as a right angle.

    Parameters
    ----------
    n_components : int, default=None
        The dimension `r` of the subspaces. None reads it from 3-D input, and is 1 for
        2-D input.
    {solver parameters}

    Attributes
    ----------
    mean_ : ndarray of shape (d, r)
        An orthonormal basis of the mean. Widely spread samples have several local
        means. With ``init='auto'`` this is the best that several starts lead to.
    variance_ : float
        The weighted mean squared distance from the samples to `mean_`.
    n_components_ : int
        The dimension `r`.
    {solver attributes}

    Examples
    --------
    The mean of two lines in the plane lies halfway between them.

    >>> import numpy as np
    >>> from skgrass import GrassmannKarcherMean
    >>> lines = np.array([[1.0, 0.0], [1.0, 1.0]])
    >>> mean = GrassmannKarcherMean(random_state=0).fit(lines)
    >>> np.degrees(mean.predict(lines)).round(3)
    array([22.5, 22.5])
    """

    _model: Model[KarcherMean]
    n_components_: int

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the mean of the subspaces.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, d, r) or (n_samples, d * r)
            Their bases.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, not all zero.

        Returns
        -------
        self
        """
        return self._fit(X, sample_weight, may_restart=True)

    def _fit(self, X: Any, sample_weight: Any, may_restart: bool) -> Self:
        with self._fitting(streaming=False) as fit:
            X, rank = self._check_X(fit.readable(X), reset=not fit.warm)
            weights = check_weights(sample_weight, X.shape[0])
            data = read_samples(X, rank, weights, fit.threads)
            start = self._start(data, fit.warm, fit.rng)
            problem = karcher_problem(start.objective, self.precondition)

            def run_from(point: Point, record: Fit) -> Model[KarcherMean]:
                run = record.plan_run(problem, data.rows, data.total_weight)
                return record.record(minimize(problem, point, data.rows, run))

            self._model = run_from(start.point, fit)
            if may_restart and not fit.warm and starts_from_data(self.init):
                for point in further_starts(X, weights, self._model.point):
                    second = fit.again(passes=0)
                    model = run_from(point, second)
                    if second.loss < (1 - _CLEAR_GAIN) * fit.loss:
                        fit.adopt(second)
                        self._model = model
            self._set_attributes(output_dtype(X))
        return self

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn from further subspaces, seen once, in constant memory.

        Parameters
        ----------
        X : array-like of shape (n_samples, d, r) or (n_samples, d * r)
            One or more new bases.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights. A weight of 2 counts as two rows.

        Returns
        -------
        self
        """
        with self._fitting(streaming=True) as fit:
            X, rank = self._check_X(one_chunk(X), reset=not fit.warm)
            weights = check_weights(sample_weight, X.shape[0], may_be_zero=fit.warm)
            data = read_samples(X, rank, weights, fit.threads)
            if not data.total_weight:
                return self
            start = self._start(data, fit.warm, fit.rng)
            problem = karcher_problem(start.objective, self.precondition)
            self._model = fit.stream(problem, start.point, data.rows)
            self._set_attributes(output_dtype(X))
        return self

    def transform(self, X: Any) -> Any:
        """Return the log map at the mean: flat coordinates, for any other estimator.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, d * r)
            Tangent vectors, flattened. The length of each is its sample's distance,
            along the directions that the sample spans.
        """
        return self._map_logs(X, lengths=False)

    def inverse_transform(self, X: Any) -> Any:
        """Return the subspaces that the exponential map at the mean leads to.

        Parameters
        ----------
        X : array-like of shape (n_samples, d * r) or (n_samples, d, r)
            Tangent vectors. Any part of them within the mean is dropped.

        Returns
        -------
        ndarray of shape (n_samples, d * r)
            Orthonormal bases, flattened.
        """
        check_is_fitted(self)
        U = self._model.point.basis
        if is_dask(X):
            check_row_chunks(X)
            if X.ndim == 3:
                check_known_chunks(X)
        elif isinstance(X, list | tuple):
            X = np.asarray(X)
        if getattr(X, "ndim", 2) == 3 and X.shape[1:] == U.shape:
            X = X.reshape(len(X), U.size)
        X = check_scores(X, U.size)

        def ends(tile: Block) -> np.ndarray:
            tangents = geometry.project(U, tile.data[tile.index].reshape(-1, *U.shape))
            return np.stack([geometry.exp(U, xi).ravel() for xi in tangents])

        return self._map(ends, X, (U.size,), output_dtype(X))

    def predict(self, X: Any) -> Any:
        """Return each subspace's geodesic distance to the mean.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.

        Returns
        -------
        ndarray or Dask array of shape (n_samples,)
            In radians.
        """
        return self._map_logs(X, lengths=True)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the mean squared distance to the mean.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.
        y : ignored
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, not all zero.

        Returns
        -------
        float
        """
        squares = np.asarray(self.predict(X), dtype=np.float64) ** 2
        weights = check_weights(sample_weight, len(squares))
        return -float(np.average(squares, weights=weights))

    def _start(
        self, data: Samples, warm: bool, rng: np.random.Generator
    ) -> Model[KarcherMean]:
        if not warm:
            return initialize(data, self.init, rng)
        self._check_same_rank(data.rank)
        return resume(self._model, data)

    def _check_X(self, X: Any, reset: bool) -> tuple[Any, int]:
        """Return the samples, flattened, and their dimension."""
        rank = self.n_components if reset else self.n_components_
        return check_subspaces(self, X, rank, reset=reset)

    def _set_attributes(self, dtype: type) -> None:
        objective, point = self._model
        self.mean_: np.ndarray = point.basis.astype(dtype)
        self.variance_ = float(objective.variance)
        self.n_components_ = objective.rank
        self._n_features_out = self.mean_.size

    def _map_logs(self, X: Any, lengths: bool) -> Any:
        """Return the samples' flattened log maps at the mean, or only their lengths."""
        check_is_fitted(self)
        U = self._model.point.basis
        X, _ = self._check_X(X, reset=False)
        deficient: list[int] = []

        def logs(tile: Block) -> np.ndarray:
            bases = transposed_bases(tile, U.shape[1])
            deficient.append(count_deficient(bases))
            flat = geometry.log(U, bases.swapaxes(1, 2)).reshape(len(bases), -1)
            if not lengths:
                return flat
            right_angles = np.pi / 2 * np.sqrt(np.sum(~bases.any(axis=2), axis=1))
            return np.hypot(np.linalg.norm(flat, axis=1), right_angles)

        out = self._map(logs, X, () if lengths else (U.size,), output_dtype(X), not lengths)
        warn_deficient(sum(deficient), U.shape[1])
        return out

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags
