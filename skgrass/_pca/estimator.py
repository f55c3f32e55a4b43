"""The estimator for principal components."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._base.docstrings import with_solver_docs
from .._base.estimator import SOLVER_RULES, GrassmannEstimator
from .._base.fitting import one_chunk
from .._grassmann.stream import ROWS_PER_DIRECTION
from .._input import parameters as p
from .._input.arrays import check_matrix, check_scores, output_dtype
from .._input.errors import check_fits
from .._rows import Block
from .axes import Axes, check_pca_scales
from .methods import Method
from .problem import pca_problem
from .search import Search, allowed_methods
from .start import Options, PCAModel, initialize, read_data, resume, starting_point

_DENSE_REMEDY = "Pass fewer rows at a time."


@with_solver_docs
class StochasticPCA(GrassmannEstimator):
    """Find the top principal components in a few passes over the rows.

    The attributes, their order and signs, whitening and `score` are those of
    :class:`sklearn.decomposition.PCA`. `X` may be dense or sparse, and is centred
    implicitly: a dense array is never copied, and a sparse matrix never densified.

    By default it keeps 10 components, where `PCA` keeps all. Say how many you want.

    Parameters
    ----------
    n_components : int or float, default=None
        The number of components. None is 10, or less where the shape of `X` demands. A
        fraction between 0 and 1 takes the fewest that explain more than that share of
        the variance; each rank that is tried on the way may take `max_iter` epochs.
    whiten : bool, default=False
        Whether `transform` scales each component to unit variance.
    center : bool, default=True
        Whether to subtract the mean. False gives a truncated SVD, with variances
        taken about zero.
    n_oversamples : 'auto' or int, default='auto'
        Further directions to carry, which speed up convergence. 'auto' is 4 to 11 plus an
        eighth of `n_components`, and 0 without `precondition`.
    {solver parameters}

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        The principal axes, by falling variance.
    explained_variance_ : ndarray of shape (n_components_,)
        The variance along each, with ``n_samples_ - 1`` degrees of freedom.
    explained_variance_ratio_ : ndarray of shape (n_components_,)
        Their shares of the total variance.
    singular_values_ : ndarray of shape (n_components_,)
        Those of the centred data.
    mean_ : ndarray of shape (n_features,)
        The column means; zero without `center`.
    noise_variance_ : float
        The mean variance along the other axes, as in probabilistic PCA.
    n_components_ : int
        The number of components.
    n_samples_, n_samples_seen_ : int
        Rows seen, under the names of `PCA` and of `IncrementalPCA`.
    {solver attributes}

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skgrass import StochasticPCA
    >>> X, _ = load_digits(return_X_y=True)
    >>> pca = StochasticPCA(3, random_state=0).fit(X)
    >>> pca.explained_variance_ratio_.round(4)
    array([0.1489, 0.1362, 0.1179])
    >>> pca.transform(X).shape
    (1797, 3)
    """

    _paper_loss: ClassVar[dict[str, Any]] = {"center": False}
    _rules: ClassVar[dict[str, p.Allowed]] = SOLVER_RULES | {
        "n_components": p.NONE | p.integer(1) | p.FRACTION,
        "whiten": p.BOOLEAN,
        "center": p.BOOLEAN,
        "n_oversamples": p.AUTO | p.integer(0),
    }
    _model: PCAModel

    def __init__(
        self,
        n_components: float | None = None,
        *,
        whiten: bool = False,
        center: bool = True,
        n_oversamples: int | str = "auto",
        solver: str = "auto",
        step_size: float | str = "auto",
        step_schedule: str = "auto",
        step_decay: float = 0.01,
        hybrid_epochs: int = 5,
        batch_size: int | str = "auto",
        epoch_size: float | str = "auto",
        snapshot: str = "last",
        sgd_warmup: bool | str = "auto",
        precondition: bool = True,
        init: Any = "auto",
        max_iter: int = 100,
        tol: float | str = "auto",
        half_life: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            n_components,
            solver=solver,
            step_size=step_size,
            step_schedule=step_schedule,
            step_decay=step_decay,
            hybrid_epochs=hybrid_epochs,
            batch_size=batch_size,
            epoch_size=epoch_size,
            snapshot=snapshot,
            sgd_warmup=sgd_warmup,
            precondition=precondition,
            init=init,
            max_iter=max_iter,
            tol=tol,
            half_life=half_life,
            warm_start=warm_start,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.whiten = whiten
        self.center = center
        self.n_oversamples = n_oversamples

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the principal components of `X`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.
        y : ignored

        Returns
        -------
        self
        """
        with self._fitting(streaming=False) as fit:
            options = self._options()
            X = check_matrix(self, fit.readable(X), reset=not fit.warm)
            data = read_data(X, options.center, fit.threads)
            if fit.warm:
                self._check_same_model()
                start = resume(self._model, data, streaming=False)
            else:
                start = initialize(data, options, streaming=False)
            problem = pca_problem(start.objective, self.precondition)
            run = fit.plan_run(problem, data.rows)
            allowed = allowed_methods(problem, run, self.init)
            search = Search(data, options, allowed if self.solver == "auto" else set())
            self._model = fit.record(search.epochs(problem, start.point, run))
            if search.method is not Method.SOLVER:
                fit.solver = search.method.value
            check_pca_scales(self, data.rows, data.statistics, Axes(self._model))
            self._set_attributes(output_dtype(X), n_samples=X.shape[0])
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Learn from further rows, seen once, in constant memory.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            One or more new rows.
        y : ignored

        Returns
        -------
        self
        """
        with self._fitting(streaming=True) as fit:
            options = self._options()
            X = check_matrix(self, one_chunk(X), reset=not fit.warm)
            data = read_data(X, options.center, fit.threads)
            if fit.warm:
                self._check_same_model()
                start = resume(self._model, data, streaming=True)
                point = start.point
            elif options.variance_fraction is None:
                start = initialize(data, options, streaming=True)
                point = starting_point(start, data.rows, options, fit.rng)
            else:
                raise ValueError(
                    f"n_components={options.variance_fraction} needs all rows at once. "
                    "Pass an integer to partial_fit, or call fit first."
                )
            problem = pca_problem(start.objective, self.precondition)
            self._model = fit.stream(problem, point, data.rows)
            n_samples = round(fit.training.memory.seen)
            # The first few rows may truly leave some components without variance.
            if n_samples >= ROWS_PER_DIRECTION * start.objective.rank:
                check_pca_scales(self, None, data.statistics, Axes(self._model))
            self._set_attributes(output_dtype(X), n_samples)
        return self

    def transform(self, X: Any) -> Any:
        """Return the rows' coordinates along the components.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components_)
        """
        axes = self._axes()
        X = check_matrix(self, X, reset=False)
        scale = self._whitening()
        return self._map(
            lambda tile: axes.scores(tile) / scale,
            X,
            scale.shape,
            output_dtype(X),
            is_transform=True,
        )

    def inverse_transform(self, X: Any) -> Any:
        """Return the points of the subspace that have these coordinates.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_)
            What `transform` returns.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        check_is_fitted(self)
        X = check_scores(X, self.n_components_)
        self._check_dense_fits(X, _DENSE_REMEDY)
        scores = X * self._whitening().astype(self.mean_.dtype)
        return scores @ self.components_ + self.mean_

    def predict(self, X: Any) -> Any:
        """Return the rows as the components reconstruct them.

        Parameters
        ----------
        X : {array-like, Dask array} of shape (n_samples, n_features)
            Dense data. Sparse rows are refused, because their reconstruction is dense;
            ``inverse_transform(transform(X))`` builds it all the same.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_features)
        """
        axes = self._axes()
        X = check_matrix(self, X, reset=False)
        if sparse.issparse(X):
            size = X.shape[0] * X.shape[1] * 8 / 2**30
            raise ValueError(
                "predict does not take sparse X, whatever its size, because the "
                "reconstruction of sparse rows is dense"
                f"{f' ({size:,.1f} GiB here)' if size >= 0.1 else ''}. To get that dense "
                "array, call inverse_transform(transform(X))."
            )
        self._check_dense_fits(X, _DENSE_REMEDY)
        return self._map(axes.reconstruction, X, (X.shape[1],), output_dtype(X))

    def score_samples(self, X: Any) -> Any:
        """Return each row's log-likelihood under probabilistic PCA.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.

        Returns
        -------
        ndarray or Dask array of shape (n_samples,)
        """
        axes = self._axes()
        X = check_matrix(self, X, reset=False)
        along, across = self._model_variances()
        others = X.shape[1] - len(along)
        constant = (
            X.shape[1] * np.log(2 * np.pi) + np.log(along).sum() + others * np.log(across)
        )

        def log_likelihood(tile: Block) -> np.ndarray:
            scores = axes.scores(tile)
            outside = axes.squared_residuals(tile, scores) / across if others else 0.0
            return -(constant + scores**2 @ (1 / along) + outside) / 2

        return self._map(log_likelihood, X, (), np.float64)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean of `score_samples`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The data.
        y : ignored

        Returns
        -------
        float
        """
        return float(self.score_samples(X).mean())

    def get_covariance(self) -> np.ndarray:
        """Return the covariance of the data under probabilistic PCA.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        return self._spectral_matrix(*self._model_variances())

    def get_precision(self) -> np.ndarray:
        """Return the inverse of `get_covariance`, without inverting a large matrix.

        Returns
        -------
        ndarray of shape (n_features, n_features)
        """
        along, across = self._model_variances()
        return self._spectral_matrix(1 / along, 1 / across)

    def _spectral_matrix(self, along: np.ndarray, across: float) -> np.ndarray:
        """Return the matrix with eigenvalues `along` the components, and `across` them."""
        V = self._axes().components
        d = self.n_features_in_
        check_fits((d, d), np.float64, "A matrix", "Work with components_ instead.")
        across = across if len(V) < d else 0.0
        matrix = (V.T * (along - across)) @ V
        matrix.flat[:: d + 1] += across
        return matrix.astype(self.mean_.dtype, copy=False)

    def _model_variances(self) -> tuple[np.ndarray, float]:
        """Return the variances of probabilistic PCA along the components, and across."""
        variances = self._variances()
        noise = self.noise_variance_
        # With `whiten`, scikit-learn's PCA scales its model's components too, and so does
        # this.
        signal = np.maximum(variances - noise, 0) * (variances if self.whiten else 1)
        floor = 1e-30 * variances[0] or 1e-30
        return np.maximum(signal + noise, floor), max(noise, floor)

    def _options(self) -> Options:
        n_spare = None if self.precondition else 0
        if self.n_oversamples != "auto":
            n_spare = int(self.n_oversamples)
        return Options(self.n_components, bool(self.center), n_spare, self.init)

    def _check_same_model(self) -> None:
        """Refuse to go on from a fit whose model the parameters no longer describe."""
        objective = self._model.objective
        self._check_same_rank(objective.rank)
        self._check_unchanged("center", self.center == objective.centered)
        spans_all = objective.width == len(objective.mean)
        is_same = self.n_oversamples in ("auto", objective.width - objective.rank)
        self._check_unchanged("n_oversamples", is_same or spans_all)

    def _set_attributes(self, dtype: type, n_samples: int) -> None:
        objective = self._model.objective
        axes = Axes(self._model)
        unbiased = n_samples / max(n_samples - 1, 1)
        variances = axes.variances * unbiased
        total = objective.variance * unbiased
        n_other_axes = min(n_samples, len(objective.mean)) - objective.rank

        self.components_: np.ndarray = axes.components.astype(dtype)
        self.explained_variance_ = variances.astype(dtype)
        self.explained_variance_ratio_ = (variances / (total or 1.0)).astype(dtype)
        self.singular_values_ = np.sqrt(axes.variances * n_samples).astype(dtype)
        self.mean_: np.ndarray = objective.mean.astype(dtype)
        self.noise_variance_ = 0.0
        if n_other_axes > 0:
            self.noise_variance_ = axes.residual_variance * unbiased / n_other_axes
        self.n_samples_ = self.n_samples_seen_ = n_samples
        self.n_components_ = self._n_features_out = objective.rank

    def _axes(self) -> Axes:
        check_is_fitted(self)
        return Axes(self._model)

    def _variances(self) -> np.ndarray:
        """Return `explained_variance_` in float64, where small values do not underflow."""
        return self._axes().variances * self.n_samples_ / max(self.n_samples_ - 1, 1)

    def _whitening(self) -> np.ndarray:
        """Return what `transform` divides the scores by."""
        if not self.whiten:
            return np.ones(self.n_components_)
        deviations = np.sqrt(self._variances())
        return np.maximum(deviations, np.finfo(self.mean_.dtype).eps * deviations[0] or 1.0)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
