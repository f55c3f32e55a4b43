"""The estimator for lists of what each user is likely to pick next."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from .._base.estimator import SOLVER_RULES
from .._base.reporting import on_behalf_of
from .._base.storage import all_or_nothing
from .._completion import GrassmannMatrixCompletion
from .._input import parameters as p
from .._input.errors import warn
from .._linalg.sparse import weighted_pattern
from .._rows.threads import Threads, threads_for
from .base import RatingEstimator
from .events import Events, read_events
from .feedback import are_ratings, as_counts
from .ids import Numbered, check_pairs
from .list_scores import hits_of, ndcg
from .lists import Request, known_columns, nearest_items, one_list, top_lists
from .picks.fit import fit_recommender
from .picks.learning import LIST_LENGTH
from .picks.log import Log, Picks
from .picks.model import RecommenderModel
from .picks.update import updated_recommender
from .slips import without_slips
from .table import RatingTable, add_cells, build_table, check_rank
from .timestamps import check_same_unit

# The weights of the score and the subspace go stale as a log grows. Refits at this growth
# together take about three times as long as the last one.
_REFIT_GROWTH = 1.5
_FEWEST_SHARED = 10  # cells of two matrices, to tell whether their rows are the same users


class GrassmannRecommender(RatingEstimator):
    """Recommend the items that each user is likeliest to pick next, and to like.

    It learns from who picked what: ratings, clicks, plays or purchases. It blends a
    subspace of tastes with each item's nearest neighbours and its popularity. With
    timestamps it adds the user's latest picks and what is popular lately, and with ratings
    the chance of a good one. Held-out picks set the weights. To predict the ratings
    themselves, use :class:`RatingRegressor`.

    Parameters
    ----------
    n_components : 'auto' or int, default='auto'
        The number of directions of taste. 'auto' chooses up to 256, by the lists that
        they give for held-out picks, and fewer where most items have hardly any picks.
    feedback : {'auto', 'ratings', 'counts'}, default='auto'
        What `y` holds. A count of 0 or less is no pick. 'auto' takes values for counts if
        they thin out towards the largest or are all equal, and otherwise for ratings.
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
        For each item, the number of users who had picked it when it was last learned.
    user_factors_ : float32 ndarray of shape (n_users, n_components_)
    item_factors_ : float32 ndarray of shape (n_items, n_components_)
        Their dot product is the subspace's part of the score, for a whole history.
    n_components_ : int
        The number of directions.
    feedback_ : {'ratings', 'counts'}
        How `y` was read. It is 'counts' without `y`.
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

    _rules: ClassVar[dict[str, p.Allowed]] = {
        "n_components": p.AUTO | p.integer(1),
        "feedback": p.one_of("auto", "ratings", "counts"),
        **{name: SOLVER_RULES[name] for name in ("random_state", "n_jobs", "verbose")},
    }
    _model: RecommenderModel
    feedback_: str
    completion_: GrassmannMatrixCompletion | None

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        feedback: str = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.feedback = feedback
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, timestamps: Any = None) -> Self:
        """Learn from a log of picks.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_pairs, 2), or sparse matrix
            User ids, then item ids. In a sparse matrix of users by items, the ids are the
            numbers of the rows and columns, and the stored values stand for `y`.
        y : array-like of shape (n_pairs,), default=None
            Ratings or counts, as `feedback` says. Without them each row is one pick.
        timestamps : array-like of shape (n_pairs,), default=None
            When each pick was made: datetimes, dates, or numbers in any unit. They may
            also be places in each user's own history, which give an order but no trends.

        Returns
        -------
        self
        """
        p.check_parameters(self, self._rules)
        rng = p.generator(self.random_state)
        with (
            self._writer_lock(),
            all_or_nothing(self),
            threads_for(self.n_jobs) as threads,
        ):
            events = read_events(self, X, y, timestamps, reset=True)
            is_rated = are_ratings(self.feedback, events)
            events = without_slips(events) if is_rated else as_counts(self.feedback, events)
            table, log = self._numbered(events, is_rated)
            self._store(self._fitted(table, log, is_rated, threads, rng))
        return self

    def add_ratings(self, X: Any, y: Any = None, timestamps: Any = None) -> Self:
        """Take in picks of new or known users and items.

        From now on they inform those users' lists and the trends, and count as seen. A new
        item can be recommended at once. Whenever the log has grown by half since it was
        last fitted, the call fits all of it again, and takes as long as `fit`.

        Other threads may read or write meanwhile. A reader gets the model before this call
        or after it.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_pairs, 2), or sparse matrix
            User ids, then item ids.
        y : array-like of shape (n_pairs,), default=None
            Ratings or counts, as `feedback_` says. A rating replaces the user's earlier
            rating of that item, and a count adds to the earlier one. After a fit with
            timestamps, either is also one more pick.
        timestamps : array-like of shape (n_pairs,), default=None
            When each pick was made, in the unit of `fit`. None means all at once, after all
            other picks.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        events = read_events(self, X, y, timestamps, reset=False)
        with self._writer_lock(), threads_for(self.n_jobs) as threads:
            model = self._model
            if model.liking is None:
                events = events.with_counts(events.values)
            elif events.values is not None:
                events = without_slips(events, model.table)
            users, items, values, times, _ = events
            if not len(users.ids):
                return self
            if times is not None and model.log.times is not None:
                check_same_unit(times, model.log.times)
            elif times is not None:
                warn("The timestamps are not used, because the fit had none that differ.")
            ratings, counts = (None, values) if model.liking is None else (values, None)
            update = add_cells(model.table, users.expanded(), items.expanded(), ratings)
            model = updated_recommender(model, update, times, counts, threads)
            if len(model.log.items) > _REFIT_GROWTH * model.n_fitted:
                rng = p.generator(self.random_state)
                is_rated = model.liking is not None
                model = self._fitted(model.table, model.log, is_rated, threads, rng)
            self._store(model)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the scores that `recommend` ranks by. They are not ratings.

        Parameters
        ----------
        X : {array-like, DataFrame} of shape (n_pairs, 2)
            User ids, then item ids. An unknown item scores 0. For an unknown user, the
            score is the share of all users who picked the item, or after a fit with
            timestamps, how popular it has been lately.

        Returns
        -------
        ndarray of shape (n_pairs,)
        """
        check_is_fitted(self)
        model = self._model
        users, items = check_pairs(self, X, reset=False)
        return model.pair_scores(*_cells_of(model.table, users, items))

    def recommend(
        self,
        users: Any,
        n: int = 10,
        *,
        items: Any = None,
        exclude_seen: bool = True,
        as_frame: bool = False,
    ) -> Any:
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
            Whether to leave out the items that the user has already picked. If not, and
            users pick items again, those are scored by how often and how lately too.
        as_frame : bool, default=False
            Whether to return one pandas frame, with the columns user, item, rank and score.
            The ranks begin at 1.

        Returns
        -------
        items : list of `n_asked` ndarrays, or one ndarray for one id
            Item ids.
        scores : list of `n_asked` ndarrays, or one ndarray for one id
        """
        check_is_fitted(self)
        model = self._model
        request = Request(n, items, exclude_seen, as_frame)
        return top_lists(model.table, model.scorer, users, request, self.n_jobs)

    def recommend_for(
        self,
        picks: Any,
        n: int = 10,
        *,
        items: Any = None,
        exclude_seen: bool = True,
        as_frame: bool = False,
    ) -> Any:
        """Return the best items for someone who has just made these picks, best first.

        It changes nothing, and its time does not grow with the log. So it suits a web
        request for a basket or a session.

        Parameters
        ----------
        picks : array-like of item ids
            Oldest first. Unknown items are left out, with a warning. Without any known one,
            the list is that of an unknown user.
        n : int, default=10
            The length of the list, if there are that many candidates.
        items : array-like of ids, default=None
            The candidates. None is all known items.
        exclude_seen : bool, default=True
            Whether to leave out the `picks` themselves.
        as_frame : bool, default=False
            Whether to return one pandas frame, with the columns item, rank and score.

        Returns
        -------
        items : ndarray of shape (n,)
            Item ids.
        scores : ndarray of shape (n,)
        """
        check_is_fitted(self)
        model = self._model
        columns = known_columns(model.table, picks, "picks")
        scorer_for = partial(model.visitor_scorer, columns)
        request = Request(n, items, exclude_seen, as_frame)
        return one_list(model.table, scorer_for, columns, request)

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
            Ratings or counts. If the model was fitted to ratings, only a pair rated at
            least as high as the mean of the training ratings is relevant. Otherwise every
            pair with a count above 0 is.

        Returns
        -------
        float
            The mean over the users who have a relevant pair; see
            :func:`skgrass.metrics.ndcg_at_n`.
        """
        check_is_fitted(self)
        model = self._model
        table = model.table
        users, items, y, *_ = read_events(self, X, y, None, reset=False)
        seen = weighted_pattern(table.matrix, *map(np.ones, table.matrix.shape))
        is_relevant = seen[_cells_of(table, users, items)] == 0
        if sparse.issparse(X):
            _check_same_users(table, seen, X.shape, users, items)
        if y is not None:
            is_relevant &= y > 0 if model.liking is None else y >= model.liking.mean_rating
        if not is_relevant.any():
            warn("X holds no relevant pair that the model has not seen, so the score is 0.")
            return 0.0

        asked, rows = users.where(is_relevant)
        relevant = _grouped(items.expanded()[is_relevant], rows)
        lists, _ = top_lists(table, model.scorer, asked, Request(LIST_LENGTH), self.n_jobs)
        hits, counts = hits_of(lists, relevant, LIST_LENGTH)
        return float(ndcg(hits, counts, LIST_LENGTH).mean())

    def _numbered(self, events: Events, is_rated: bool) -> tuple[RatingTable, Log]:
        """Return the table and the log to fit."""
        (user_ids, rows), (item_ids, columns), values, times, _ = events
        check_rank(self.n_components, len(user_ids), len(item_ids))
        if times is not None and times.min() == times.max():
            times = None
        ratings, counts = (values, None) if is_rated else (None, values)
        table = build_table(user_ids, item_ids, rows, columns, ratings)
        return table, Log.of(Picks(rows, columns, times, counts), len(user_ids))

    def _fitted(
        self,
        table: RatingTable,
        log: Log,
        is_rated: bool,
        threads: Threads,
        rng: np.random.Generator,
    ) -> RecommenderModel:
        completion = self._new_completion(rng) if is_rated else None
        rank = None if self.n_components == "auto" else int(self.n_components)
        with (
            on_behalf_of(self, own_limit=False),
            tqdm(total=2, desc=type(self).__name__, disable=not self.verbose) as bar,
        ):
            return fit_recommender(table, log, completion, rank, threads, rng, bar.update)

    def _new_completion(self, rng: np.random.Generator) -> GrassmannMatrixCompletion:
        completion = GrassmannMatrixCompletion(
            max_iter=300,
            random_state=int(rng.integers(2**31)),
            n_jobs=self.n_jobs,
        )
        return completion.set_output(transform="default")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _cells_of(
    table: RatingTable, users: Numbered, items: Numbered
) -> tuple[np.ndarray, np.ndarray]:
    """Return the table's row and column for each pair."""
    return table.rows_of(users.ids)[users.places], table.columns_of(items.ids)[items.places]


