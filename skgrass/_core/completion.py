"""The estimator for low-rank matrix completion."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._blocks import Block, as_rows
from .._blocks.threads import Threads, threads_for
from .._grassmann.minimize import Progress, Run, minimize
from .._grassmann.point import Point
from .._grassmann.problem import Model, Problem, Snapshot
from .._grassmann.rows import Rows
from .._input import parameters as p
from .._input.arrays import (
    check_column_features,
    check_indices,
    check_matrix,
    check_scores,
    output_dtype,
)
from .._input.lazy import is_dask, loaded, on_disk
from .._input.values import check_size, not_finite
from .._kernels.sparse import observed_cells
from .._problems.columns import Columns, observed_columns
from .._problems.completion.bayes.features import prepared
from .._problems.completion.bayes.objective import BayesianCompletion
from .._problems.completion.bayes.reshaping import (
    given_features,
    widened,
    with_columns_folded_in,
)
from .._problems.completion.fold_in import Components, FoldIn
from .._problems.completion.plan import Catalogue, Plan, finished, without_empty_columns
from .._problems.completion.problem import completion_problem, leaping
from .._problems.completion.starts import Parts, restart
from .base import GrassmannEstimator, Monitor
from .docstrings import with_solver_docs
from .scales import check_completion_scales


@with_solver_docs
class GrassmannMatrixCompletion(GrassmannEstimator):
    """Fill in a matrix of low rank from some of its entries.

    Rows are samples (users) and columns are features (items). Each row is modelled as
    ``coefficients @ components_ + mean_``. In sparse input the stored entries are the
    observed ones, stored zeros too. In dense or sparse input NaN marks a missing one.

    Parameters
    ----------
    n_components : int or 'auto', default=None
        The rank. None is 10, or less where the shape of `X` demands. With 'auto', a check
        on a few held-out entries chooses the rank, and also how far to trust the model
        beyond row and column offsets; `history_` then covers the last fit, on all entries.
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
        With a float `alpha`, the mean squared residual of the training entries.
    n_components_ : int
        The rank.
    {solver attributes}

    Notes
    -----
    With ``alpha='auto'``, the loss in `history_` is the variational free energy for
    each row, in nats. It can be negative.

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
    _rules: ClassVar[dict[str, p.Allowed]] = GrassmannEstimator._rules | {
        "alpha": p.AUTO | p.NON_NEGATIVE,
        "noise": p.one_of("shared", "row", "column", "both"),
        "pattern_components": p.AUTO | p.integer(0),
        "n_components": p.NONE | p.AUTO | p.integer(1),
        "fit_intercept": p.BOOLEAN,
    }
    _dense_remedy = "Use predict_entries for the cells you need, or fewer rows at a time."

    def __init__(
        self,
        n_components: int | str | None = None,
        *,
        alpha: float | str = "auto",
        noise: str = "shared",
        pattern_components: int | str = 0,
        fit_intercept: bool = True,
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
        self.alpha = alpha
        self.noise = noise
        self.pattern_components = pattern_components
        self.fit_intercept = fit_intercept

    def fit(
        self, X: Any, y: Any = None, *, X_val: Any = None, column_features: Any = None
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

        Returns
        -------
        self
        """
        if X_val is None:
            return self._fit(X, column_features=column_features)
        X, X_val = _local(X, "X_val"), _local(X_val, "X_val")
        return self._fit(
            X, monitor_for=partial(self._validator, X_val), column_features=column_features
        )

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
        return self._partial_fit(X)

    def transform(self, X: Any) -> Any:
        """Return the coefficients of any rows, from their observed entries.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            Rows, which need not have been seen in `fit`.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_components_)
        """
        fold_in, X = self._fold_in(), self._check_X(X, reset=False)
        return self._map(fold_in.coefficients, X, (self.n_components_,), output_dtype(X))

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
        self._check_dense_fits(X)
        return X @ self.components_ + self.mean_

    def predict(self, X: Any) -> Any:
        """Return the model's value for every cell of these rows, observed ones too.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The observed entries.

        Returns
        -------
        ndarray or Dask array of shape (n_samples, n_features)
        """
        fold_in, X = self._fold_in(), self._check_X(X, reset=False)
        self._check_dense_fits(X)
        return self._map(fold_in.full_rows, X, (X.shape[1],), output_dtype(X))

    def predict_entries(
        self, X: Any, rows: Any, cols: Any, return_std: bool = False
    ) -> Any:
        """Return the model's value for chosen cells, without building the dense matrix.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The observed entries.
        rows, cols : array-like of int, of one shape
            The cells of `X` to predict.
        return_std : bool, default=False
            Whether to return the spread of a new observation too. It is calibrated for
            ``alpha='auto'``; for a float `alpha` it takes the subspace as exact.

        Returns
        -------
        values : ndarray of the shape of `rows`
        std : ndarray of the shape of `rows`, only if `return_std`
        """
        fold_in, X = (
            self._fold_in(),
            self._check_X(_local(X, "predict_entries"), reset=False),
        )
        rows, cols = (
            check_indices(rows, X.shape[0], "rows"),
            check_indices(cols, X.shape[1], "cols"),
        )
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

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the root mean squared error on entries hidden from the fold-in.

        Each row's entries are dealt into five parts, and each part is predicted from
        the other four. So a higher rank wins only if it predicts better.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The observed entries.
        y : ignored

        Returns
        -------
        float
        """
        fold_in, X = self._fold_in(), self._check_X(X, reset=False)
        errors = self._map(fold_in.hidden_errors, X, (2,), np.float64)
        squares, count = np.asarray(errors.sum(axis=0))
        if not count:
            raise ValueError("X has no observed entries to score.")
        return -float(np.sqrt(squares / count))

    def _check_X(self, X: Any, reset: bool) -> Any:
        return check_matrix(self, X, reset=reset, ratings=True)

    def _setup(
        self,
        X: Any,
        threads: Threads,
        weights: np.ndarray | None,
        column_features: Any = None,
    ) -> tuple[Rows, Catalogue]:
        self._check_parts(column_features is not None)
        if isinstance(X, np.ndarray) and not on_disk(X):
            X = observed_cells(X)  # Look for the NaNs once, not in every pass.
        rows = as_rows(X, threads)
        columns = observed_columns(rows)
        if not columns.finite:
            raise not_finite(allow_nan=True)
        check_size(
            max(np.abs(columns.mean).max(), (columns.scatter.max() / X.shape[0]) ** 0.5)
        )
        check_completion_scales(self, columns)
        if column_features is None:
            return rows, Catalogue(columns, None)
        _check_observed(columns)
        given = check_column_features(
            column_features, X.shape[1], getattr(self, "feature_names_in_", None)
        )
        return rows, Catalogue(
            columns, prepared(given, columns.count > 0, np.random.default_rng(0))
        )

    def _check_parts(self, with_features: bool) -> None:
        """Refuse a part of the Bayesian model where `alpha` asks for another model."""
        parts = {
            f"noise={self.noise!r}": self.noise != "shared",
            f"pattern_components={self.pattern_components!r}": self.pattern_components != 0,
            "n_components='auto'": self.n_components == "auto",
            "column_features": with_features,
        }
        for part, asked in parts.items():
            if asked and self.alpha != "auto":
                raise ValueError(
                    f"{part} needs alpha='auto'. With alpha={self.alpha!r} the model is "
                    "plain least squares, which learns no noise and no priors."
                )
        if self.n_components == "auto" and not isinstance(self.init, str):
            raise ValueError(
                "An array init fixes the rank, so n_components cannot be 'auto'."
            )

    def _problem(self, objective: Any) -> Problem:
        return completion_problem(objective)

    def _minimize(self, problem: Problem, point: Point, run: Run) -> Iterator[Progress]:
        return minimize(leaping(problem, run.settings), point, run)

    def _narrowed(self, rows: Rows, catalogue: Catalogue) -> tuple[Rows, Catalogue]:
        if self.alpha != "auto" or not isinstance(self.init, str):
            return rows, catalogue
        rank = p.choose_rank(self._asked_rank(rows.shape[1]), rows.shape, streaming=False)
        return without_empty_columns(rows, catalogue, rank)

    def _finished(self, snapshot: Snapshot, catalogue: Catalogue) -> tuple[Any, Point]:
        model = snapshot.objective, snapshot.point
        return finished(*model, catalogue) if self.alpha == "auto" else model

    def _start(
        self, rows: Rows, catalogue: Catalogue, rng: np.random.Generator, streaming: bool
    ) -> tuple[Any, Point]:
        n_rows, d = rows.shape
        rank = p.choose_rank(self._asked_rank(d), rows.shape, streaming)
        _check_observed(catalogue.columns)
        if streaming and (self.pattern_components or self.n_components == "auto"):
            name = "pattern_components" if self.pattern_components else "n_components"
            raise ValueError(
                f"{name}={getattr(self, name)!r} needs all rows at once, so partial_fit "
                f"cannot use it. Call fit, or leave {name} at its default."
            )
        alpha = None if self.alpha == "auto" else float(self.alpha)
        plan = Plan(
            Parts(alpha, bool(self.fit_intercept), self.noise),
            None if self.pattern_components == "auto" else int(self.pattern_components),
            self.max_iter,
            self._starts_from_data() and not (streaming and n_rows < 4 * rank),
            rng,
        )
        if self.n_components == "auto":
            return plan.chosen_start(rows, catalogue)
        return plan.start(rows, catalogue, rank, self._given_basis(d, rank))

    def _resume(
        self, rows: Rows, catalogue: Catalogue, streaming: bool
    ) -> tuple[Any, Point]:
        objective, point = self._continued()
        bayesian = isinstance(objective, BayesianCompletion)
        self._check_unchanged("fit_intercept", self.fit_intercept == objective.intercept)
        self._check_unchanged("alpha", (self.alpha == "auto") == bayesian)
        if not streaming:
            _check_observed(catalogue.columns)
        objective = objective.in_units_of(catalogue.columns, streaming)
        if not bayesian:
            return replace(objective, alpha=float(self.alpha)), point
        self._check_unchanged("noise", self.noise == objective.noise.kind)
        self._check_unchanged(
            "pattern_components", self._fitted_pattern_components == self.pattern_components
        )
        if streaming:
            if objective.features.size or objective.baseline is not None:
                raise ValueError(
                    "partial_fit cannot go on from a fit with pattern_components, "
                    "column_features or the safety net of n_components='auto', as those "
                    "need all rows at once. Call fit with warm_start=True instead."
                )
            return objective, point
        before, now = (
            given_features(objective).shape[1],
            0 if catalogue.given is None else catalogue.given.shape[1],
        )
        if before != now:
            raise ValueError(
                f"The fit that is to be continued had {before} column_features, and this "
                f"one has {now}. Pass the same ones, or set warm_start=False."
            )
        growth = catalogue.columns.count.sum() / (objective.n_rows * objective.row_length)
        if self.n_components != "auto":
            objective = replace(objective, baseline=None)
        elif (
            not 0.5 <= growth <= 2
        ):  # The last choice says little about so different a table.
            return self._start(rows, catalogue, p.generator(self.random_state), streaming)
        return restart(objective, rows, catalogue.columns.count, catalogue.given), point

    def _publish(self, objective: Any, point: Point, dtype: Any) -> None:
        model = Components(objective, point)
        self.components_ = model.components.astype(dtype)
        self.mean_ = model.mean.astype(dtype)
        self.noise_variance_ = model.noise_variance
        self.n_components_ = self._n_features_out = len(self.components_)
        self._fitted_pattern_components = self.pattern_components

    def _with_columns(
        self, places: np.ndarray, X: Any, asked: np.ndarray
    ) -> tuple[Self, np.ndarray]:
        """Return a model whose columns stand at these `places` among those of CSR `X`.

        The `asked` columns that `fit` saw no ratings of are folded in from their raters in
        `X`. The second result marks them.
        """
        (objective, point), fresh = self._fitted_model(), np.zeros(X.shape[1], bool)
        fresh[asked] = True
        fresh[places[objective.rated]] = False
        if not fresh.any():
            return self, fresh
        raters = np.unique(
            np.searchsorted(X.indptr, np.flatnonzero(fresh[X.indices]), "right") - 1
        )
        with threads_for(self.n_jobs) as threads:
            objective, point = widened(objective, point, places, X.shape[1])
            rows = Block(X, raters, None, threads)
            objective, point = with_columns_folded_in(objective, point, rows, fresh)
        twin = copy(self)
        twin._model = Model(objective, point)
        twin.n_features_in_ = X.shape[1]
        twin._publish(objective, point, self.mean_.dtype)
        return twin, fresh

    def _fold_in(self) -> FoldIn:
        with threads_for(self.n_jobs):
            return FoldIn(*self._fitted_model())

    def _validator(self, X_val: Any, X: Any) -> Monitor:
        if np.shape(X_val) != X.shape:
            raise ValueError(
                f"X_val has shape {np.shape(X_val)}; it must have X's, {X.shape}."
            )
        held = observed_cells(self._check_X(X_val, reset=False)).tocoo()
        if not held.nnz or np.isinf(held.data).any():
            raise ValueError("X_val must have observed entries, and no infinity.")
        rows, cols = held.row.astype(np.intp), held.col.astype(np.intp)

        def monitor(objective: Any, point: Point) -> dict[str, float]:
            fold_in = FoldIn(objective, point)
            values = fold_in.entries(Block.whole(X), rows, cols, False)[0]
            return {"val_loss": float(np.mean((values - held.data) ** 2))}

        return monitor

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags


def _check_observed(columns: Columns) -> None:
    if not columns.count.any():
        raise ValueError("X has no observed entries: nothing is stored, or all is NaN.")


def _local(X: Any, what: str) -> Any:
    if is_dask(X):
        raise ValueError(f"{what} does not work with a Dask array. Use transform or score.")
    return loaded(X, what)
