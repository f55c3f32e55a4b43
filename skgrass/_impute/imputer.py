"""The estimator for a table with holes."""

from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from .._base.estimator import SOLVER_RULES
from .._base.reporting import on_behalf_of
from .._base.storage import Versioned, all_or_nothing
from .._completion import GrassmannMatrixCompletion
from .._input import parameters as p
from .._input.errors import warn
from .._input.frames import library_of
from .._input.lazy import loaded
from .._input.writer import WRITABLE, NewColumn, transform_output, write_frame
from .._rows.threads import Threads, threads_for
from .encoding import learn_encoding
from .fitting import fit_ensemble
from .guesses import guess, learn_donors
from .limits import (
    check_bounds,
    code_cells,
    find_fences,
    find_limits,
    warn_of_wild_cells,
    widened_fences,
    wild_cells,
)
from .low_rank import fit_low_rank
from .model import (
    Ensemble,
    ImputerModel,
    check_like_fit,
    filled_table,
)
from .tables.copies import without_copies
from .tables.table import Table, as_list, read_table
from .tables.text_dates import check_text_dates, may_hold_dates, read_text_dates
from .tables.times import time_type
from .validation import TrainingTable

_MARKERS = p.Allowed(
    "None, a number, a string, pd.NA, or a list of these",
    lambda x: all(
        v is None or isinstance(v, str | Real) or type(v).__name__ == "NAType"
        for v in as_list(x)
    ),
)


