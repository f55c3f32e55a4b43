"""The estimator for a table with holes."""

from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._blocks.threads import threads_for
from ..._common.state import Versioned, all_or_nothing
from ..._common.warnings import warn
from ..._core.completion import GrassmannMatrixCompletion
from ..._core.for_jobs import SOLVER_RULES, on_behalf_of
from ..._input import parameters as p
from ..._input.frames import library_of
from ..._input.lazy import loaded
from . import formats
from .bounds import check_bounds
from .encoding import learn_encoding
from .fitting import fit_gaussian, fit_low_rank
from .guesses import guess
from .matching import check_like_fit
from .model import ImputerModel
from .tables.filled import Filled
from .tables.frames import as_frame
from .tables.levels import only_level
from .tables.table import Table, as_list, read_table
from .tables.times import time_type

_WRITABLE = ("pandas", "polars")  # the libraries whose frames keep their dtypes
_MARKERS = p.Allowed(
    "None, a number, a string, pd.NA, or a list of these",
    lambda x: all(
        v is None or isinstance(v, str | Real) or type(v).__name__ == "NAType"
        for v in as_list(x)
    ),
)


class GrassmannImputer(OneToOneFeatureMixin, TransformerMixin, Versioned):
    """Fill the missing cells of a table from the other cells of their rows.

    The standardised columns are modelled as a few shared factors, plus noise of each
    column's own level. Unless the table is very wide, that fit is then refined into a
    Gaussian of full covariance. String, category and boolean columns inform the others,
    and are filled with one of their own levels. Dates and durations are quantities, and ids
    and free text pass through. Units do not matter, observed cells come back untouched,
    and no column is dropped.

    Parameters
    ----------
    n_components : int, default=None
        The rank of the factors, which is lowered to what the table's shape allows. None
        tries 10, then 30, then 60, for as long as the table uses every direction; past 10
        it stays within half the number of columns. Too high a rank costs time, not
        accuracy.
    missing_values : int, float, str, np.nan, None, pd.NA or list of these, default=np.nan
        The values that mark a missing cell. NaN, NaT, None, ``pd.NA`` and a polars null
        always do.
    min_value, max_value : float, array-like of shape (n_features,), dict or Series, \
default=None
        Bounds on the imputed values: one for all numeric columns, one for each column, or
        some by column name. None sets no bound. A column of times takes only a bound of
        its own, such as a date.
    add_indicator : bool, default=False
        Whether `transform` appends a column of 0 and 1 for each feature that had missing
        cells in `fit`.
    max_iter : int, default=300
        The most epochs to run at each rank.
    random_state : int, RandomState, Generator or None, default=None
        The seed of the fit.
    n_jobs : int, default=None
        The number of threads. None uses as many as NumPy would, and -1 all cores.

    Attributes
    ----------
    mean_, scale_ : ndarray of shape (n_features,)
        The mean and standard deviation of each column's observed cells. A column of
        scale 0 is filled with its mean, which is 0 if it had no cell at all. Both
        are NaN for a column of text, and in seconds for times, since 1970 for dates.
    completion_ : GrassmannMatrixCompletion or None
        The low-rank model of the standardised columns that vary, among which a column of
        levels appears as its codes. None if no column varies.
    n_components_ : int
        Its rank, which is at most the number of those columns.
    indicator_features_ : ndarray of int
        The columns that get an indicator; none without `add_indicator`.
    n_iter_ : int
        The number of epochs that were run at that rank.
    n_features_in_ : int
        The number of columns of `X`.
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

    _rules: ClassVar[dict[str, p.Allowed]] = {
        "missing_values": _MARKERS,
        "add_indicator": p.BOOLEAN,
    } | {
        name: SOLVER_RULES[name]
        for name in ("n_components", "max_iter", "random_state", "n_jobs")
    }
    _formats: ClassVar = {"_model": formats.MODEL}
    _model: ImputerModel

    def __init__(
        self,
        n_components: int | None = None,
        *,
        missing_values: Any = np.nan,
        min_value: Any = None,
        max_value: Any = None,
        add_indicator: bool = False,
        max_iter: int = 300,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.missing_values = missing_values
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
        X : {array-like, DataFrame} of shape (n_samples, n_features)
            The table, with or without missing cells.
        y : ignored

        Returns
        -------
        self
        """
        p.check_parameters(self, self._rules)
        with all_or_nothing(self), threads_for(self.n_jobs) as threads:
            table = self._read(X, reset=True)
            _check_observed(table)
            encoding, Z = learn_encoding(table)
            times = {j: time_type(own) for j, own in table.times.items()}
            bounds, _ = check_bounds(
                self.min_value, self.max_value, table.labels, encoding.levels, times
            )
            is_integer = np.array(table.kinds) == "integer"
            is_empty = table.missing.all(axis=0)
            has_holes = table.missing.any(axis=0)
            del table  # The models need only Z, and can use the memory.

            low_rank = None
            gaussian = None
            blend_weight = 0.0
            if Z.shape[1]:  # Some column varies.
                with on_behalf_of(self):
                    low_rank = fit_low_rank(self._new_completion(), Z, encoding)
                    rng = p.generator(self.random_state)
                    gaussian, blend_weight = fit_gaussian(
                        low_rank, Z, encoding, rng, threads
                    )

            self._model = ImputerModel(
                encoding,
                bounds,
                is_integer,
                is_empty,
                times,
                low_rank,
                gaussian,
                blend_weight,
            )
            self.mean_ = encoding.mean
            self.scale_ = encoding.scale
            self.completion_ = low_rank
            self.n_components_ = 0 if low_rank is None else low_rank.n_components_
            self.n_iter_ = 0 if low_rank is None else low_rank.n_iter_
            self.indicator_features_ = np.flatnonzero(has_holes & self.add_indicator)
        return self

    def transform(self, X: Any) -> Any:
        """Return a copy of the table with its missing cells filled.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_samples, n_features)
            Rows, which need not have been seen in `fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n_samples, n_features)
            An array holds floats, or objects if there is text or a time. After
            `set_output`, the columns of a frame keep their dtypes, so that guesses for
            integers are rounded.
            With `add_indicator`, the indicators follow as further columns.
        """
        check_is_fitted(self)
        model = self._model
        table = self._read(X, reset=False)
        check_like_fit(table, model)
        with threads_for(self.n_jobs) as threads:
            guesses = guess(table, model, threads)
        _warn_of_holes_in_ids(table, model)
        filled = _filled(table, guesses, model)
        indicators = table.missing[:, self.indicator_features_].astype(table.numbers.dtype)
        configured = getattr(self, "_sklearn_output_config", {})
        output = configured.get("transform", get_config()["transform_output"])
        if output in _WRITABLE and (library_of(X) or table.times):
            return as_frame(filled, X, output, indicators, self.get_feature_names_out())
        values = filled.array()
        return np.hstack([values, indicators]) if indicators.size else values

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
        indicators = [
            f"missingindicator_{name}" for name in names[self.indicator_features_]
        ]
        return np.array([*names, *indicators], dtype=object)

    def _read(self, X: Any, reset: bool) -> Table:
        return read_table(self, loaded(X, type(self).__name__), self.missing_values, reset)

    def _new_completion(self) -> GrassmannMatrixCompletion:
        return GrassmannMatrixCompletion(
            self.n_components,
            noise="column",
            max_iter=self.max_iter,
            random_state=self.random_state,
            n_jobs=self.n_jobs,
        ).set_output(transform="default")

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _filled(table: Table, guesses: np.ndarray, model: ImputerModel) -> Filled:
    levels = dict(model.encoding.levels)
    times = dict(model.times)
    # A column without values in `fit` may now hold anything, and its holes get a zero.
    for j in np.flatnonzero(model.is_empty).tolist():
        if j in table.times:
            times.setdefault(j, time_type(table.times[j]))
        elif j not in levels and table.words(j):
            levels[j] = only_level("0")
            guesses[:, j] = 0
    return Filled(
        table, guesses, levels, model.is_integer, model.bounds, model.is_empty, times
    )


def _warn_of_holes_in_ids(table: Table, model: ImputerModel) -> None:
    ids = [j for j, own in model.encoding.levels.items() if own.are_ids]
    if labels := [table.labels[j] for j in ids if table.missing[:, j].any()]:
        warn(
            f"The columns {labels} hold ids or free text, which cannot be guessed, so "
            "their holes get the most frequent value. To avoid that, fill them first."
        )


def _check_observed(table: Table) -> None:
    empty = np.flatnonzero(table.missing.all(axis=0))
    if len(empty) == len(table.labels):
        raise ValueError("X has no observed entries: all is NaN.")
    if len(empty):
        has_categories = any(table.kinds[j] == "category" for j in empty)
        otherwise = ", or with their first category" if has_categories else ""
        warn(
            f"The columns {[table.labels[j] for j in empty]} have no observed value, and "
            f"will be filled with 0{otherwise}."
        )
