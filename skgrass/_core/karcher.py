"""The estimator for the mean of subspaces."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from .._blocks import Block, as_rows, map_rows
from .._blocks.threads import Threads
from .._grassmann import geometry
from .._grassmann.point import EMPTY, Point
from .._grassmann.problem import Problem
from .._grassmann.rows import Rows
from .._input.arrays import check_scores, check_weights, output_dtype
from .._input.lazy import check_known_chunks, check_row_chunks, is_dask, on_disk
from .._input.subspaces import check_subspaces, warn_deficient
from .._problems.karcher.bases import count_deficient, transposed_bases
from .._problems.karcher.objective import KarcherMean
from .._problems.karcher.problem import chordal_mean, karcher_problem
from .base import GrassmannEstimator
from .docstrings import with_solver_docs


@with_solver_docs
class GrassmannKarcherMean(GrassmannEstimator):
    """Find the subspace of least mean squared geodesic distance to given subspaces.

    Samples are bases of shape (n_samples, d, r), or the same flattened in C order to
    (n_samples, d * r). They need not be orthonormal. A sample that spans fewer than
    `r` directions gives a warning, and counts only along those that it spans.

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
        means, of which this is one.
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

    mean_: np.ndarray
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
        return self._fit(X, partial(check_weights, sample_weight))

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
        later = hasattr(self, "_model")
        return self._partial_fit(
            X, partial(check_weights, sample_weight, may_be_zero=later)
        )

    def transform(self, X: Any) -> Any:
        """Return the log map at the mean: flat coordinates, for any other estimator.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, d, r) or (n_samples, d * r)
            Bases.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, d * r)
            Tangent vectors, flattened. The length of each is its sample's distance.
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
        U = self._fitted_model()[1].basis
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
        return -float(
            np.average(squares, weights=check_weights(sample_weight, len(squares)))
        )

    def _check_X(self, X: Any, reset: bool) -> Any:
        rank = self.n_components if reset else self.n_components_
        X, rank = check_subspaces(self, X, rank, reset=reset)
        if reset:
            self.n_components_ = rank
        return X

    def _problem(self, objective: Any) -> Problem:
        return karcher_problem(objective)

    def _setup(
        self, X: Any, threads: Threads, weights: np.ndarray | None
    ) -> tuple[Rows, dict[str, Any]]:
        rank, prepared = self.n_components_, not (is_dask(X) or on_disk(X))
        bases = partial(transposed_bases, rank=rank)
        if prepared:  # Orthonormalise once, not in every pass.
            Q = map_rows(bases, X, (rank, X.shape[1] // rank), np.float64, threads)
            rows, deficient = (
                as_rows(Q.reshape(X.shape), threads, weights),
                count_deficient(Q),
            )
        else:
            rows = as_rows(X, threads, weights)
            deficient = rows.sum(
                lambda block: sum(count_deficient(bases(tile)) for tile in block.tiles()),
                row_cost=X.shape[1] * rank,
            )
        warn_deficient(deficient, rank)
        mean_weight = 1.0 if weights is None else float(weights.mean())
        return rows, {"prepared": prepared, "mean_weight": mean_weight}

    def _start(
        self, rows: Rows, facts: dict[str, Any], rng: np.random.Generator, streaming: bool
    ) -> tuple[Any, Point]:
        rank = self.n_components_
        d = rows.shape[1] // rank
        objective = KarcherMean(n_features=d, rank=rank, **facts)
        basis = self._given_basis(d, rank)
        if self._starts_from_data():
            basis = chordal_mean(objective, rows, rng)
        return objective, Point(
            geometry.random_basis(d, rank, rng) if basis is None else basis, EMPTY
        )

    def _resume(
        self, rows: Rows, facts: dict[str, Any], streaming: bool
    ) -> tuple[Any, Point]:
        objective, point = self._continued()
        return replace(objective, **facts), point

    def _publish(self, objective: Any, point: Point, dtype: Any) -> None:
        self.mean_ = point.basis.astype(dtype)
        self.variance_ = float(objective.variance)
        self._n_features_out = self.mean_.size

    def _map_logs(self, X: Any, lengths: bool) -> Any:
        """Return the samples' flattened log maps at the mean, or only their lengths."""
        U, X = self._fitted_model()[1].basis, self._check_X(X, reset=False)
        deficient: list[int] = []

        def logs(tile: Block) -> np.ndarray:
            bases = transposed_bases(tile, U.shape[1])
            deficient.append(count_deficient(bases))
            flat = geometry.log(U, bases.swapaxes(1, 2)).reshape(len(bases), -1)
            return np.linalg.norm(flat, axis=1) if lengths else flat

        out = self._map(logs, X, () if lengths else (U.size,), output_dtype(X))
        warn_deficient(sum(deficient), U.shape[1])
        return out

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags
