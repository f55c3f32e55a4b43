"""The estimator for low-rank matrix completion."""

from collections.abc import Callable
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._base.docstrings import with_solver_docs
from .._base.estimator import SOLVER_RULES, GrassmannEstimator
from .._base.fitting import Fit, one_chunk
from .._grassmann.problem import Model
from .._input import parameters as p
from .._input.arrays import (
    check_column_features,
    check_indices,
    check_matrix,
    check_scores,
    output_dtype,
)
from .._input.lazy import is_dask, loaded
from .._linalg.sparse import observed_cells
from .._linalg.tiles import values_of
from .._rows import Block
from .._rows.threads import threads_for
from .bayes.cold_start import with_new_columns
from .bayes.objective import BayesianCompletion
from .bayes.scaling import with_units_for
from .data import (
    Observed,
    Options,
    read_observed,
    without_empty_columns,
)
from .fold_in import Components, FoldIn
from .models import (
    CompletionModel,
    finish,
)
from .search import chooses_units, plain_search, take_chunk, thorough_search
from .units import check_one_unit
from .weights import check_cell_weight

_DENSE_REMEDY = "Use predict_entries for the cells you need, or fewer rows at a time."


@with_solver_docs
class GrassmannMatrixCompletion(GrassmannEstimator):
    """Fill in a matrix of low rank from some of its entries.

    Rows are samples (users) and columns are features (items). Each row is modelled as
    ``coefficients @ components_ + mean_``. In sparse input the stored entries are the
    observed ones, stored zeros too. In dense or sparse input NaN marks a missing one.
    If the values lie on a short scale, such as stars, a few that lie far off it are left
    out with a warning. Columns may have different units, and all results are in those.

    Parameters
    ----------
    n_components : int or 'auto', default=None
        The rank. None is 10, or less where the shape of `X` demands. With 'auto', a check
        on a few held-out entries chooses the rank, and also how far to trust the model
        beyond row and column offsets; `history_` then covers the last fit, on all entries.
        Past eight million entries the check runs on a sample, and the rank may be up to
        twice its choice.
    alpha : 'auto' or float, default='auto'
        'auto' learns the regularisation of rows and columns by variational Bayes. A
        float is a ridge on each row's coefficients in the orthonormal basis; useful
        values are well below the share of observed cells. 0 is the paper's loss.
    noise : {'shared', 'row', 'column', 'both'}, default='shared'
        Whether all entries have one level of noise, or each row, each column or both
        have a level of their own. This and the next parameter need ``alpha='auto'``.
    pattern_components : int or 'auto', default=0
        How many directions of the pattern of observed cells inform the priors of rows
        and columns. They help where people chose what to rate. 'auto' is up to 64.
    fit_intercept : bool, default=True
        Whether each column has an offset of its own.
    robust : bool, default=False
        Whether the noise has the heavy tail of a Student t, so that gross errors count for
        next to nothing, also in new rows. It takes ten times as long, or more. On a scale
        of at most ten steps, it only leaves out those that lie far off the scale.
    {solver parameters}

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        Orthonormal rows that span the subspace, the most used direction first.
    mean_ : ndarray of shape (n_features,)
        The column offsets, which a row without observations predicts. Zero without
        `fit_intercept`.
    noise_variance_ : float
        The variance of an observed entry about the model, as a mean over the columns.
        It is that of an entry of the usual weight, and leaves out what `robust` discounts.
        With a float `alpha`, the mean squared residual of the training entries.
    n_components_ : int
        The rank. It is one more if ``n_components='auto'`` blends in the baseline model.
    {solver attributes}

    Notes
    -----
    With ``alpha='auto'``, the loss in `history_` is the variational free energy for
    each row, which bounds minus its log-likelihood. It can be negative. A fit that may be
    in a bad local minimum begins again, from a start with spare directions. If that does
    better, `history_` covers it alone, but counts the earlier passes in `grad_evals`.

    Examples
    --------
    >>> import numpy as np
    >>> from skgrass import GrassmannMatrixCompletion
    >>> rng = np.random.default_rng(0)
    >>> full = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 40))
    >>> X = np.where(rng.random(full.shape) < 0.5, full, np.nan)
    >>> model = GrassmannMatrixCompletion(2, random_state=0).fit(X)
    >>> np.allclose(model.predict(X), full)
    True
    """

    _paper_loss: ClassVar[dict[str, Any]] = {"alpha": 0, "fit_intercept": False}
    # With metadata routing, weights that are passed reach every method that takes them.
    __metadata_request__fit: ClassVar = {"cell_weight": True}
    __metadata_request__partial_fit: ClassVar = {"cell_weight": True}
    __metadata_request__transform: ClassVar = {"cell_weight": True}
    __metadata_request__predict: ClassVar = {"cell_weight": True}
    __metadata_request__score: ClassVar = {"cell_weight": True}
    _rules: ClassVar[dict[str, p.Allowed]] = SOLVER_RULES | {
        "alpha": p.AUTO | p.NON_NEGATIVE,
        "noise": p.one_of("shared", "row", "column", "both"),
        "pattern_components": p.AUTO | p.integer(0),
        "n_components": p.NONE | p.AUTO | p.integer(1),
        "fit_intercept": p.BOOLEAN,
        "robust": p.BOOLEAN,
    }
    _model: CompletionModel

    def __init__(
        self,
        n_components: int | str | None = None,
        *,
        alpha: float | str = "auto",
        noise: str = "shared",
        pattern_components: int | str = 0,
        fit_intercept: bool = True,
        robust: bool = False,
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
        max_iter: int = 300,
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
        self.alpha = alpha
        self.noise = noise
        self.pattern_components = pattern_components
        self.fit_intercept = fit_intercept
        self.robust = robust

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        X_val: Any = None,
        column_features: Any = None,
        cell_weight: Any = None,
    ) -> Self:
        """Learn the subspace from the observed entries of `X`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The observed entries.
        y : ignored
        X_val : {array-like, sparse matrix} of shape (n_samples, n_features), default=None
            Other entries of the same rows. Their mean squared error after each epoch
            is ``history_['val_loss']``. They do not influence the fit.
        column_features : array-like of shape (n_features, n_known), default=None
            Numbers that describe each column, such as an item's genres; NaN marks a
            missing one. They inform the columns' prior, which matters most for a column
            with few entries or none.
        cell_weight : {array-like, sparse matrix} of the shape of X, default=None
            The precision of each entry, such as one over its squared error. Only the ratios
            matter, and 0 means unobserved. If sparse, it must store just the cells of `X`.

        Returns
        -------
        self
        """
        return self._fit(X, X_val, column_features, cell_weight, is_thorough=True)

    def _fit(
        self,
        X: Any,
        X_val: Any,
        column_features: Any,
        cell_weight: Any,
        is_thorough: bool,
        has_one_unit: bool = False,
    ) -> Self:
        with self._fitting(streaming=False) as fit:
            options = self._options(has_features=column_features is not None)
            options = options._replace(has_one_unit=has_one_unit)
            X = fit.readable(X) if X_val is None else _local(X, "A fit with X_val")
            X = self._check_X(X, cell_weight, reset=not fit.warm)
            held = self._check_X_val(X_val, X)
            features = check_column_features(self, column_features)
            data = self._read(X, features, cell_weight is not None, fit, streaming=False)
            if not chooses_units(data, options, fit):
                check_one_unit(self, data.statistics)

            if not fit.warm:
                data = without_empty_columns(data, options)
            monitor = _validation_monitor(X, held, data)
            earlier = self._model if fit.warm else None
            search = thorough_search if is_thorough else plain_search
            model = search(data, options, earlier, fit, monitor)
            self._model = finish(model, data)
            self._set_attributes(output_dtype(X))
        return self

    def partial_fit(self, X: Any, y: Any = None, *, cell_weight: Any = None) -> Self:
        """Learn from further rows, in bounded memory.

        A new stream keeps a copy of its first rows, until they hold ten entries for each
        parameter of the columns, or 100,000 entries. Rows without entries are ignored.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            One or more new rows.
        y : ignored
        cell_weight : {array-like, sparse matrix} of the shape of X, default=None
            The weights of the entries, on the scale of those in earlier calls.

        Returns
        -------
        self
        """
        with self._fitting(streaming=True) as fit:
            options = self._options(has_features=False)
            X = self._check_X(one_chunk(X), cell_weight, reset=not fit.warm)
            X = observed_cells(X)
            is_rated = np.diff(values_of(X).indptr) > 0
            if is_rated.any() and not is_rated.all():
                X = X[is_rated]
            data = self._read(X, None, cell_weight is not None, fit, streaming=True)
            if not is_rated.any():
                return self
            if not fit.warm:
                self._check_can_begin_stream()
                if not chooses_units(data, options, fit):
                    check_one_unit(self, data.statistics)
            earlier = self._model if fit.warm else None
            self._model = take_chunk(X, data, options, bool(self.robust), earlier, fit)
            self._set_attributes(output_dtype(X))
        return self

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, and return the coefficients of the same rows under the same weights.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The observed entries.
        y : ignored
        **fit_params : dict
            The further arguments of `fit`.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components_)
        """
        return self.fit(X, **fit_params).transform(
            X, cell_weight=fit_params.get("cell_weight")
        )

    def transform(self, X: Any, *, cell_weight: Any = None) -> Any:
        """Return the coefficients of any rows, from their observed entries.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            Rows, which need not have been seen in `fit`.
        cell_weight : {array-like, sparse matrix} of the shape of X, default=None
            The weights of the entries, on the scale of those in `fit`.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components_)
        """
        fold_in = self._fold_in()
        X = self._check_X(X, cell_weight, reset=False)
        shape = (self.n_components_,)
        return self._map(fold_in.coefficients, X, shape, output_dtype(X), is_transform=True)

    def inverse_transform(self, X: Any) -> Any:
        """Return the full rows ``X @ components_ + mean_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_)
            Coefficients.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        check_is_fitted(self)
        X = check_scores(X, self.n_components_)
        self._check_dense_fits(X, _DENSE_REMEDY)
        return X @ self.components_ + self.mean_

    def predict(self, X: Any, *, cell_weight: Any = None) -> Any:
        """Return the model's value for every cell of these rows, observed ones too.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The observed entries.
        cell_weight : {array-like, sparse matrix} of the shape of X, default=None
            The weights of the entries, on the scale of those in `fit`.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_features)
        """
        fold_in = self._fold_in()
        X = self._check_X(X, cell_weight, reset=False)
        self._check_dense_fits(X, _DENSE_REMEDY)
        return self._map(fold_in.full_rows, X, (X.shape[1],), output_dtype(X))

    def predict_entries(
        self,
        X: Any,
        rows: Any,
        cols: Any,
        return_std: bool = False,
        *,
        cell_weight: Any = None,
    ) -> Any:
        """Return the model's value for chosen cells, without building the dense matrix.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The observed entries.
        rows, cols : array-like of int, of one shape
            The cells of `X` to predict.
        return_std : bool, default=False
            Whether to return the standard deviation of a new observation too. It is
            calibrated for ``alpha='auto'``. For a float `alpha` it takes the subspace as
            exact. The new observation is one of the usual weight, and no outlier.
        cell_weight : {array-like, sparse matrix} of the shape of X, default=None
            The weights of the entries, on the scale of those in `fit`.

        Returns
        -------
        values : ndarray of the shape of `rows`
        std : ndarray of the shape of `rows`, only if `return_std`
        """
        fold_in = self._fold_in()
        X = self._check_X(_local(X, "predict_entries"), cell_weight, reset=False)
        rows = check_indices(rows, X.shape[0], "rows")
        cols = check_indices(cols, X.shape[1], "cols")
        if rows.shape != cols.shape:
            raise ValueError(
                f"rows has shape {rows.shape} and cols {cols.shape}; they must agree."
            )
        with threads_for(self.n_jobs) as threads:
            out = fold_in.entries(
                Block.whole(X, None, threads), rows.ravel(), cols.ravel(), return_std
            )
        out = out.astype(output_dtype(X)).reshape(len(out), *rows.shape)
        return (out[0], out[1]) if return_std else out[0]

    def score(self, X: Any, y: Any = None, *, cell_weight: Any = None) -> float:
        """Return minus the root mean squared error on entries hidden from the fold-in.

        Each row's entries are dealt into five parts, and each part is predicted from
        the other four. So on rows that `fit` has not seen, a higher rank wins only if it
        predicts better.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The observed entries.
        y : ignored
        cell_weight : {array-like, sparse matrix} of the shape of X, default=None
            The weights of the entries, on the scale of those in `fit`. They also
            weigh the errors.

        Returns
        -------
        float
        """
        fold_in = self._fold_in()
        X = self._check_X(X, cell_weight, reset=False)
        errors = self._map(fold_in.hidden_errors, X, (2,), np.float64)
        squares, count = np.asarray(errors.sum(axis=0))
        if not count:
            raise ValueError("X has no observed entries to score.")
        return -float(np.sqrt(squares / count))

    def _check_X(self, X: Any, cell_weight: Any = None, *, reset: bool) -> Any:
        return check_cell_weight(
            check_matrix(self, X, reset=reset, ratings=True), X, cell_weight
        )

    def _read(
        self,
        X: Any,
        features: np.ndarray | None,
        is_weighted: bool,
        fit: Fit,
        streaming: bool,
    ) -> Observed:
        """Return the cells. Further ones are in the model's units, which may first grow."""
        stream = self._model.objective if streaming and fit.warm else None
        data = read_observed(
            X, features, is_weighted, bool(self.robust), fit.threads, stream
        )
        if not fit.warm:
            return data
        self._check_same_model(data, streaming)
        objective, point = self._model
        if isinstance(objective, BayesianCompletion):
            self._model = with_units_for(Model(objective, point), data.statistics)
        return data.in_units(self._model.objective.units)

    def _check_X_val(self, X_val: Any, X: Any) -> sparse.coo_array | None:
        if X_val is None:
            return None
        X_val = _local(X_val, "X_val")
        if np.shape(X_val) != X.shape:
            raise ValueError(
                f"X_val has shape {np.shape(X_val)}; it must have X's, {X.shape}."
            )
        held = observed_cells(self._check_X(X_val, reset=False)).tocoo()
        if not held.nnz or np.isinf(held.data).any():
            raise ValueError("X_val must have observed entries, and no infinity.")
        return held

    def _options(self, has_features: bool) -> Options:
        """Return the parameters of the model, and refuse those that do not go together."""
        of_bayesian_model = {
            f"noise={self.noise!r}": self.noise != "shared",
            f"pattern_components={self.pattern_components!r}": self.pattern_components != 0,
            "n_components='auto'": self.n_components == "auto",
            "column_features": has_features,
        }
        for name, is_asked in of_bayesian_model.items():
            if is_asked and self.alpha != "auto":
                raise ValueError(
                    f"{name} needs alpha='auto'. With alpha={self.alpha!r} the model is "
                    "plain least squares, which learns no noise and no priors."
                )
        if self.n_components == "auto" and not isinstance(self.init, str):
            raise ValueError(
                "An array init fixes the rank, so n_components cannot be 'auto'."
            )
        pattern = self.pattern_components
        return Options(
            n_components=self.n_components,
            alpha=None if self.alpha == "auto" else float(self.alpha),
            intercept=bool(self.fit_intercept),
            noise=self.noise,
            pattern_components=None if pattern == "auto" else int(pattern),
            init=self.init,
            max_iter=self.max_iter,
        )

    def _check_can_begin_stream(self) -> None:
        if self.pattern_components or self.n_components == "auto":
            name = "pattern_components" if self.pattern_components else "n_components"
            raise ValueError(
                f"{name}={getattr(self, name)!r} needs all rows at once, so partial_fit "
                f"cannot use it. Call fit, or leave {name} at its default."
            )

    def _check_same_model(self, data: Observed, streaming: bool) -> None:
        """Refuse to go on from a fit whose model the parameters no longer describe."""
        objective = self._model.objective
        self._check_same_rank(objective.rank)
        self._check_unchanged("fit_intercept", self.fit_intercept == objective.intercept)
        self._check_unchanged("robust", self.robust == self._fitted_robust)
        if not isinstance(objective, BayesianCompletion):
            self._check_unchanged("alpha", self.alpha != "auto")
            return
        self._check_unchanged("alpha", self.alpha == "auto")
        self._check_unchanged("noise", self.noise == objective.noise.kind)
        is_same = self.pattern_components == self._fitted_pattern_components
        self._check_unchanged("pattern_components", is_same)
        if streaming and objective.has_features:
            raise ValueError(
                "partial_fit cannot go on from a fit with pattern_components or "
                "column_features, as those need all rows at once. Call fit with "
                "warm_start=True instead."
            )
        before = objective.given_features.shape[1]
        now = 0 if data.features is None else data.features.shape[1]
        if before != now:
            raise ValueError(
                f"The fit that is to be continued had {before} column_features, and this "
                f"one has {now}. Pass the same ones, or set warm_start=False."
            )

    def _set_attributes(self, dtype: type) -> None:
        view = Components(self._model)
        self.components_: np.ndarray = view.components.astype(dtype, copy=False)
        self.mean_: np.ndarray = view.mean.astype(dtype)
        self.noise_variance_ = view.noise_variance
        self.n_components_ = self._n_features_out = len(self.components_)
        self._fitted_pattern_components = self.pattern_components
        self._fitted_robust = self.robust

    def _fold_in(self) -> FoldIn:
        check_is_fitted(self)
        with threads_for(self.n_jobs):
            return FoldIn(self._model)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags


def fit_plainly(estimator: GrassmannMatrixCompletion, X: Any) -> GrassmannMatrixCompletion:
    """Fit once, without a second start or any check, for a caller that has its own."""
    return estimator._fit(X, None, None, None, is_thorough=False, has_one_unit=True)


def fit_ratings(
    estimator: GrassmannMatrixCompletion,
    X: Any,
    features: Any = None,
    cell_weight: Any = None,
) -> GrassmannMatrixCompletion:
    """Fit with all columns in one unit, which a new or rare item can then share."""
    return estimator._fit(
        X, None, features, cell_weight, is_thorough=True, has_one_unit=True
    )


def extend_completion(
    estimator: GrassmannMatrixCompletion,
    places: np.ndarray,
    X: Any,
    asked: np.ndarray,
) -> tuple[GrassmannMatrixCompletion, np.ndarray]:
    """Return an estimator whose columns stand at these `places` among those of `X`.

    The `asked` columns that `fit` saw no ratings of are folded in from their raters in `X`.
    The second result marks them. If there are none, the first is `estimator` itself.
    """
    objective, point = estimator._model
    assert isinstance(objective, BayesianCompletion)
    is_new = np.zeros(X.shape[1], bool)
    is_new[asked] = True
    is_new[places[objective.rated]] = False
    if not is_new.any():
        return estimator, is_new
    extended = copy(estimator)
    with threads_for(estimator.n_jobs) as threads:
        rows = Block.whole(X, None, threads)
        extended._model = with_new_columns(Model(objective, point), places, rows, is_new)
    extended.n_features_in_ = X.shape[1]
    extended._set_attributes(estimator.mean_.dtype.type)
    return extended, is_new


def _validation_monitor(
    X: Any, held: sparse.coo_array | None, data: Observed
) -> Callable[[CompletionModel], dict[str, float]] | None:
    """Return the function that gives ``history_['val_loss']``, if there is an `X_val`."""
    if held is None:
        return None

    def monitor(model: CompletionModel) -> dict[str, float]:
        fold_in = FoldIn(finish(model, data))
        return {"val_loss": fold_in.mean_squared_error(Block.whole(X), held)}

    return monitor


def _local(X: Any, what: str) -> Any:
    if is_dask(X):
        raise ValueError(f"{what} does not work with a Dask array. Use transform or score.")
    return loaded(X, what)
