"""The estimator for a table of users, items and ratings."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import SOLVER_RULES
from .._base.reporting import on_behalf_of
from .._base.storage import all_or_nothing
from .._completion import GrassmannMatrixCompletion, fit_ratings
from .._input import parameters as p
from .._input.arrays import check_weights
from .._input.errors import warn
from .base import RatingEstimator
from .events import Events, check_ratings
from .feedback import why_not_ratings
from .ids import check_pairs, extended, positions
from .item_features import read_item_features
from .lists import Request, nearest_items, top_lists
from .regressor_model import RegressorModel, regressor_model, updated_regressor
from .slips import without_slips
from .table import RatingTable, add_cells, build_table, check_rank


class RatingRegressor(RegressorMixin, RatingEstimator):
    """Predict ratings and recommend items, from rows of user, item and rating.

    `X` has two columns, user ids and item ids, and `y` holds the ratings, so that
    scikit-learn's cross-validation splits by rating. Ids are strings, integers or
    UUIDs, also as categoricals. It learns its rank, its regularisation and
    the noise of each user and item, and it uses who rated what as well as how.

    Parameters
    ----------
    n_components : 'auto', int or None, default='auto'
        The rank. With 'auto', a check on a few held-out ratings chooses it, and also how
        far to trust the model beyond user and item offsets. A fixed rank has no such
        check. None is 10, or less where there are fewer users or items.
    robust : bool, default=False
        Whether gross errors, such as slips, count for next to nothing, in `add_ratings`
        too. On clean ratings it is slower and a little less accurate, and it has no
        fallback on offsets.
    max_iter : int, default=300
        The most epochs to run.
    random_state : int, RandomState, Generator or None, default=None
        The seed of the fit.
    n_jobs : int, default=None
        The number of threads. None uses as many as NumPy would, and -1 all cores.
    verbose : int or bool, default=0
        Whether `fit` shows a progress bar.

    Attributes
    ----------
    user_ids_ : ndarray of shape (n_users,)
        The known users, ascending.
    item_ids_ : ndarray of shape (n_items,)
        The known items, ascending: those rated, and those that `item_features` lists.
    item_counts_ : ndarray of shape (n_items,)
        For each item, the number of ratings that it had when it was fitted.
    user_factors_ : ndarray of shape (n_users, n_components_)
    item_factors_ : ndarray of shape (n_items, n_components_)
        A prediction is the dot product of the two, plus the item's entry in
        ``completion_.mean_``, clipped to `rating_range_`.
    n_components_ : int
        The rank.
    rating_range_ : ndarray of shape (2,)
        The lowest and highest rating in `fit`.
    completion_ : GrassmannMatrixCompletion
        The model. Its columns are `item_ids_`, and a last one without ratings that
        stands for any unknown item.
    n_iter_ : int
        The number of epochs that were run.
    n_features_in_ : int
        The number of columns of `X`, which is always 2.
    feature_names_in_ : ndarray of shape (2,)
        The names of the columns, if `X` had names that are all strings.

    Examples
    --------
    >>> from skgrass import RatingRegressor
    >>> X = [["ann", "Alien"], ["ann", "Heat"], ["bob", "Alien"], ["bob", "Up"]]
    >>> model = RatingRegressor(random_state=0).fit(X, [5, 4, 4, 2])
    >>> model.predict([["ann", "Up"], ["bob", "Heat"]]).shape
    (2,)
    >>> items, scores = model.recommend("ann")
    >>> items.tolist()
    ['Up']
    """

    _rules: ClassVar[dict[str, p.Allowed]] = {
        "n_components": p.NONE | p.AUTO | p.integer(1),
        "robust": p.BOOLEAN,
    } | {
        name: SOLVER_RULES[name]
        for name in ("max_iter", "random_state", "n_jobs", "verbose")
    }
    _model: RegressorModel
    completion_: GrassmannMatrixCompletion
    n_iter_: int

    def __init__(
        self,
        n_components: int | str | None = "auto",
        *,
        robust: bool = False,
        max_iter: int = 300,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.robust = robust
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any, item_features: Any = None, sample_weight: Any = None
    ) -> Self:
        """Learn from ratings.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_ratings, 2)
            User ids, then item ids. A pair that occurs more than once gets the mean of
            its ratings, with a warning.
        y : array-like of shape (n_ratings,)
            The ratings.
        item_features : pandas DataFrame, default=None
            Numeric or categorical columns, such as genres and year, with item ids as the
            index. Values may be missing and rated items unlisted. A listed item without
            ratings is predicted and recommended from its features.
        sample_weight : array-like of shape (n_ratings,), default=None
            The precision of each rating. Only the ratios matter, and a row of weight 0 is
            left out.

        Returns
        -------
        self
        """
        p.check_parameters(self, self._rules)
        with self._writer_lock(), all_or_nothing(self), on_behalf_of(self):
            table, features, rating_range = self._read(X, y, item_features, sample_weight)
            options = {name: getattr(self, name) for name in self._rules}
            completion = GrassmannMatrixCompletion(
                noise="both", pattern_components="auto", **options
            )
            completion.set_output(transform="default")
            known, cell_weight = table.cells()
            fit_ratings(completion, known, features, cell_weight)
            self.rating_range_ = rating_range
            self._store(regressor_model(table, completion))
        return self

    def add_ratings(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Take in ratings of new or known users and items, without a refit.

        From now on they inform those users' predictions, and count as seen. An item that
        had no rating in `fit` is learned from all its raters so far. What the model knows
        of the other items does not change.

        Other threads may read or write meanwhile. A reader gets the model before this call
        or after it.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_ratings, 2)
            User ids, then item ids.
        y : array-like of shape (n_ratings,)
            The ratings. Each replaces the user's earlier rating of that item.
        sample_weight : array-like of shape (n_ratings,), default=None
            Their weights, on the scale of those in `fit`, which are 1 if it had none. None
            gives each the median weight. A row of weight 0 is left out.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        events = self._check_table(X, y, sample_weight, reset=False)
        if not self.completion_.robust:
            events = without_slips(events, self._model.table)
        users, items, y, _, weights = events
        if not len(y):
            return self
        with self._writer_lock():
            pairs = users.expanded(), items.expanded()
            update = add_cells(self._model.table, *pairs, y, weights)
            self._store(updated_regressor(self._model, update))
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the expected ratings, clipped to `rating_range_`.

        An unknown user is taken for an average user, and an unknown item for an item
        that nobody has rated yet.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_pairs, 2)
            User ids, then item ids.
        return_std : bool, default=False
            Whether to return the spread of the actual rating about the prediction too.
            It is wider for users and items with few ratings.

        Returns
        -------
        ratings : ndarray of shape (n_pairs,)
        std : ndarray of shape (n_pairs,), only if `return_std`
        """
        check_is_fitted(self)
        model = self._model
        table = model.table
        users, items = check_pairs(self, X, reset=False)
        asked, rows = np.unique(table.rows_of(users.ids), return_inverse=True)
        columns = table.columns_of(items.ids)[items.places]
        known, cell_weight = table.cells(asked)
        predicted = model.completion.predict_entries(
            known, rows[users.places], columns, return_std, cell_weight=cell_weight
        )
        if return_std:
            ratings, std = predicted
            return np.clip(ratings, *self.rating_range_), std
        return np.clip(predicted, *self.rating_range_)

    def recommend(
        self,
        users: Any,
        n: int = 10,
        *,
        items: Any = None,
        exclude_seen: bool = True,
        caution: float = 2.0,
        as_frame: bool = False,
    ) -> Any:
        """Return the items that each user would rate highest, best first.

        These are not the items that a user is likeliest to pick. For a list to show
        people, use :class:`GrassmannRecommender`; use this one to order a shortlist.

        Parameters
        ----------
        users : id, or array-like of shape (n_asked,)
            An unknown user gets the list of an average user.
        n : int, default=10
            The length of a list. A user with fewer candidates gets just those.
        items : array-like of ids, default=None
            The candidates. None is all known items.
        exclude_seen : bool, default=True
            Whether to leave out the items that the user has rated.
        caution : float, default=2.0
            A score is the predicted rating, unclipped, less this many standard errors
            ``sqrt(noise variance / (1 + the item's count))``. It keeps an item with a few
            glowing ratings from the top. 0 ranks by the prediction alone.
        as_frame : bool, default=False
            Whether to return one pandas frame, with the columns user, item, rank and score.
            The ranks begin at 1.

        Returns
        -------
        items : list of `n_asked` ndarrays, or one ndarray for one id
            Item ids.
        scores : list of `n_asked` ndarrays, or one ndarray for one id
        """
        p.check_argument("caution", caution, p.NON_NEGATIVE)
        check_is_fitted(self)
        model = self._model
        scorer_for = partial(model.scorer, caution=caution)
        request = Request(n, items, exclude_seen, as_frame)
        return top_lists(model.table, scorer_for, users, request, self.n_jobs)

    def similar_items(self, item: Any, n: int = 10) -> tuple[np.ndarray, np.ndarray]:
        """Return the items that are most liked and disliked by the same users.

        Parameters
        ----------
        item : id
            A known item.
        n : int, default=10
            The length of the list, if there are that many other items.

        Returns
        -------
        items : ndarray of shape (n,)
            Item ids, the most similar first.
        similarities : ndarray of shape (n,)
            The correlation over users of the two items' predicted ratings, times
            ``count / (count + 10)`` of the other item: few ratings prove little.
            If the model holds no tastes, as after it fell back on user and item offsets,
            all are 0, with a warning.
        """
        check_is_fitted(self)
        return nearest_items(self._model, item, n)

    def _read(
        self, X: Any, y: Any, item_features: Any, sample_weight: Any
    ) -> tuple[RatingTable, np.ndarray | None, np.ndarray]:
        """Return the table to fit, its items' features, and the range of the ratings."""
        events = self._check_table(X, y, sample_weight, reset=True)
        assert events.values is not None
        if reason := why_not_ratings(events.values):
            warn(
                f"{reason}, so a model of ratings will predict and rank poorly. For "
                "clicks, plays or purchases, use GrassmannRecommender."
            )
        elif not self.robust:
            events = without_slips(events)

        users, items, y, _, weights = events
        user_ids, rows = users
        item_ids, columns = items
        check_rank(self.n_components, len(user_ids), len(item_ids))
        features = None
        if item_features is not None:
            item_ids, places, features = _with_listed_items(item_ids, item_features)
            columns = places[columns]
        table = build_table(user_ids, item_ids, rows, columns, y, weights)
        return table, features, np.array([y.min(), y.max()])

    def _check_table(self, X: Any, y: Any, sample_weight: Any, reset: bool) -> Events:
        """Return the users, items, ratings and weights, without the rows of weight 0."""
        if y is None:
            raise ValueError(
                "RatingRegressor requires y to be passed, but the target y is None. For "
                "clicks or purchases without ratings, use GrassmannRecommender."
            )
        users, items = check_pairs(self, X, reset=reset)
        y = check_ratings(self, y, users.places)
        weights = check_weights(sample_weight, len(y), may_be_zero=not reset)
        events = Events(users, items, y, weights=weights)
        return events if weights is None else events.where(weights > 0)


def _with_listed_items(
    rated_ids: np.ndarray, item_features: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ids of all items, the rated ones' places among them, and all features.

    The features are NaN for an item that is not listed, and for the unknown item.
    """
    listed, values = read_item_features(item_features)
    item_ids, places = extended(rated_ids, listed, "item_features item")
    if len(item_ids) == len(rated_ids) + len(listed):
        raise ValueError(
            "The index of item_features has none of the rated items. It must hold "
            f"item ids such as {rated_ids[:1].tolist()[0]!r}, but starts "
            f"with {listed.tolist()[0]!r}."
        )
    features = np.full((len(item_ids) + 1, values.shape[1]), np.nan)
    features[positions(item_ids, listed, "item")] = values
    return item_ids, places, features
