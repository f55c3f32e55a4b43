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
from scipy.linalg import inv

from skgrass import GrassmannRecommender

from . import data
from .baseline import NDCG, Figure
from .harness import header, row, timed
from .list_task import Lists, Task, als, fitted, our_lists
from .splits import PAIR, Parts, latest_tenth, numbered, random_tenth

ALS_GRID = list(product((16, 64), (1, 30), (1, 4)))  # factors, regularization, alpha
EASE_GRID = (100, 500)
LIKED = {"MovieTweetings": 8}  # Elsewhere a test rating of 4 or more is relevant.

Scorer = Callable[[np.ndarray], np.ndarray]
HoldOut = Callable[[pd.DataFrame], Parts]


class Result(NamedTuple):
    ndcg: float
    seconds: float  # to fit
    reach: float  # the share of the items that are in any list


def judged(task: Task, lists: Lists, seconds: float) -> Result:
    reach = len(np.unique(np.concatenate(lists))) / task.shape[1]
    return Result(task.ndcg(lists), seconds, reach)


def tasks(folder: Path, hold_out: HoldOut) -> Iterator[tuple[str, Task]]:
    for name, ratings in data.tables(folder):
        if name == "Jester":
            continue
        if hold_out is latest_tenth and ratings["timestamp"].nunique() == 1:
            continue  # This copy has no times.
        ratings, shape = numbered(ratings)
        train, test = hold_out(ratings)
        liked = test[test["rating"] >= LIKED.get(name, 4)]
        yield name, Task.of(train[[*PAIR, "rating"]], liked, shape)


def ours(task: Task, y: pd.Series | None) -> Result:
    model, seconds = timed(fitted, task, y)
    return judged(task, our_lists(task, model), seconds)


def most_rated(P: Any) -> Scorer:
    counts = np.asarray(P.sum(axis=0), np.float64).reshape(1, -1)
    return lambda users: counts.repeat(len(users), axis=0)


def als_scorer(P: Any, **options: float) -> Scorer:
    model = als(P, **options)
    return lambda users: model.user_factors[users] @ model.item_factors.T


def ease(P: Any, ridge: float) -> Scorer:
    """Steck (2019): regress each item on all the others, in closed form."""
    gram = (P.T @ P).toarray()
    gram.flat[:: len(gram) + 1] += ridge
    weights = inv(gram, overwrite_a=True, check_finite=False)
    weights /= -np.diag(weights)
    np.fill_diagonal(weights, 0)
    return lambda users: P[users] @ weights


def top_ten(scorer: Scorer, P: Any, users: np.ndarray) -> Lists:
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
    P = task.counts()

    def peer(fit: Callable[..., Scorer], **options: float) -> Result:
        scorer, seconds = timed(lambda: fit(P, **options))
        return judged(task, top_ten(scorer, P, task.users), seconds)

    for label, y in (
        ("GrassmannRecommender", task.train["rating"]),
        ("The same, without y", None),
    ):
        fitted(task, y)  # Compile.
        yield label, ours(task, y)
    yield "Most rated", peer(most_rated)
    yield "ALS, default", peer(als_scorer)
    grid = (peer(als_scorer, factors=k, regularization=r, alpha=a) for k, r, a in ALS_GRID)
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
            model.fit(ratings[PAIR], ratings["rating"])
            seconds = [timed(model.recommend, user)[1] for user in model.user_ids_[:500]]
            row(name, f"{1e3 * np.median(seconds):.2f}")


PARTS = {"random": random, "latest": latest, "serving": serving}


def figures(options: Namespace) -> Iterator[Figure]:
    for split, hold_out in (("random tenth", random_tenth), ("latest tenth", latest_tenth)):
        for name, task in tasks(options.data, hold_out):
            if (name, hold_out) == ("MovieLens-1M", latest_tenth):
                continue  # Not every copy has the times, and the baseline must suit all.
            yield Figure(f"{name}, {split}", NDCG, ours(task, task.train["rating"]).ndcg)
            yield Figure(f"{name}, {split}, without y", NDCG, ours(task, None).ndcg)
