"""Top-10 lists beside the specialists: python -m benchmarks.lists --data FOLDER.

The peers see only who rated what. "Tuned" is the best of the grids below, on the test set.
"""

from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from implicit.als import AlternatingLeastSquares
from scipy import sparse
from scipy.linalg import inv
from threadpoolctl import threadpool_limits

from skgrass import GrassmannRecommender
from skgrass.metrics import ndcg_at_n

from . import data
from .harness import header, row, run_parts, timed

ALS_GRID = list(product((16, 64), (1, 30), (1, 4)))  # factors, regularization, alpha
EASE_GRID = (100, 500)
LIKED = {"MovieTweetings": 8}  # Elsewhere a test rating of 4 or more is relevant.

Scorer = Callable[[np.ndarray], np.ndarray]


def most_rated(P: Any) -> Scorer:
    counts = np.asarray(P.sum(axis=0), np.float64).reshape(1, -1)
    return lambda users: counts.repeat(len(users), axis=0)


def als(P: Any, **options: float) -> Scorer:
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


def compare(
    name: str, ratings: pd.DataFrame, test: np.ndarray
) -> Iterator[tuple[str, float, float, float]]:
    """Yield each method's NDCG@10, seconds to fit, and share of the items that it lists."""
    pairs = np.column_stack(
        [np.unique(ratings[key], return_inverse=True)[1] for key in ("user", "item")]
    )
    y, shape = ratings["rating"].to_numpy(), tuple(pairs.max(axis=0) + 1)
    liked = pd.DataFrame(pairs[test & (y >= LIKED.get(name, 4))]).groupby(0)[1].agg(set)
    users, ones = liked.index.to_numpy(), np.ones(np.sum(~test), np.float32)
    P = sparse.csr_matrix((ones, tuple(pairs[~test].T)), shape=shape)

    def judged(lists: list[np.ndarray], seconds: float) -> tuple[float, float, float]:
        return (
            ndcg_at_n(lists, liked.tolist()),
            seconds,
            len(np.unique(np.concatenate(lists))) / shape[1],
        )

    def peer(fit: Callable[..., Scorer], **options: float) -> tuple[float, float, float]:
        scorer, seconds = timed(lambda: fit(P, **options))
        return judged(top_ten(scorer, P, users), seconds)

    for label, values in (
        ("GrassmannRecommender", y[~test]),
        ("The same, without y", None),
    ):
        GrassmannRecommender(random_state=0).fit(pairs[~test], values)  # Compile.
        model, seconds = timed(
            GrassmannRecommender(random_state=0).fit, pairs[~test], values
        )
        yield label, *judged(model.recommend(users)[0], seconds)
    yield "Most rated", *peer(most_rated)
    yield "ALS, default", *peer(als)
    yield (
        "ALS, tuned",
        *max(peer(als, factors=k, regularization=r, alpha=a) for k, r, a in ALS_GRID),
    )
    yield "EASE, tuned", *max(peer(ease, ridge=ridge) for ridge in EASE_GRID)


def report(title: str, folder: Path, held_out: Callable[[pd.DataFrame], Any]) -> None:
    header(title, "Data", "Method", "NDCG@10", "Seconds to fit", "Items listed")
    for name, ratings in data.tables(folder):
        if name != "Jester" and (test := held_out(ratings)) is not None:
            for method, ndcg, seconds, reach in compare(name, ratings, test):
                row(name, method, f"{ndcg:.3f}", f"{seconds:.1f}", f"{reach:.0%}")


def random(folder: Path) -> None:
    report(
        "A random tenth held out", folder, lambda ratings: data.in_test_set(len(ratings))
    )


def latest(folder: Path) -> None:
    def last_tenth(ratings: pd.DataFrame) -> np.ndarray | None:
        if ratings["timestamp"].nunique() == 1:  # A copy without the times.
            return None
        by_user = ratings.groupby("user")["timestamp"]
        return (
            by_user.rank(method="first", ascending=False)
            <= (by_user.transform("size") / 10).round()
        ).to_numpy()

    report("Each user's latest tenth held out", folder, last_tenth)


def serving(folder: Path) -> None:
    header("One user's list, median", "Data", "Milliseconds")
    for name, ratings in data.tables(folder):
        if name == "MovieLens-1M":
            model = GrassmannRecommender(random_state=0).fit(
                ratings[["user", "item"]], ratings["rating"]
            )
            seconds = [timed(model.recommend, user)[1] for user in model.user_ids_[:500]]
            row(name, f"{1e3 * np.median(seconds):.2f}")


if __name__ == "__main__":
    run_parts(__doc__, random, latest, serving)
