"""The estimator for lists of what each user is likely to pick next."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted, validate_data
from tqdm.auto import tqdm

from ..._blocks.threads import Threads, threads_for
from ..._common.state import all_or_nothing
from ..._common.warnings import warn
from ..._core.completion import GrassmannMatrixCompletion
from ..._core.for_jobs import (
    SOLVER_RULES,
    extend_completion,
    hold_out,
    observed_cells,
    on_behalf_of,
    weighted_pattern,
)
from ..._input import parameters as p
from ..._input.arrays import as_matrix
from .base import RatingTable, moved, rows_or_zeros
from .ids import check_pairs, numbered, positions
from .list_scores import hits_of, ndcg
from .pure_svd import PureSVD
from .ranking import Scorer
from .score_weights import LIST_LENGTH, ScoreWeights, Validation, liking, ranks_up_to
from .values import check_scale, warn_of_outliers, why_not_ratings

_FIRST_RANK = 256
_LAST_RANK = 512
_BLIND_RANK = 32


class GrassmannRecommender(RatingTable):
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
    completion_: Any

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
            users, items, y = self._check_table(X, y, reset=True)
            if sparse.issparse(X):
                self.user_ids_, self.item_ids_ = map(np.arange, X.shape)
                rows = users
                columns = items
            else:
                self.user_ids_, rows = numbered(users)
                self.item_ids_, columns = numbered(items)
            self._check_rank(self.n_components)
            y = None if y is None or why_not_ratings(y) else y
            if y is not None:
                check_scale(y)
            matrix = self._matrix(rows, columns, y)
            self._remember(matrix)
            self._scale = (
                None if y is None else np.array([y.min(), matrix.data.mean(), y.max()])
            )
            self.item_counts_ = np.bincount(matrix.indices, minlength=len(self.item_ids_))

            with tqdm(total=2, desc=type(self).__name__, disable=not self.verbose) as bar:
                recipe = self._choose(matrix, threads, rng)
                bar.update()
                picks = PureSVD.fit(matrix[:, :-1], recipe.rank, threads, rng)
                if self.completion_ is not None:
                    self.completion_.fit(matrix).set_params(warm_start=False)
                    self._tastes = self.completion_.transform(matrix)
                bar.update()
            self._recipe = recipe._asdict()
            self._shares = self.item_counts_ / len(self.user_ids_)
            self.item_factors_, self._weights, self._sizes = picks
            self.user_factors_ = picks.user_factors(matrix)
            self.n_components_ = recipe.rank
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
        users, items, y = self._check_table(X, y, reset=False)
        if self._scale is None:
            y = None
        elif y is not None:
            warn_of_outliers(y, self._scale[::2])
        with all_or_nothing(self):
            cells = self._take_in(users, items, y)
            stored = self._stored()
            factors, weights = (
                moved(old, cells.old_columns) for old in (self.item_factors_, self._weights)
            )
            picks = PureSVD(factors, weights, self._sizes)
            fresh = np.isin(np.arange(len(picks.weights)), cells.columns) & (
                picks.weights == 0
            )
            picks = picks.folded_in(stored, fresh) if fresh.any() else picks
            self.item_factors_, self._weights, _ = picks
            self.user_factors_ = self._refreshed(
                self.user_factors_, cells, picks.user_factors
            )
            self._recount(cells, fresh)
            self._shares = moved(self._shares, cells.old_columns)
            self._shares[fresh] = self.item_counts_[fresh] / len(self.user_ids_)
            if self.completion_ is not None:
                model, turned = extend_completion(
                    self.completion_, cells.old_columns, stored, cells.columns
                )
                self.completion_ = model
                self._tastes = (
                    model.transform(stored)[:-1]
                    if turned.any()
                    else self._refreshed(self._tastes, cells, model.transform)
                )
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
        users, items = check_pairs(self, X, reset=False)
        rows = positions(self.user_ids_, users, "user")
        columns = positions(self.item_ids_, items, "item")
        out = np.zeros(len(rows))
        known = np.flatnonzero(columns < len(self.item_ids_))
        for start in range(0, len(known), 4096):
            some = known[start : start + 4096]
            out[some] = self._scores(
                rows[some], columns[some], partial(np.einsum, "nk,nk->n")
            )
        return out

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

        def scorer_for(candidates: Any) -> Scorer:
            return lambda rows: self._scores(rows, candidates, lambda a, b: a @ b.T)

        return self._lists(scorer_for, users, n, items, exclude_seen)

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

        def cosines(column: int) -> np.ndarray:
            factors = self.item_factors_
            weights = self._sizes[:-1] ** 2 - self._sizes[-1] ** 2
            lengths = np.sqrt(np.einsum("jk,jk,k->j", factors, factors, weights) + 1e-300)
            return factors @ (weights * factors[column]) / lengths / lengths[column]

        return self._neighbours(cosines, item, n)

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
        users, items, y = self._check_table(X, y, reset=False)
        if sparse.issparse(X):
            self._warn_if_split_by_user(X.shape)
        rows = positions(self.user_ids_, users, "user")
        columns = positions(self.item_ids_, items, "item")
        stored = self._stored()
        relevant = weighted_pattern(stored, *map(np.ones, stored.shape))[rows, columns] == 0
        if y is not None and self._scale is not None:
            relevant &= y >= self._scale[1]
        if not relevant.any():
            warn("X holds no relevant pair that the model has not seen, so the score is 0.")
            return 0.0
        asked, which = numbered(users[relevant])
        wanted = np.split(
            items[relevant][np.argsort(which, kind="stable")],
            np.cumsum(np.bincount(which))[:-1],
        )
        return float(
            ndcg(
                *hits_of(self.recommend(asked, LIST_LENGTH)[0], wanted, LIST_LENGTH),
                LIST_LENGTH,
            ).mean()
        )

    def _why_all_alike(self) -> str | None:
        if self.n_components_ > 1:
            return None
        return "The fit has a single direction, which is popularity (n_components_ is 1)"

    def _warn_if_split_by_user(self, shape: tuple[int, int]) -> None:
        """Warn of a sparse matrix that looks like other rows of the fitted one."""
        n_users = len(self.user_ids_)
        numbered_by_row = np.array_equal(self.user_ids_, np.arange(n_users))
        if numbered_by_row and shape[0] != n_users and shape[1] == len(self.item_ids_):
            warn(
                f"The sparse X has {shape[0]} rows, but the model has {n_users} users, and "
                "row i is read as user i. Cross-validation and train_test_split cut a "
                "matrix by rows, which renumbers the users and makes the score "
                "meaningless. Split the pairs instead: with cells = X.tocoo(), pass "
                "np.column_stack([cells.row, cells.col]) as X and cells.data as y. If the "
                "rows are the right users, give X the shape of the fitted matrix."
            )

    def _check_table(
        self, X: Any, y: Any, reset: bool
    ) -> tuple[np.ndarray, np.ndarray, Any]:
        if not sparse.issparse(X):
            users, items = check_pairs(self, X, reset=reset)
            return users, items, None if y is None else self._check_values(y, users)
        if y is not None:
            raise ValueError("A sparse X holds its own ratings, so y must be None.")
        cells = observed_cells(as_matrix(X, ratings=True)).tocoo()
        if not cells.nnz:
            raise ValueError("X has no stored entries.")
        if reset:
            validate_data(self, np.empty((1, 2)), skip_check_array=True)
        users = cells.row.astype(np.int64)
        return users, cells.col.astype(np.int64), self._check_values(cells.data, users)

    def _choose(
        self, matrix: Any, threads: Threads, rng: np.random.Generator
    ) -> ScoreWeights:
        """Return the recipe that suits held-out pairs, and fit the other ratings."""
        train, held = hold_out(matrix, rng)
        self.completion_ = None
        liked = np.ones(held.nnz, bool)
        if self._scale is not None:
            model = GrassmannMatrixCompletion(
                max_iter=300,
                warm_start=True,
                random_state=int(rng.integers(2**31)),
                n_jobs=self.n_jobs,
            )
            self.completion_ = model.set_output(transform="default").fit(train)
            liked = held.data >= self._scale[1]
        relevant = sparse.csr_array(
            (np.ones(liked.sum()), (held.row[liked], held.col[liked])), held.shape
        )
        check = Validation(train, relevant, self.completion_, threads, rng)
        limit = min(len(self.user_ids_), len(self.item_ids_))
        given = self.n_components != "auto"
        if given and not check.is_large_enough:
            return ScoreWeights(int(self.n_components))
        if (
            not check.is_large_enough
        ):  # Cut at the widest gap, other than that after popularity.
            sizes = PureSVD.fit(
                matrix[:, :-1], min(_BLIND_RANK, max(limit // 2, 1)), threads, rng
            ).sizes
            gaps = -np.diff(sizes[1:])
            return ScoreWeights(2 + int(gaps.argmax()) if len(gaps) else 1)
        if given:
            rank = int(self.n_components)
            return check.best_weights(PureSVD.fit(train, rank, threads, rng), rank)
        for most in (_FIRST_RANK, _LAST_RANK):
            picks = PureSVD.fit(train, min(most, limit), threads, rng)
            rank, rising = check.best_rank(picks, ranks_up_to(min(most, limit)))
            if not rising or 4 * most > limit:
                break
        return check.best_weights(picks, rank)

    def _scores(
        self, rows: np.ndarray, columns: Any, dot: Callable[..., np.ndarray]
    ) -> np.ndarray:
        """Score users and items, which `dot` pairs one to one or each with each."""
        model = self.completion_
        shares = self._shares[columns]
        picks = dot(rows_or_zeros(self.user_factors_, rows), self.item_factors_[columns])
        liked = None
        if self._scale is not None:
            predicted = dot(
                rows_or_zeros(self._tastes, rows), model.components_.T[:-1][columns]
            )
            liked = liking(model, predicted + model.mean_[:-1][columns], self._scale[1])
        scores = ScoreWeights(**self._recipe).scores(picks, shares, liked)
        indptr = self._ratings["indptr"]
        strangers = indptr[rows] == indptr[rows + 1]
        scores[strangers] = shares if scores.ndim == 2 else shares[strangers]
        return scores

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
