"""Lists from logs of picks, beside the baselines that anyone would try first.

No method sees a rating. A test pair is relevant if its user and its item occur in training.
"""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skgrass import GrassmannRecommender
from skgrass.metrics import ndcg_at_n

from . import data
from .baseline import NDCG, Figure
from .harness import header, present, race, row, timed, with_peak_memory

LATELY = 0.05  # the share of the training rows that "popular lately" counts


class Task(NamedTuple):
    train: pd.DataFrame  # user and item, numbered from 0, and any timestamp
    users: np.ndarray  # those with a relevant pair
    relevant: list[set[int]]
    with_repeats: bool  # whether an item that the user has picked can be relevant
    n: int  # the length of the lists

    def counts(self, picks: pd.DataFrame) -> sparse.csr_matrix:
        shape = self.train["user"].max() + 1, self.train["item"].max() + 1
        ones = np.ones(len(picks), np.float32)
        return sparse.csr_matrix((ones, (picks["user"], picks["item"])), shape=shape)

    def ndcg(self, lists: Any) -> float:
        return ndcg_at_n(list(lists), self.relevant, n=self.n)


def task_of(
    train: pd.DataFrame, test: pd.DataFrame, with_repeats: bool = False, n: int = 10
) -> Task:
    ids = {key: pd.Index(train[key].unique()).sort_values() for key in ("user", "item")}
    train, test = (
        part.assign(**{key: ids[key].get_indexer(part[key]) for key in ids})
        for part in (train, test)
    )
    test = test[(test["user"] >= 0) & (test["item"] >= 0)]
    if not with_repeats:
        seen = pd.MultiIndex.from_frame(train[["user", "item"]])
        test = test[~pd.MultiIndex.from_frame(test[["user", "item"]]).isin(seen)]
    relevant = test.groupby("user")["item"].agg(set)
    return Task(train, relevant.index.to_numpy(), list(relevant), with_repeats, n)


