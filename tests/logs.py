"""Generated logs of picks, each with one trait, and the baselines to judge lists by."""

from collections import Counter

import numpy as np
import pandas as pd

from skgrass import GrassmannRecommender
from skgrass.metrics import ndcg_at_n


def as_log(users, items):
    return pd.DataFrame({"user": users, "item": items, "time": np.arange(len(users))})


def zipf(rng, n_items, size):
    shares = 1 / (2 + np.arange(n_items))
    return rng.choice(n_items, size, p=shares / shares.sum())


def no_tastes(rng, size):
    return as_log(rng.integers(size // 4, size=size), zipf(rng, 80, size))


def news(rng, size):
    """Items appear one after another, and each is read for a short while."""
    newest = 200 * np.arange(size) // size
    return as_log(rng.integers(size // 10, size=size), newest - rng.geometric(0.03, size))


def niches(rng, size):
    """Each user keeps to one of many shelves of eight items."""
    users = rng.integers(size // 4, size=size)
    return as_log(users, 8 * (users % (size // 60)) + rng.integers(8, size=size))


def habits(rng, size):
    """Most picks are among a user's own thirty items, of which a few are favourites."""
    users = rng.integers(size // 40, size=size)
    own = rng.integers(500, size=(size // 40, 30))[users, zipf(rng, 30, size)]
    return as_log(users, np.where(rng.random(size) < 0.8, own, zipf(rng, 500, size)))


def baskets(rng, size):
    """An order holds most items of one shelf, and a few of the user's own staples."""
    orders = np.arange(size) // 12
    users = rng.integers(size // 60, size=orders[-1] + 1)[orders]
    shelves = rng.integers(60, size=orders[-1] + 1)[orders]
    staples = rng.integers(1000, size=(size // 60, 25))[users, zipf(rng, 25, size)]
    on_shelf = 1000 + 12 * shelves + np.arange(size) % 12
    return as_log(users, np.where(rng.random(size) < 0.3, staples, on_shelf))


def episodes(rng, size):
    """Each user goes through the items in one hidden order, from a start of their own."""
    users = rng.integers(size // 12, size=size)
    steps = pd.Series(users).groupby(users).cumcount().to_numpy()
    places = (rng.integers(300, size=size // 12)[users] + steps) % 300
    return as_log(users, rng.permutation(300)[places])


def fitted(log, timed=True, **options):
    model = GrassmannRecommender(random_state=0, **options)
    return model.fit(log[["user", "item"]], timestamps=log["time"] if timed else None)


def race(log, with_repeats=False, timed=True):
    """Return our NDCG@10 on the latest tenth of the log, and the best baseline's."""
    cut = len(log) * 9 // 10
    train = log[:cut]
    own = train.groupby("user")["item"].agg(Counter)
    test = log[cut:][
        log["user"][cut:].isin(own.index) & log["item"][cut:].isin(train["item"])
    ]
    wanted = test.groupby("user")["item"].agg(set)
    barred = {user: () if with_repeats else own[user] for user in wanted.index}
    wanted = {u: new for u, items in wanted.items() if (new := items - set(barred[u]))}

    def judged(ranking_of):
        lists = {u: [k for k in ranking_of(u) if k not in barred[u]][:10] for u in wanted}
        return ndcg_at_n(lists, wanted)

    popular = train["item"].value_counts().index.tolist()
    lately = train["item"][-cut // 20 :].value_counts().index.tolist()
    baselines = [judged(lambda _: popular)]
    if timed:
        baselines.append(judged(lambda _: lately))
    if with_repeats:
        baselines.append(judged(lambda user: [k for k, _ in own[user].most_common()]))
    lists, _ = fitted(train, timed).recommend(list(wanted), exclude_seen=not with_repeats)
    return ndcg_at_n(lists, list(wanted.values())), max(baselines)