class GrassmannImputer(OneToOneFeatureMixin, TransformerMixin, Versioned):
    """Fill the missing cells of a table from the other cells of their rows.

    The guesses blend a few shared factors and mixtures of Gaussians, with and without warps
    of the skewed columns, as far as held-out cells favour each. String, category and
    boolean columns inform the others, and are filled with one of their own levels. Dates
    and durations are quantities, and ids and free text pass through with their holes.
    Observed cells come back untouched, and no column is dropped.

    Parameters
    ----------
    n_components : int, default=None
        The rank of the factors, which is lowered to what the table's shape allows. None
        tries 10, then 30, then 60, for as long as the table uses every direction; past 10
        it stays within half the number of columns. It matters only for a wide table.
    missing_values : int, float, str, np.nan, None, pd.NA or list of these, default=np.nan
        The values that mark a missing cell. NaN, NaT, None, ``pd.NA`` and a polars null
        always do.
    min_value, max_value : float, array-like of shape (n_features,), dict or Series, \
default=None
        Bounds on the imputed values: one for all numeric columns, one for each column, or
        some by column name. A column of times takes only a bound of its own, such as a
        date. A column of 20 or more values, none of them negative, gets no negative guess
        unless its `min_value` is negative.
    add_indicator : bool, default=False
        Whether `transform` appends a column of 0 and 1 for each feature that had missing
        cells in `fit`.
    sample_posterior : bool, default=False
        Whether to draw each guess, where False gives the mean or the most probable level.
        The draws carry the doubt about the model too, so fits with different seeds make a
        multiple imputation.
    max_iter : int, default=300
        The most epochs to run at each rank.
    random_state : int, RandomState, Generator or None, default=None
        The seed of the fit.
    n_jobs : int, default=None
        The number of threads. None uses as many as NumPy would, and -1 all cores.
    verbose : int, default=0
        Whether `fit` shows a progress bar, which counts the models that it has fitted.

    Attributes
    ----------
    mean_, scale_ : ndarray of shape (n_features,)
        The mean and standard deviation of each column's observed cells, less any wild ones.
        A column of scale 0 is filled with its mean, which is 0 if it had no cell at all.
        Both are NaN for a column of text, and in seconds for times, since 1970 for dates.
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
        "sample_posterior": p.BOOLEAN,
    } | {
        name: SOLVER_RULES[name]
        for name in ("n_components", "max_iter", "random_state", "n_jobs", "verbose")
    }
    _model: ImputerModel

    def __init__(
        self,
        n_components: int | None = None,
        *,
        missing_values: Any = np.nan,
        min_value: Any = None,
        max_value: Any = None,
        add_indicator: bool = False,
        sample_posterior: bool = False,
        max_iter: int = 300,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.missing_values = missing_values
        self.min_value = min_value
        self.max_value = max_value
        self.add_indicator = add_indicator
        self.sample_posterior = sample_posterior
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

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
            examples = read_text_dates(table, may_hold_dates(table))
            _check_observed(table)
            fences = find_fences(table)
            is_wild = wild_cells(table, fences)
            warn_of_wild_cells(table, is_wild)
            table.numbers[is_wild] = np.nan
            fences = widened_fences(table, fences, is_wild)
            if not self.sample_posterior:
                table = without_copies(table)

            encoding, Z = learn_encoding(table)
            times = {j: time_type(own, examples.get(j)) for j, own in table.times.items()}
            given = check_bounds(
                self.min_value, self.max_value, table.labels, encoding.levels, times
            )
            bounds, plausible, is_open = find_limits(table, encoding.quantities, *given)
            training = TrainingTable.of(table, encoding, Z, plausible)
            is_integer = np.array(table.kinds) == "integer"
            is_empty = table.missing.all(axis=0)
            has_holes = table.missing.any(axis=0)
            del table  # The models can use the memory.

            rng = p.generator(self.random_state)
            bootstrap = rng.integers(len(Z), size=len(Z)) if self.sample_posterior else None
            low_rank, ensemble = self._fit_models(training, bootstrap, rng, threads)
            model = ImputerModel(
                encoding=encoding,
                bounds=bounds,
                plausible=plausible,
                is_open=is_open,
                fences=fences,
                is_integer=is_integer,
                is_empty=is_empty,
                times=times,
                ensemble=ensemble,
                seed=int(rng.integers(2**63)) if self.sample_posterior else None,
                donors={},
            )
            if bootstrap is not None:
                donors = learn_donors(training.take(bootstrap), model, rng, threads)
                model = replace(model, donors=donors)
            self._model = model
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
            An array holds floats, or objects if floats would lose something. After
            `set_output`, the columns of a frame keep their dtypes, so that guesses for
            integers are rounded.
            With `add_indicator`, the indicators follow as further columns.
        """
        check_is_fitted(self)
        model = self._model
        if bool(self.sample_posterior) != (model.seed is not None):
            raise ValueError("sample_posterior has changed since fit. Call fit again.")
        table = self._read(X, reset=False)
        text_dates = [j for j, own in model.times.items() if own.example]
        read_text_dates(table, text_dates)
        check_text_dates(table, text_dates)
        check_like_fit(table, model)
        is_in_holed_row = table.missing.any(axis=1, keepdims=True)
        is_wild = wild_cells(table, model.fences) | code_cells(table, model.plausible)
        warn_of_wild_cells(table, is_wild & is_in_holed_row)
        with threads_for(self.n_jobs) as threads:
            guesses = guess(table, model, threads)
        filled = filled_table(table, guesses, model)
        indicators = table.missing[:, self.indicator_features_].astype(table.numbers.dtype)
        output = transform_output(self)
        if output in WRITABLE and (library_of(X) or table.times):
            columns = [filled.column(j) for j in range(self.n_features_in_)]
            columns += map(NewColumn, indicators.T)
            return write_frame(columns, self.get_feature_names_out(), X, output)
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

    def _fit_models(
        self,
        training: TrainingTable,
        bootstrap: np.ndarray | None,
        rng: np.random.Generator,
        threads: Threads,
    ) -> tuple[GrassmannMatrixCompletion | None, Ensemble]:
        if not training.Z.shape[1]:  # No column varies.
            return None, Ensemble((), np.empty((3, 0)), None, np.empty(0))
        bar = tqdm(desc=type(self).__name__, unit=" models", disable=not self.verbose)
        with bar, on_behalf_of(self):
            low_rank = fit_low_rank(self._new_completion(), training.Z, training.encoding)
            bar.update()
            return low_rank, fit_ensemble(
                training, low_rank, bootstrap, rng, threads, bar.update
            )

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


def _check_observed(table: Table) -> None:
    empty = np.flatnonzero(table.missing.all(axis=0))
    if len(empty) == len(table.labels):
        raise ValueError("X has no observed entries: all is NaN.")
    if len(empty):
        warn(
            f"The columns {[table.labels[j] for j in empty]} have no observed value. "
            "Those of numbers will be filled with 0, and others keep their holes."
        )
