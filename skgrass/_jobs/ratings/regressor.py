"""The estimator for a table of users, items and ratings."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import RegressorMixin
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted

from ..._common.state import Versioned, all_or_nothing
from ..._common.warnings import warn
from ..._core.completion import GrassmannMatrixCompletion
from ..._core.reporting import on_behalf_of
from ..._input import parameters as p
from ..._input.arrays import as_matrix
from ..._input.lazy import loaded
from ..._input.memory import check_fits
from .ids import as_ids, check_pairs, distinct, is_one_id, kind_of, positions
from .ranking import best_unseen
from .values import check_scale, warn_of_strays

_USERS_AT_A_TIME = 8192
_HALF_TRUSTED = 10  # ratings, at which an item's similarities count half


class RatingRegressor(RegressorMixin, Versioned):
    """Predict ratings and recommend items, from rows of user, item and rating.

    `X` has two columns, user ids and item ids, and `y` holds the ratings, so that
    scikit-learn's cross-validation splits by rating. Ids are strings, integers or
    UUIDs, also as categoricals. The regularisation is learned, and needs no search.

    Parameters
    ----------
    n_components : int, default=None
        The rank. None is 10, or less where there are fewer users or items.
    max_iter : int, default=300
        The most epochs to run.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the fit.
    n_jobs : int, default=None
        Threads. None uses as many as BLAS would, and -1 all cores.
    verbose : int or bool, default=0
        Whether `fit` shows a progress bar.

    Attributes
    ----------
    user_ids_ : ndarray of shape (n_users,)
        The known users, ascending.
    item_ids_ : ndarray of shape (n_items,)
        The known items, ascending.
    item_counts_ : ndarray of shape (n_items,)
        How many users had rated each in `fit`.
    rating_range_ : ndarray of shape (2,)
        The lowest and highest rating in `fit`.
    completion_ : GrassmannMatrixCompletion
        The model. Its columns are `item_ids_`, and a last one without ratings that
        stands for any unknown item.
    n_iter_ : int
        Epochs run.
    n_features_in_ : int
        Always 2.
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
        name: GrassmannMatrixCompletion._rules[name]
        for name in ("n_components", "max_iter", "random_state", "n_jobs", "verbose")
    }

    def __init__(
        self,
        n_components: int | None = None,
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

    def fit(self, X: Any, y: Any) -> Self:
        """Learn from ratings.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_ratings, 2)
            User ids, then item ids. A pair that occurs more than once gets the mean of
            its ratings, with a warning.
        y : array-like of shape (n_ratings,)
            The ratings.

        Returns
        -------
        self
        """
        p.check_parameters(self, self._rules)
        with all_or_nothing(self):
            users, items, y = self._check_table(X, y, reset=True)
            check_scale(y)
            self.user_ids_, self.item_ids_ = distinct(users), distinct(items)
            sizes = len(self.user_ids_), len(self.item_ids_)
            if (self.n_components or 1) > min(sizes):
                raise ValueError(
                    f"n_components={self.n_components} is too large for {sizes[0]} users "
                    f"and {sizes[1]} items: it must be at most {min(sizes)}."
                )
            rows = positions(self.user_ids_, users, "user")
            matrix = self._matrix(rows, positions(self.item_ids_, items, "item"), y)
            model = GrassmannMatrixCompletion(
                **{name: getattr(self, name) for name in self._rules}
            )
            with on_behalf_of(self):
                self.completion_ = model.set_output(transform="default").fit(matrix)
            self.n_iter_ = model.n_iter_
            self.item_counts_ = np.bincount(matrix.indices)
            self.rating_range_ = np.array([y.min(), y.max()])
            tastes = model.transform(matrix)
            tastes -= tastes.mean(axis=0)
            self._taste_covariance = tastes.T @ tastes / len(tastes)
            self._remember(matrix)
        return self

    def add_ratings(self, X: Any, y: Any) -> Self:
        """Take in ratings of new or known users, without a refit.

        From now on they inform those users' predictions, and count as seen. What the
        model knows of the items does not change, so other users are not affected.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_ratings, 2)
            User ids, then item ids. Unknown items are left out, with a warning.
        y : array-like of shape (n_ratings,)
            The ratings. Each replaces the user's earlier rating of that item.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        users, items, y = self._check_table(X, y, reset=False)
        if kind_of(users) != kind_of(self.user_ids_):
            raise ValueError(
                f"These user ids are of type {kind_of(users)}, and those seen in fit of "
                f"type {kind_of(self.user_ids_)}. Convert them."
            )
        warn_of_strays(y, self.rating_range_)
        columns = positions(self.item_ids_, items, "item")
        known = columns < len(self.item_ids_)
        if not known.all():
            warn(
                f"{np.sum(~known)} of the ratings are of unknown items, such as "
                f"{items[~known].tolist()[0]!r}, and are left out. Refit to use them."
            )
        with all_or_nothing(self):
            old, old_ids = self._stored().tocoo(), self.user_ids_
            self.user_ids_ = distinct(np.concatenate([old_ids, users[known]]))
            rows = positions(self.user_ids_, users[known], "user")
            new = self._matrix(rows, columns[known], y[known]).tocoo()
            old_rows = positions(self.user_ids_, old_ids, "user")[old.row]
            width = np.int64(new.shape[1])
            kept = ~np.isin(old_rows * width + old.col, new.row * width + new.col)
            self._remember(
                self._matrix(
                    np.concatenate([old_rows[kept], new.row]),
                    np.concatenate([old.col[kept], new.col]),
                    np.concatenate([old.data[kept], new.data]),
                )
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
        self, users: Any, n: int = 10, *, caution: float = 2.0
    ) -> tuple[Any, Any]:
        """Return the best items that each user has not rated, best first.

        Parameters
        ----------
        users : id, or array-like of shape (n_asked,)
            An unknown user gets the list of an average user.
        n : int, default=10
            The length of a list. A user with fewer unseen items gets just those.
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
        check_is_fitted(self)
        p.check_argument("n", n, p.integer(1))
        p.check_argument("caution", caution, p.NON_NEGATIVE)
        single = is_one_id(users)
        rows = positions(
            self.user_ids_, as_ids([users] if single else users, "user"), "user"
        )
        shape = 3, len(rows), min(n, len(self.item_ids_))
        check_fits(
            shape, np.float64, "A result", "Lower n, or ask for fewer users at a time."
        )

        model, stored = self.completion_, self._stored()
        errors = np.sqrt(model.noise_variance_ / (1 + self.item_counts_))
        offsets, components = model.mean_[:-1] - caution * errors, model.components_[:, :-1]
        items, scores = [], []
        for start in range(0, len(rows), _USERS_AT_A_TIME):
            seen = stored[rows[start : start + _USERS_AT_A_TIME]]
            for columns, best in best_unseen(
                model.transform(seen), components, offsets, seen, n
            ):
                items.append(self.item_ids_[columns])
                scores.append(best)
        return (items[0], scores[0]) if single else (items, scores)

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
        """
        check_is_fitted(self)
        p.check_argument("n", n, p.integer(1))
        if not is_one_id(item):
            raise ValueError(f"item must be one id. Got {item!r} instead.")
        (column,) = positions(self.item_ids_, as_ids([item], "item"), "item")
        if column == len(self.item_ids_):
            raise ValueError(f"item={item!r} was not seen in fit; item_ids_ lists those.")
        loadings = self.completion_.components_[:, :-1]
        weighted = self._taste_covariance @ loadings
        spreads = np.sqrt(np.maximum((loadings * weighted).sum(axis=0), 1e-300))
        correlations = loadings[:, column] @ weighted / spreads / spreads[column]
        trust = self.item_counts_ / (self.item_counts_ + _HALF_TRUSTED)
        similarities = np.clip(correlations, -1, 1) * trust
        order = np.argsort(-similarities, kind="stable")
        order = order[order != column][:n]
        return self.item_ids_[order], similarities[order]

    def _check_table(self, X: Any, y: Any, reset: bool) -> tuple[np.ndarray, ...]:
        if y is None:
            raise ValueError(
                "RatingRegressor requires y to be passed, but the target y is None."
            )
        users, items = check_pairs(self, X, reset=reset)
        y = loaded(y, type(self).__name__)
        if np.ma.is_masked(y):
            raise ValueError("Some ratings in y are missing (masked). Drop those rows.")
        y = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y")
        check_consistent_length(users, y)
        return users, items, column_or_1d(y, warn=True)

    def _matrix(self, rows: np.ndarray, columns: np.ndarray, y: np.ndarray) -> Any:
        shape = len(self.user_ids_), len(self.item_ids_) + 1
        cells = rows.astype(np.int32), columns.astype(np.int32)
        return as_matrix(sparse.coo_array((y, cells), shape=shape), ratings=True)

    def _remember(self, matrix: Any) -> None:
        indptr = np.append(matrix.indptr, matrix.indptr[-1])
        self._ratings = {"data": matrix.data, "indices": matrix.indices, "indptr": indptr}

    def _stored(self) -> Any:
        """Return the ratings, with an empty last row and column for unknown ids."""
        parts = tuple(self._ratings[name] for name in ("data", "indices", "indptr"))
        return sparse.csr_array(
            parts, shape=(len(self.user_ids_) + 1, len(self.item_ids_) + 1)
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags
