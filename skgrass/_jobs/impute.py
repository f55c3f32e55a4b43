"""The estimator for a table with holes."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._common.state import Versioned, all_or_nothing
from .._common.warnings import warn
from .._core.completion import GrassmannMatrixCompletion
from .._input import parameters as p
from .._input.arrays import check_matrix, output_dtype

_RANKS = (10, 30, 60)
_IN_USE = 0.25  # the variance along a direction that matters, over that of the noise


class GrassmannImputer(OneToOneFeatureMixin, TransformerMixin, Versioned):
    """Fill the missing cells of a table from the other cells of their rows.

    The standardised columns are modelled as a few shared factors, plus noise of each
    column's own level. Units do not matter, observed cells come back untouched, and no
    column is dropped. NaN, None and ``pd.NA`` mark a missing cell.

    Parameters
    ----------
    n_components : int, default=None
        The rank. None tries 10, then 30, then 60, for as long as the table uses every
        direction; past 10 it stays within half the number of columns. Too high a rank
        costs time, not accuracy.
    min_value, max_value : float or array-like of shape (n_features,), default=None
        Bounds on the imputed values. None sets no bound.
    add_indicator : bool, default=False
        Whether `transform` appends a column of 0 and 1 for each feature that had missing
        cells in `fit`.
    max_iter : int, default=300
        The most epochs to run at each rank.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the fit.
    n_jobs : int, default=None
        Threads. None uses as many as BLAS would, and -1 all cores.

    Attributes
    ----------
    mean_, scale_ : ndarray of shape (n_features,)
        The mean and standard deviation of each column's observed cells. A column of
        scale 0 is filled with its mean, which is 0 if it had no cell at all.
    completion_ : GrassmannMatrixCompletion or None
        The model of the standardised columns that vary. None if none does.
    n_components_ : int
        Its rank, which is at most the number of those columns.
    indicator_features_ : ndarray of int
        The columns that get an indicator; none without `add_indicator`.
    n_iter_ : int
        Epochs run at that rank.
    n_features_in_ : int
        Columns of `X`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if `X` had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skgrass import GrassmannImputer
    >>> celsius = np.arange(40.0)
    >>> table = np.column_stack([celsius, 1.8 * celsius + 32])
    >>> imputer = GrassmannImputer(random_state=0).fit(table)
    >>> imputer.transform([[np.nan, 77], [15, np.nan]]).round()
    array([[25., 77.],
           [15., 59.]])
    """

    _rules: ClassVar[dict[str, p.Allowed]] = {"add_indicator": p.BOOLEAN} | {
        name: GrassmannMatrixCompletion._rules[name]
        for name in ("n_components", "max_iter", "random_state", "n_jobs")
    }

    def __init__(
        self,
        n_components: int | None = None,
        *,
        min_value: Any = None,
        max_value: Any = None,
        add_indicator: bool = False,
        max_iter: int = 300,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.min_value = min_value
        self.max_value = max_value
        self.add_indicator = add_indicator
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn how the columns go together.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The table, with or without missing cells.
        y : ignored

        Returns
        -------
        self
        """
        p.check_parameters(self, self._rules)
        with all_or_nothing(self):
            X = self._check_X(X, reset=True)
            p.choose_rank(self.n_components, X.shape, streaming=False)
            self._bounds = self._check_bounds()
            missing = np.isnan(X)
            self._check_observed(missing)
            self.mean_, self.scale_ = _moments(X, ~missing)
            self.completion_, self.n_components_, self.n_iter_ = None, 0, 0
            if self.scale_.any():
                model = self.completion_ = self._complete(self._standardised(X))
                self.n_components_, self.n_iter_ = model.n_components_, model.n_iter_
            self.indicator_features_ = np.flatnonzero(
                missing.any(axis=0) & self.add_indicator
            )
        return self

    def transform(self, X: Any) -> Any:
        """Return a copy of the table with its missing cells filled.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows, which need not have been seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            With `add_indicator`, the indicators follow as further columns.
        """
        check_is_fitted(self)
        X = self._check_X(X, reset=False)
        missing, filled = np.isnan(X), X.copy()
        rows = np.flatnonzero(missing.any(axis=1))
        guesses = np.zeros((len(rows), X.shape[1]))
        if self.completion_ is not None and len(rows):
            standardised = self._standardised(X[rows])
            guesses[:, self.scale_ > 0] = self.completion_.predict(standardised)
        guesses = np.clip(self.mean_ + self.scale_ * guesses, *self._bounds)
        filled[missing] = guesses[missing[rows]]
        if not len(self.indicator_features_):
            return filled
        return np.hstack([filled, missing[:, self.indicator_features_]])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that `transform` gives.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the input columns. None takes those seen in `fit`.

        Returns
        -------
        ndarray of str
        """
        names = super().get_feature_names_out(input_features)
        marks = [f"missingindicator_{name}" for name in names[self.indicator_features_]]
        return np.array([*names, *marks], dtype=object)

    def _complete(self, Z: np.ndarray) -> GrassmannMatrixCompletion:
        """Fit rising ranks, until one has a direction to spare."""
        n, d = Z.shape
        ranks = [min(self.n_components or _RANKS[0], n, d)]
        for rank in () if self.n_components else _RANKS[1:]:
            if min(rank, n, d // 2) > 1.2 * ranks[-1]:
                ranks.append(min(rank, n, d // 2))
        for rank in ranks:
            model = GrassmannMatrixCompletion(
                rank,
                max_iter=self.max_iter,
                random_state=self.random_state,
                n_jobs=self.n_jobs,
            ).set_output(transform="default")
            model._noise_per_column = True
            model.fit(Z)
            if rank == ranks[-1]:
                break
            if model.transform(Z)[:, -1].var() < _IN_USE * model.noise_variance_:
                break
        return model

    def _standardised(self, X: np.ndarray) -> np.ndarray:
        varies = self.scale_ > 0
        return (X[:, varies] - self.mean_[varies]) / self.scale_[varies]

    def _check_X(self, X: Any, reset: bool) -> np.ndarray:
        if sparse.issparse(X):
            raise TypeError(
                "Sparse data was passed, but GrassmannImputer takes a dense table with NaN "
                "in the missing cells. GrassmannMatrixCompletion takes sparse input."
            )
        X = np.asarray(check_matrix(self, X, reset=reset))
        X = np.ascontiguousarray(X, dtype=output_dtype(X))
        if np.isinf(X).any():
            raise ValueError("Input X contains infinity. Mark missing values with NaN.")
        return X

    def _check_observed(self, missing: np.ndarray) -> None:
        empty = np.flatnonzero(missing.all(axis=0))
        if len(empty) == missing.shape[1]:
            raise ValueError("X has no observed entries: all is NaN.")
        if len(empty):
            names = getattr(self, "feature_names_in_", np.arange(missing.shape[1]))
            warn(
                f"The columns {names[empty].tolist()} have no observed value, and will be "
                "filled with 0."
            )

    def _check_bounds(self) -> np.ndarray:
        bounds = np.empty((2, self.n_features_in_))
        for row, name, default in ((0, "min_value", -np.inf), (1, "max_value", np.inf)):
            value = getattr(self, name)
            try:
                bounds[row] = default if value is None else value
            except (TypeError, ValueError):
                bounds[row] = np.nan
            if np.isnan(bounds[row]).any() or (bounds[row] == -default).any():
                raise ValueError(
                    f"The {name!r} parameter of GrassmannImputer must be None, a number, "
                    f"or one for each of the {bounds.shape[1]} columns. Got {value!r}."
                )
        if (bounds[0] > bounds[1]).any():
            raise ValueError(
                f"min_value={self.min_value!r} is above max_value={self.max_value!r}."
            )
        return bounds

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "completion_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _moments(X: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and standard deviation, exactly 0 if it is constant."""
    values = np.where(observed, X, 0).astype(np.float64, copy=False)
    size, count = np.abs(values).max(axis=0), np.maximum(observed.sum(axis=0), 1)
    values /= np.where(size > 0, size, 1)  # So that no square overflows or vanishes.
    mean = values.sum(axis=0) / count
    values -= mean
    values *= observed
    return size * mean, size * np.sqrt(np.einsum("nj,nj->j", values, values) / count)