def split_by_clock(log: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    is_test = log["timestamp"] > log["timestamp"].quantile(0.9)
    return log[~is_test], log[is_test]


def split_each_history(log: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hold out each user's last tenth. The timestamps become places in their history."""
    log = log.sort_values("timestamp", kind="stable")
    by_user = log.groupby("user")
    size = by_user["user"].transform("size")
    is_test = by_user.cumcount(ascending=False) < np.maximum(1, (size / 10).round())
    log = log.assign(timestamp=by_user.cumcount())
    return log[~is_test], log[is_test]


def gowalla(folder: Path) -> Task:
    with np.load(folder / data.GOWALLA) as file:
        parts = [pd.DataFrame(file[p], columns=["user", "item"]) for p in ("train", "test")]
    return task_of(*parts, n=20)


def tasks(folder: Path) -> Iterator[tuple[str, Task]]:
    if present(path := folder / data.RATINGS["MovieTweetings"]):
        yield "MovieTweetings by the clock", task_of(*split_by_clock(data.table(path)))
    if present(folder / data.RETAIL):
        parts = split_by_clock(data.purchases(folder))
        yield "Online Retail, new items", task_of(*parts)
        yield "Online Retail, repeats too", task_of(*parts, with_repeats=True)
    if present(path := folder / data.RATINGS["ml-latest-small"]):
        parts = split_each_history(data.table(path))
        yield "ml-latest-small, each user's latest", task_of(*parts)
    if present(folder / data.GOWALLA):
        yield "Gowalla, top 20", gowalla(folder)


def fitted(task: Task) -> GrassmannRecommender:
    pairs = task.train[["user", "item"]]
    model = GrassmannRecommender(random_state=0)
    return model.fit(pairs, timestamps=task.train.get("timestamp"))


def ours(task: Task) -> float:
    lists, _ = fitted(task).recommend(
        task.users, task.n, exclude_seen=not task.with_repeats
    )
    return task.ndcg(lists)


def ranked_by(task: Task, popularity: np.ndarray, own_first: bool = False) -> float:
    """Rank by popularity. With `own_first`, the user's most picked items come before."""
    own = task.counts(task.train)
    order = np.argsort(-popularity, kind="stable")
    lists = []
    for user in task.users:
        seen = own.indices[own.indptr[user] : own.indptr[user + 1]]
        counts = own.data[own.indptr[user] : own.indptr[user + 1]]
        best = order[: task.n + len(seen)]
        if own_first or not task.with_repeats:
            best = best[~np.isin(best, seen)]
        if own_first:
            best = np.append(seen[np.lexsort((-popularity[seen], -counts))], best)
        lists.append(best[: task.n])
    return task.ndcg(lists)


def baselines(task: Task) -> Iterator[float | None]:
    """Yield the NDCG of most popular, popular lately and the user's own most picked."""
    popularity = task.counts(task.train).getnnz(axis=0)
    yield ranked_by(task, popularity)
    times = task.train.get("timestamp")
    if times is None:
        yield None
    else:
        latest = task.train["item"][times >= times.quantile(1 - LATELY)]
        yield ranked_by(task, np.bincount(latest, minlength=len(popularity)))
    yield ranked_by(task, popularity, own_first=True) if task.with_repeats else None


def accuracy(options: Namespace) -> None:
    columns = "Most popular", "Popular lately", "Own most picked", "GrassmannRecommender"
    header("NDCG of the top 10", "Log", *columns)
    for name, task in tasks(options.data):
        values = [*baselines(task), ours(task)]
        row(name, *("" if value is None else f"{value:.3f}" for value in values))


def speed(options: Namespace) -> None:
    from implicit.als import AlternatingLeastSquares
    from threadpoolctl import threadpool_limits

    if not present(options.data / data.GOWALLA):
        return
    task = gowalla(options.data)
    P = task.counts(task.train)

    def fit_als() -> Any:
        with threadpool_limits(1, "blas"):  # As its authors advise.
            als = AlternatingLeastSquares(128, regularization=30, alpha=20, random_state=0)
            als.fit(P, show_progress=False)
        return als

    fits = race({"skgrass": lambda: fitted(task), "ALS": fit_als}, repeats=1)
    model = fits["skgrass"].result
    als = fits["ALS"].result
    lists = race(
        {
            "skgrass": lambda: model.recommend(task.users, task.n)[0],
            "ALS": lambda: als.recommend(task.users, P[task.users], task.n)[0],
        },
        repeats=1,
    )
    header("Gowalla", "Method", "NDCG@20", "Seconds to fit", "Seconds for all lists")
    for name in fits:
        seconds = (f"{timing[name].seconds:.1f}" for timing in (fits, lists))
        row(name, f"{task.ndcg(lists[name].result):.3f}", *seconds)
    ratios = (t["skgrass"].seconds / t["ALS"].seconds for t in (fits, lists))
    row("Ratio", "", *(f"{ratio:.2f}" for ratio in ratios))


def size(options: Namespace) -> None:
    """Time a fit and a basket on generated logs, where one user has picked everything."""
    columns = "Events", "Seconds to fit", "Peak megabytes", "Milliseconds for a basket"
    header("Logs of 40,000 items", *columns)
    for n_events in (5000,) if options.tiny else (1_000_000, 10_000_000):
        n_items = min(40_000, n_events // 25)
        log = data.clicks(n_events, n_items)
        model = GrassmannRecommender(random_state=0)
        model.fit(
            log[["user", "item"]][:5000], timestamps=log["timestamp"][:5000]
        )  # Compile.
        arguments = model.fit, log[["user", "item"]], None, log["timestamp"]
        (_, seconds), megabytes = with_peak_memory(lambda a=arguments: timed(*a))
        baskets = np.random.default_rng(0).integers(n_items, size=(200, 10))
        wait = np.median([timed(model.recommend_for, basket)[1] for basket in baskets])
        row(f"{n_events:,}", f"{seconds:.0f}", f"{megabytes:.0f}", f"{1e3 * wait:.1f}")


PARTS = {"accuracy": accuracy, "speed": speed, "size": size}


def figures(options: Namespace) -> Iterator[Figure]:
    for name, task in tasks(options.data):
        yield Figure(name, NDCG._replace(name=f"NDCG@{task.n}"), ours(task))
