"""Lists from logs of picks, beside the baselines that anyone would try first.

No method sees a rating. A test pair is relevant if its user and its item occur in training.
"""

from argparse import Namespace
from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from skgrass import GrassmannRecommender
from skgrass.metrics import ndcg_at_n

from . import data
from .baseline import NDCG, Figure
from .harness import header, present, race, row, timed, with_peak_memory
from .list_task import Task, als, fitted, our_lists
from .splits import PAIR, by_clock, end_of_each_history

LATELY = 0.05  # the share of the training rows that "popular lately" counts


def task_of(
    train: pd.DataFrame, test: pd.DataFrame, with_repeats: bool = False, n: int = 10
) -> Task:
    ids = {key: pd.Index(train[key].unique()).sort_values() for key in PAIR}
    train, test = (
        part.assign(**{key: ids[key].get_indexer(part[key]) for key in ids})
        for part in (train, test)
    )
    test = test[(test["user"] >= 0) & (test["item"] >= 0)]
    if not with_repeats:
        seen = pd.MultiIndex.from_frame(train[PAIR])
        test = test[~pd.MultiIndex.from_frame(test[PAIR]).isin(seen)]
    shape = len(ids["user"]), len(ids["item"])
    return Task.of(train, test, shape, with_repeats, n)


def gowalla(folder: Path) -> Task:
    with np.load(folder / data.GOWALLA) as file:
        parts = [pd.DataFrame(file[p], columns=PAIR) for p in ("train", "test")]
    return task_of(*parts, n=20)


def tasks(folder: Path) -> Iterator[tuple[str, Task]]:
    if present(path := folder / data.RATINGS["MovieTweetings"]):
        yield "MovieTweetings by the clock", task_of(*by_clock(data.table(path)))
    if present(folder / data.RETAIL):
        parts = by_clock(data.purchases(folder))
        yield "Online Retail, new items", task_of(*parts)
        yield "Online Retail, repeats too", task_of(*parts, with_repeats=True)
    if present(path := folder / data.RATINGS["ml-latest-small"]):
        parts = end_of_each_history(data.table(path))
        yield "ml-latest-small, each user's latest", task_of(*parts)
    if present(folder / data.GOWALLA):
        yield "Gowalla, top 20", gowalla(folder)


def ranked_by(task: Task, popularity: np.ndarray, own_first: bool = False) -> float:
    """Rank by popularity. With `own_first`, the user's most picked items come before."""
    own = task.counts()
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
    popularity = task.counts().getnnz(axis=0)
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
        values = [*baselines(task), task.ndcg(our_lists(task, fitted(task)))]
        row(name, *("" if value is None else f"{value:.3f}" for value in values))


def speed(options: Namespace) -> None:
    if not present(options.data / data.GOWALLA):
        return
    task = gowalla(options.data)
    P = task.counts()
    fit_als = partial(als, P, factors=128, regularization=30, alpha=20)
    fits = race({"skgrass": lambda: fitted(task), "ALS": fit_als}, repeats=1)
    model = fits["skgrass"].result
    peer = fits["ALS"].result
    lists = race(
        {
            "skgrass": lambda: our_lists(task, model),
            "ALS": lambda: peer.recommend(task.users, P[task.users], task.n)[0],
        },
        repeats=1,
    )
    header("Gowalla", "Method", "NDCG@20", "Seconds to fit", "Seconds for all lists")
    for name in fits:
        seconds = (f"{timing[name].seconds:.1f}" for timing in (fits, lists))
        row(name, f"{task.ndcg(lists[name].result):.3f}", *seconds)
    ratios = (t["skgrass"].seconds / t["ALS"].seconds for t in (fits, lists))
    row("Ratio", "", *(f"{ratio:.2f}" for ratio in ratios))


def replay(options: Namespace) -> None:
    """Fit the first 40% of a log, and add the rest in parts. Judge the lists on each."""
    columns = "Updated", "Refitted", "Ratio", "Popular lately", "Least ratio to that"
    header("Mean NDCG of the top 10 over a replay", "Log", *columns)
    logs = {}
    if present(path := options.data / data.RATINGS["MovieTweetings"]):
        logs["MovieTweetings"] = data.table(path)
    if present(options.data / data.RETAIL):
        logs["Online Retail"] = data.purchases(options.data)
    for name, log in logs.items():
        steps = replayed(log, 2 if options.tiny else 20)
        updated, refitted, lately = np.transpose(list(steps))
        values = updated.mean(), refitted.mean(), updated.mean() / refitted.mean()
        values += lately.mean(), np.min(updated / lately)
        row(name, *(f"{value:.3f}" for value in values))


def replayed(log: pd.DataFrame, n_parts: int) -> Iterator[tuple[float, float, float]]:
    """Yield the NDCG of the updated model, of a refit, and of what is popular lately."""
    log = log.sort_values("timestamp", kind="stable")
    is_first = ~log.duplicated(PAIR)
    updated = None
    for start, stop in pairwise(np.linspace(0.4, 1, n_parts + 1) * len(log)):
        past = log[: int(start)]
        part = slice(int(start), int(stop))
        refitted = GrassmannRecommender(random_state=0)
        refitted.fit(past[PAIR], timestamps=past["timestamp"])
        updated = updated or deepcopy(refitted)
        wanted = log[part][is_first[part]].groupby("user")["item"].agg(set)
        seen = past.groupby("user")["item"].agg(set)
        top = past["item"].tail(int(LATELY * len(past))).value_counts().index
        lately = {user: top[~top.isin(seen.get(user, []))][:10] for user in wanted.index}
        yield (
            ndcg_at_n(updated.recommend(wanted.index, as_frame=True), wanted),
            ndcg_at_n(refitted.recommend(wanted.index, as_frame=True), wanted),
            ndcg_at_n(lately, wanted),
        )
        updated.add_ratings(log[part][PAIR], timestamps=log[part]["timestamp"])


def size(options: Namespace) -> None:
    """Time a fit and a basket on generated logs, where one user has picked everything."""
    columns = "Seconds to fit", "Divided by those of ALS", "Peak megabytes"
    header("Timed logs", "Items", "Events", *columns, "Milliseconds for a basket")
    for n_items in (500,) if options.tiny else (100_000, 1_000_000):
        log = data.clicks(10 * n_items, n_items)
        model = GrassmannRecommender(random_state=0)
        model.fit(log[PAIR][-5000:], timestamps=log["timestamp"][-5000:])  # Compile.
        arguments = model.fit, log[PAIR], None, log["timestamp"]
        (_, seconds), megabytes = with_peak_memory(lambda a=arguments: timed(*a))
        baskets = np.random.default_rng(0).integers(n_items, size=(200, 10))
        wait = np.median([timed(model.recommend_for, basket)[1] for basket in baskets])
        of_als = timed(als, task_of(log, log[:1], with_repeats=True).counts())[1]
        costs = f"{seconds:.0f}", f"{seconds / of_als:.2f}", f"{megabytes:.0f}"
        row(f"{n_items:,}", f"{len(log):,}", *costs, f"{1e3 * wait:.1f}")


PARTS = {"accuracy": accuracy, "replay": replay, "speed": speed, "size": size}


def figures(options: Namespace) -> Iterator[Figure]:
    for name, task in tasks(options.data):
        yield Figure(
            name,
            NDCG._replace(name=f"NDCG@{task.n}"),
            task.ndcg(our_lists(task, fitted(task))),
        )