def _grouped(items: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Return the items of each row."""
    ends = np.cumsum(np.bincount(rows))
    return np.split(items[np.argsort(rows, kind="stable")], ends[:-1])


def _check_same_users(
    table: RatingTable,
    seen: sparse.csr_array,
    shape: tuple[int, int],
    users: Numbered,
    items: Numbered,
) -> None:
    """Refuse a sparse matrix whose rows seem to be other users than those of the fit.

    It has all the fitted columns, but lacks rows. Or it has about as many of the fitted
    cells as if its rows were shuffled, where the same users would repeat none or far more.
    """
    lacks_rows = shape[0] <= table.user_ids[-1] and shape[1] > table.item_ids[-1]
    shuffled = users._replace(ids=np.random.default_rng(0).permutation(users.ids))
    shared, by_chance = (seen[_cells_of(table, u, items)].sum() for u in (users, shuffled))
    if lacks_rows or (by_chance >= _FEWEST_SHARED and 0.5 < shared / by_chance < 1.5):
        raise ValueError(
            "Row i of a sparse X is read as user i, but these rows seem to be other users "
            "than those of the fit. Cross-validation and train_test_split cut a matrix by "
            "rows, which renumbers the users. Split the pairs instead: with "
            "cells = X.tocoo(), pass np.column_stack([cells.row, cells.col]) as X and "
            "cells.data as y. Pass pairs also if these are the right users."
        )
