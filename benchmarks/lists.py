"""Top-10 lists beside the specialists.

The peers see only who rated what. "Tuned" is the best of a grid, on the test set.
"""

from argparse import Namespace
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import inv
from threadpoolctl import threadpool_limits

from skgrass import GrassmannRecommender
from skgrass.metrics import ndcg_at_n

from . import data
from .baseline import NDCG, Figure
from .harness import header, row, timed

ALS_GRID = list(product((16, 64), (1, 30), (1, 4)))  # factors, regularization, alpha
EASE_GRID = (100, 500)
LIKED = {"MovieTweetings": 8}  # Elsewhere a test rating of 4 or more is relevant.

Scorer = Callable[[np.ndarray], np.ndarray]
HoldOut = Callable[[pd.DataFrame], np.ndarray | None]


class Result(NamedTuple):
    ndcg: float
    seconds: float  # to fit
    reach: float  # the share of the items that are in any list


class Task(NamedTuple):
    """The training ratings, and the items that each test user turned out to like."""

    pairs: np.ndarray
    ratings: np.ndarray
    shape: tuple[int, int]
    users: np.ndarray
    liked: list[set[int]]

    def judge(self, lists: list[np.ndarray], seconds: float) -> Result:
        reach = len(np.unique(np.concatenate(lists))) / self.shape[1]
        return Result(ndcg_at_n(lists, self.liked), seconds, reach)


def random_tenth(ratings: pd.DataFrame) -> np.ndarray:
    return data.in_test_set(len(ratings))


def latest_tenth(ratings: pd.DataFrame) -> np.ndarray | None:
    if ratings["timestamp"].nunique() == 1:  # A copy without the times.
        return None
    by_user = ratings.groupby("user")["timestamp"]
    place = by_user.rank(method="first", ascending=False)
    return (place <= (by_user.transform("size") / 10).round()).to_numpy()


def tasks(folder: Path, hold_out: HoldOut) -> Iterator[tuple[str, Task]]:
    for name, ratings in data.tables(folder):
        test = None if name == "Jester" else hold_out(ratings)
        if test is None:
            continue
        pairs = np.column_stack(
            [np.unique(ratings[key], return_inverse=True)[1] for key in ("user", "item")]
        )
        y = ratings["rating"].to_numpy()
        liked = pd.DataFrame(pairs[test & (y >= LIKED.get(name, 4))]).groupby(0)[1].agg(set)
        shape = tuple(pairs.max(axis=0) + 1)
        yield name, Task(pairs[~test], y[~test], shape, liked.index.to_numpy(), list(liked))


def ours(task: Task, y: np.ndarray | None) -> Result:
    model, seconds = timed(GrassmannRecommender(random_state=0).fit, task.pairs, y)
    return task.judge(model.recommend(task.users)[0], seconds)


def most_rated(P: Any) -> Scorer:
    counts = np.asarray(P.sum(axis=0), np.float64).reshape(1, -1)
    return lambda users: counts.repeat(len(users), axis=0)


def als(P: Any, **options: float) -> Scorer:
    from implicit.als import AlternatingLeastSquares

    with threadpool_limits(1, "blas"):  # As its authors advise.
        model = AlternatingLeastSquares(random_state=0, **options)
        model.fit(P, show_progress=False)
    return lambda users: model.user_factors[users] @ model.item_factors.T


def ease(P: Any, ridge: float) -> Scorer:
    """Steck (2019): regress each item on all the others, in closed form."""
    gram = (P.T @ P).toarray()
    gram.flat[:: len(gram) + 1] += ridge
    weights = inv(gram, overwrite_a=True, check_finite=False)
    weights /= -np.diag(weights)
    np.fill_diagonal(weights, 0)
    return lambda users: P[users] @ weights


def top_ten(scorer: Scorer, P: Any, users: np.ndarray) -> list[np.ndarray]:
    lists = []
    for some in np.array_split(users, len(users) // 500 + 1):
        scores = scorer(some)
        scores[P[some].nonzero()] = -np.inf
        best = np.argpartition(-scores, 10, axis=1)[:, :10]
        lists += list(
            np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 1)), 1)
        )
    return lists


def compare(task: Task) -> Iterator[tuple[str, Result]]:
    ones = np.ones(len(task.pairs), np.float32)
    P = sparse.csr_matrix((ones, tuple(task.pairs.T)), shape=task.shape)

    def peer(fit: Callable[..., Scorer], **options: float) -> Result:
        scorer, seconds = timed(lambda: fit(P, **options))
        return task.judge(top_ten(scorer, P, task.users), seconds)

    for label, y in (("GrassmannRecommender", task.ratings), ("The same, without y", None)):
        GrassmannRecommender(random_state=0).fit(task.pairs, y)  # Compile.
        yield label, ours(task, y)
    yield "Most rated", peer(most_rated)
    yield "ALS, default", peer(als)
    grid = (peer(als, factors=k, regularization=r, alpha=a) for k, r, a in ALS_GRID)
    yield "ALS, tuned", max(grid)
    yield "EASE, tuned", max(peer(ease, ridge=ridge) for ridge in EASE_GRID)


def report(title: str, folder: Path, hold_out: HoldOut) -> None:
    header(title, "Data", "Method", "NDCG@10", "Seconds to fit", "Items listed")
    for name, task in tasks(folder, hold_out):
        for method, (ndcg, seconds, reach) in compare(task):
            row(name, method, f"{ndcg:.3f}", f"{seconds:.1f}", f"{reach:.0%}")


def random(options: Namespace) -> None:
    report("A random tenth held out", options.data, random_tenth)


def latest(options: Namespace) -> None:
    report("Each user's latest tenth held out", options.data, latest_tenth)


def serving(options: Namespace) -> None:
    header("One user's list, median", "Data", "Milliseconds")
    for name, ratings in data.tables(options.data):
        if name == "MovieLens-1M":
            model = GrassmannRecommender(random_state=0)
            model.fit(ratings[["user", "item"]], ratings["rating"])
            seconds = [timed(model.recommend, user)[1] for user in model.user_ids_[:500]]
            row(name, f"{1e3 * np.median(seconds):.2f}")


PARTS = {"random": random, "latest": latest, "serving": serving}


def figures(options: Namespace) -> Iterator[Figure]:
    for split, hold_out in (("random tenth", random_tenth), ("latest tenth", latest_tenth)):
        for name, task in tasks(options.data, hold_out):
            if (name, hold_out) == ("MovieLens-1M", latest_tenth):
                continue  # Not every copy has the times, and the baseline must suit all.
            yield Figure(f"{name}, {split}", NDCG, ours(task, task.ratings).ndcg)
            yield Figure(f"{name}, {split}, without y", NDCG, ours(task, None).ndcg)
