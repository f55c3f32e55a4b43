"""The estimator for lists of what each user is likely to pick next."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted, validate_data
from tqdm.auto import tqdm

from ..._blocks.threads import threads_for
from ..._common.state import all_or_nothing
from ..._common.warnings import warn
from ..._core.completion import GrassmannMatrixCompletion
from ..._core.for_jobs import (
    SOLVER_RULES,
    hold_out,
    observed_cells,
    on_behalf_of,
    weighted_pattern,
)
from ..._input import parameters as p
from ..._input.arrays import as_matrix
from . import formats
from .base import RatingEstimator
from .ids import check_pairs, numbered
from .list_scores import hits_of, ndcg
from .lists import nearest_items, top_lists
from .pure_svd import PureSVD
from .recommender_model import LikingModel, RecommenderModel, updated_recommender
from .score_weights import LIST_LENGTH, select_weights
from .table import RatingTable, add_cells, build_table, check_rank
from .values import check_ratings, warn_if_off_scale, warn_of_outliers, why_not_ratings


class GrassmannRecommender(RatingEstimator):
    """Recommend the items that each user is likeliest to pick and to like.

    It learns from who picked what: ratings, clicks, plays or purchases. With ratings, it
    also favours the items that a user would rate well. To predict the ratings themselves,
    use :class:`RatingRegressor`.

    Parameters
    ----------
    n_components : 'auto' or int, default='auto'
        The number of directions of taste. 'auto' chooses up to 512, by the lists that
        they give for held-out pairs.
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
        The known items, ascending.
    item_counts_ : ndarray of shape (n_items,)
        How many users the model of each rests on.
    user_factors_ : float32 ndarray of shape (n_users, n_components_)
    item_factors_ : float32 ndarray of shape (n_items, n_components_)
        Their dot product says how likely a user is to pick an item.
    n_components_ : int
        The number of directions.
    completion_ : GrassmannMatrixCompletion or None
        The model of the ratings, as in `RatingRegressor`. None if there were no ratings.
    n_features_in_ : int
        The number of columns of `X`, which is always 2.
    feature_names_in_ : ndarray of shape (2,)
        The names of the columns, if `X` had names that are all strings.

    Examples
    --------
    >>> from skgrass import GrassmannRecommender
    >>> clicks = [[user, film] for user in ("ann", "bob") for film in ("Alien", "Heat")]
    >>> clicks += [[user, film] for user in ("cy", "di", "ed") for film in ("Up", "Cars")]
    >>> model = GrassmannRecommender(2, random_state=0).fit(clicks + [["flo", "Alien"]])
    >>> model.recommend("flo", n=1)[0].tolist()
    ['Heat']
    """

    _rules: ClassVar[dict[str, p.Allowed]] = {"n_components": p.AUTO | p.integer(1)} | {
        name: SOLVER_RULES[name] for name in ("random_state", "n_jobs", "verbose")
    }
    _formats: ClassVar = {"_model": formats.RECOMMENDER}
    _model: RecommenderModel
    completion_: GrassmannMatrixCompletion | None

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from ratings, or from clicks.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_pairs, 2), or sparse matrix
            User ids, then item ids. In a sparse matrix of users by items, the ids are the
            numbers of the rows and columns, and the stored values stand for `y`.
        y : array-like of shape (n_pairs,), default=None
            The ratings. Without them each row is a click, and repeats count once. Values
            that are all equal, or that look like counts of plays, are read as clicks too.

        Returns
        -------
        self
        """
        p.check_parameters(self, self._rules)
        rng = p.generator(self.random_state)
        with (
            all_or_nothing(self),
            on_behalf_of(self, own_limit=False),
            threads_for(self.n_jobs) as threads,
        ):
            table, rating_range = self._read_table(X, y)
            matrix = table.known_rows()
            with tqdm(total=2, desc=type(self).__name__, disable=not self.verbose) as bar:
                # A fit to most of the pairs chooses the rank and the score weights.
                train, held = hold_out(matrix, rng)
                completion = None
                if rating_range is not None:
                    completion = self._new_completion(rng).fit(train)
                rank = None if self.n_components == "auto" else int(self.n_components)
                weights = select_weights(
                    matrix, train, held, completion, rank, threads, rng
                )
                bar.update()

                # The model is fitted to all pairs. The completion goes on from above.
                svd = PureSVD.fit(matrix[:, :-1], weights.rank, threads, rng)
                liking = None
                if completion is not None and rating_range is not None:
                    completion.fit(matrix).set_params(warm_start=False)
                    factors = completion.transform(matrix)
                    mean_rating = float(matrix.data.mean())
                    liking = LikingModel(completion, factors, rating_range, mean_rating)
                bar.update()

            item_counts = table.item_counts()
            model = RecommenderModel(
                table=table,
                item_counts=item_counts,
                user_factors=svd.user_factors(matrix),
                svd=svd,
                popularity=item_counts / len(table.user_ids),
                liking=liking,
                weights=weights,
            )
            self._store(model)
        return self

    def add_ratings(self, X: Any, y: Any = None) -> Self:
        """Take in ratings or clicks of new or known users and items, without a refit.

        From now on they inform those users' lists, and count as seen. A new item is
        learned from all who have picked it so far, and can be recommended at once. Their
        having picked it does not change their own lists until the next fit.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_pairs, 2), or sparse matrix
            User ids, then item ids.
        y : array-like of shape (n_pairs,), default=None
            The ratings. Each replaces the user's earlier rating of that item. A model
            that was fitted to clicks has no use for them.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        model = self._model
        users, items, y = self._check_table(X, y, reset=False)
        if model.liking is None:
            y = None
        elif y is not None:
            warn_of_outliers(y, model.liking.rating_range)
        update = add_cells(model.table, users, items, y)
        self._store(updated_recommender(model, update))
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the scores that `recommend` ranks by. They are not ratings.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_pairs, 2)
            User ids, then item ids. An unknown item scores 0. For an unknown user, the
            score is the share of all users who picked the item.

        Returns
        -------
        ndarray of shape (n_pairs,)
        """
        check_is_fitted(self)
        model = self._model
        users, items = check_pairs(self, X, reset=False)
        return model.pair_scores(model.table.rows_of(users), model.table.columns_of(items))

    def recommend(
        self, users: Any, n: int = 10, *, items: Any = None, exclude_seen: bool = True
    ) -> tuple[Any, Any]:
        """Return the best items for each user, best first.

        Parameters
        ----------
        users : id, or array-like of shape (n_asked,)
            An unknown user gets the most popular items.
        n : int, default=10
            The length of a list. A user with fewer candidates gets just those.
        items : array-like of ids, default=None
            The candidates. None is all known items.
        exclude_seen : bool, default=True
            Whether to leave out the items that the user has already picked.

        Returns
        -------
        items : list of `n_asked` ndarrays, or one ndarray for one id
            Item ids.
        scores : list of `n_asked` ndarrays, or one ndarray for one id
        """
        check_is_fitted(self)
        model = self._model
        return top_lists(model.table, model.scorer, users, n, items, exclude_seen)

    def similar_items(self, item: Any, n: int = 10) -> tuple[np.ndarray, np.ndarray]:
        """Return the items that are most often picked by the same users.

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
            The cosine between the two items' audiences, as the model sees them, times
            ``count / (count + 10)`` of the other item: few picks prove little.
            A model of one direction knows only popularity, so all are 0, with a warning.
        """
        check_is_fitted(self)
        return nearest_items(self._model, item, n)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the NDCG of each user's top 10, against held-out pairs.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_pairs, 2), or sparse matrix
            User ids, then item ids. Pairs that the model already holds do not count. A
            sparse matrix must have each user in the same row as in `fit`, so
            cross-validation, which splits by rows, needs pairs.
        y : array-like of shape (n_pairs,), default=None
            The ratings. If the model was fitted to ratings, only a pair rated at least
            as high as the mean of the training ratings is relevant. Otherwise every
            pair is.

        Returns
        -------
        float
            The mean over the users who have a relevant pair; see
            :func:`skgrass.metrics.ndcg_at_n`.
        """
        check_is_fitted(self)
        model = self._model
        table = model.table
        users, items, y = self._check_table(X, y, reset=False)
        if sparse.issparse(X):
            _warn_if_split_by_user(table, X.shape)

        seen = weighted_pattern(table.matrix, *map(np.ones, table.matrix.shape))
        is_relevant = seen[table.rows_of(users), table.columns_of(items)] == 0
        if y is not None and model.liking is not None:
            is_relevant &= y >= model.liking.mean_rating
        if not is_relevant.any():
            warn("X holds no relevant pair that the model has not seen, so the score is 0.")
            return 0.0

        asked, relevant = _grouped_by_user(users[is_relevant], items[is_relevant])
        lists, _ = top_lists(
            table, model.scorer, asked, LIST_LENGTH, items=None, exclude_seen=True
        )
        hits, counts = hits_of(lists, relevant, LIST_LENGTH)
        return float(ndcg(hits, counts, LIST_LENGTH).mean())

    def _read_table(self, X: Any, y: Any) -> tuple[RatingTable, np.ndarray | None]:
        """Return the table to fit, and its lowest and highest rating: None for clicks."""
        users, items, y = self._check_table(X, y, reset=True)
        if sparse.issparse(X):
            user_ids, item_ids = map(np.arange, X.shape)
            rows = users
            columns = items
        else:
            user_ids, rows = numbered(users)
            item_ids, columns = numbered(items)
        check_rank(self.n_components, len(user_ids), len(item_ids))
        if y is None or why_not_ratings(y):
            return build_table(user_ids, item_ids, rows, columns, None), None
        warn_if_off_scale(y)
        table = build_table(user_ids, item_ids, rows, columns, y)
        return table, np.array([y.min(), y.max()])

    def _check_table(
        self, X: Any, y: Any, reset: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        if not sparse.issparse(X):
            users, items = check_pairs(self, X, reset=reset)
            return users, items, None if y is None else check_ratings(self, y, users)
        if y is not None:
            raise ValueError("A sparse X holds its own ratings, so y must be None.")
        cells = observed_cells(as_matrix(X, ratings=True)).tocoo()
        if not cells.nnz:
            raise ValueError("X has no stored entries.")
        if reset:
            validate_data(self, np.empty((1, 2)), skip_check_array=True)
        users = cells.row.astype(np.int64)
        items = cells.col.astype(np.int64)
        return users, items, check_ratings(self, cells.data, users)

    def _new_completion(self, rng: np.random.Generator) -> GrassmannMatrixCompletion:
        completion = GrassmannMatrixCompletion(
            max_iter=300,
            warm_start=True,
            random_state=int(rng.integers(2**31)),
            n_jobs=self.n_jobs,
        )
        return completion.set_output(transform="default")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _grouped_by_user(
    users: np.ndarray, items: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return each user once, and the items of each."""
    user_ids, rows = numbered(users)
    ends = np.cumsum(np.bincount(rows))
    return user_ids, np.split(items[np.argsort(rows, kind="stable")], ends[:-1])


def _warn_if_split_by_user(table: RatingTable, shape: tuple[int, int]) -> None:
    """Warn of a sparse matrix that looks like other rows of the fitted one."""
    n_users = len(table.user_ids)
    numbered_by_row = np.array_equal(table.user_ids, np.arange(n_users))
    if numbered_by_row and shape[0] != n_users and shape[1] == len(table.item_ids):
        warn(
            f"The sparse X has {shape[0]} rows, but the model has {n_users} users, and "
            "row i is read as user i. Cross-validation and train_test_split cut a "
            "matrix by rows, which renumbers the users and makes the score "
            "meaningless. Split the pairs instead: with cells = X.tocoo(), pass "
            "np.column_stack([cells.row, cells.col]) as X and cells.data as y. If the "
            "rows are the right users, give X the shape of the fitted matrix."
        )
