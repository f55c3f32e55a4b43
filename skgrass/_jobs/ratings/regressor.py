"""The estimator for a table of users, items and ratings."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from ..._common.state import all_or_nothing
from ..._common.warnings import warn
from ..._core.completion import GrassmannMatrixCompletion
from ..._core.for_jobs import SOLVER_RULES, extend_completion, on_behalf_of
from ..._input import parameters as p
from .base import RatingTable, rows_or_zeros
from .ids import (
    check_pairs,
    extended,
    numbered,
    positions,
)
from .item_features import read_item_features
from .ranking import Scorer
from .values import check_scale, warn_of_outliers, why_not_ratings


class RatingRegressor(RegressorMixin, RatingTable):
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
        How many ratings the model of each rests on.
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
        "n_components": p.NONE | p.AUTO | p.integer(1)
    } | {
        name: SOLVER_RULES[name]
        for name in ("max_iter", "random_state", "n_jobs", "verbose")
    }

    def __init__(
        self,
        n_components: int | str | None = "auto",
        *,
        max_iter: int = 300,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any, item_features: Any = None) -> Self:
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

        Returns
        -------
        self
        """
        p.check_parameters(self, self._rules)
        with all_or_nothing(self), on_behalf_of(self):
            users, items, y = self._check_table(X, y, reset=True)
            if reason := why_not_ratings(y):
                warn(
                    f"{reason}, so a model of ratings will predict and rank poorly. For "
                    "clicks, plays or purchases, use GrassmannRecommender."
                )
            else:
                check_scale(y)
            self.user_ids_, rows = numbered(users)
            self.item_ids_, columns = numbered(items)
            self._check_rank(self.n_components)
            features = None
            if item_features is not None:
                features, places = self._describe(item_features)
                columns = places[columns]
            matrix = self._matrix(rows, columns, y)
            options = {name: getattr(self, name) for name in self._rules}
            model = GrassmannMatrixCompletion(
                noise="both", pattern_components="auto", **options
            )
            model.set_output(transform="default").fit(matrix, column_features=features)
            self.completion_ = model
            self.n_iter_ = model.n_iter_
            self.item_counts_ = np.bincount(matrix.indices, minlength=len(self.item_ids_))
            self.rating_range_ = np.array([y.min(), y.max()])
            self._remember(matrix)
            self._set_factors()
        return self

    def add_ratings(self, X: Any, y: Any) -> Self:
        """Take in ratings of new or known users and items, without a refit.

        From now on they inform those users' predictions, and count as seen. An item that
        had no rating in `fit` is learned from all its raters so far. What the model knows
        of the other items does not change.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_ratings, 2)
            User ids, then item ids.
        y : array-like of shape (n_ratings,)
            The ratings. Each replaces the user's earlier rating of that item.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        users, items, y = self._check_table(X, y, reset=False)
        warn_of_outliers(y, self.rating_range_)
        with all_or_nothing(self):
            cells = self._take_in(users, items, y)
            stored = self._stored()
            self.completion_, fresh = extend_completion(
                self.completion_, cells.old_columns, stored, cells.columns
            )
            self._recount(cells, fresh[:-1])
            if fresh.any():  # The components have turned, to take in the new columns.
                self._set_factors()
            else:
                self.user_factors_ = self._refreshed(
                    self.user_factors_, cells, self.completion_.transform
                )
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
        users, items = check_pairs(self, X, reset=False)
        asked, rows = np.unique(
            positions(self.user_ids_, users, "user"), return_inverse=True
        )
        columns = positions(self.item_ids_, items, "item")
        out = self.completion_.predict_entries(
            self._stored()[asked], rows, columns, return_std
        )
        if return_std:
            return np.clip(out[0], *self.rating_range_), out[1]
        return np.clip(out, *self.rating_range_)

    def recommend(
        self,
        users: Any,
        n: int = 10,
        *,
        items: Any = None,
        exclude_seen: bool = True,
        caution: float = 2.0,
    ) -> tuple[Any, Any]:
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

        Returns
        -------
        items : list of `n_asked` ndarrays, or one ndarray for one id
            Item ids.
        scores : list of `n_asked` ndarrays, or one ndarray for one id
        """
        p.check_argument("caution", caution, p.NON_NEGATIVE)

        def scorer_for(candidates: Any) -> Scorer:
            model = self.completion_
            loadings = self.item_factors_[candidates].T
            errors = np.sqrt(model.noise_variance_ / (1 + self.item_counts_[candidates]))
            offsets = model.mean_[candidates] - caution * errors
            return lambda rows: rows_or_zeros(self.user_factors_, rows) @ loadings + offsets

        return self._lists(scorer_for, users, n, items, exclude_seen)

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

        def correlations(column: int) -> np.ndarray:
            loadings = self.item_factors_
            weighted = loadings @ self._taste_covariance
            spreads = np.sqrt(np.maximum((loadings * weighted).sum(axis=1), 1e-300))
            return weighted @ loadings[column] / spreads / spreads[column]

        return self._neighbours(correlations, item, n)

    def _why_all_alike(self) -> str | None:
        loadings = self.item_factors_
        if self.n_components_ > 1 or loadings.min() < 0 < loadings.max():
            return None
        return (
            "The fit found no tastes, only that some users rate all items higher than "
            "others do (GrassmannRecommender compares items by who rated them instead)"
        )

    def _check_table(self, X: Any, y: Any, reset: bool) -> tuple[np.ndarray, ...]:
        if y is None:
            raise ValueError(
                "RatingRegressor requires y to be passed, but the target y is None. For "
                "clicks or purchases without ratings, use GrassmannRecommender."
            )
        users, items = check_pairs(self, X, reset=reset)
        return users, items, self._check_values(y, users)

    def _describe(self, item_features: Any) -> tuple[np.ndarray, np.ndarray]:
        """Add the listed items. Return all features, and the rated items' new places."""
        listed, values = read_item_features(item_features)
        before = len(self.item_ids_)
        self.item_ids_, places = extended(self.item_ids_, listed, "item_features item")
        if len(self.item_ids_) == before + len(listed):
            raise ValueError(
                "The index of item_features has none of the rated items. It must hold "
                f"item ids such as {self.item_ids_[places[:1]].tolist()[0]!r}, but starts "
                f"with {listed.tolist()[0]!r}."
            )
        features = np.full((len(self.item_ids_) + 1, values.shape[1]), np.nan)
        features[positions(self.item_ids_, listed, "item")] = values
        return features, places

    def _set_factors(self) -> None:
        model = self.completion_
        self.n_components_ = model.n_components_
        self.item_factors_ = model.components_[:, :-1].T
        self.user_factors_ = model.transform(self._stored())[:-1]
        tastes = self.user_factors_ - self.user_factors_.mean(axis=0)
        self._taste_covariance = tastes.T @ tastes / len(tastes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "completion_" in state and "user_factors_" not in state:  # Format 1 had none.
            self._set_factors()
            self._taste_covariance = state["_taste_covariance"]
