"""The real data sets, read from a folder that the user supplies."""

import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import loadmat
from sklearn.feature_extraction.text import TfidfTransformer

from skgrass.datasets import load_jester, load_movielens

from .harness import present
from .splits import Split, split_table

RATINGS = {
    "MovieLens-100K": "ml-100k",
    "MovieLens-1M": "ml-1m",
    "ml-latest-small": "ml-latest-small",
    "Jester": "jester-data-1.zip",
    "MovieTweetings": "movietweetings-100k",
}
NETFLIX = 480_000, 17_770, 1.02e8  # the users, items and ratings of the Netflix Prize
TINY_RATINGS = 400, 200, 1e4
EXACT_RANK = 5
MNIST = "t10k-images-idx3-ubyte.gz"
NEWSGROUPS = "20newsgroups.mat"
RETAIL = "online-retail.csv.gz"
GOWALLA = "gowalla.npz"
ETH80 = "eth80-32x32.npz"
COIL20 = "COIL20.mat"


def table(path: Path) -> pd.DataFrame:
    """Return the columns `user`, `item`, `rating` and any `timestamp`, in file order."""
    if "movietweetings" in path.name:  # Its ratings run to 10, so it is no MovieLens file.
        names = ["user", "item", "rating", "timestamp"]
        return pd.read_csv(path / "ratings.dat", sep="::", names=names, engine="python")
    return (load_jester if "jester" in path.name else load_movielens)(path).ratings


def tables(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, file in RATINGS.items():
        if present(folder / file):
            yield name, table(folder / file)


def purchases(folder: Path) -> pd.DataFrame:
    """Return the order lines of Online Retail, without the returns."""
    names = ["user", "item", "quantity", "timestamp"]
    lines = pd.read_csv(folder / RETAIL, names=names, header=0, dtype={"item": str})
    return lines[lines["quantity"] > 0]


def split_ratings(path: Path) -> Split:
    return split_table(table(path))


def mnist(folder: Path) -> np.ndarray:
    pixels = np.frombuffer(
        gzip.decompress((folder / MNIST).read_bytes()), np.uint8, offset=16
    )
    return pixels.reshape(-1, 784).astype(np.float64)


def newsgroups(folder: Path) -> Any:
    return TfidfTransformer().fit_transform(
        sparse.csr_array(loadmat(folder / NEWSGROUPS)["A"])
    )


def eth80(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the sets of images, and their labels."""
    with np.load(folder / ETH80) as file:
        return file["images"], file["labels"]


def coil20(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return each object's 72 views in the order of its turn, and the objects' labels."""
    file = loadmat(folder / COIL20)
    return file["X"].reshape(-1, 72, file["X"].shape[1]), file["Y"][::72, 0]


def decaying(n_rows: int, d: int) -> np.ndarray:
    """Return Gaussian rows whose k-th column has variance 1/k."""
    X = np.random.default_rng(0).standard_normal((n_rows, d))
    X /= np.sqrt(np.arange(1, d + 1))
    return X


def log_counts(n_rows: int, d: int) -> sparse.csr_array:
    """Return float32 logs of counts, as from single cells that mix 30 programmes."""
    rng = np.random.default_rng(0)
    parts = []
    programmes = rng.gamma(0.3, size=(30, d)) * rng.lognormal(size=d)
    for start in range(0, n_rows, 5000):
        size = min(5000, n_rows - start)
        rates = rng.dirichlet(np.full(30, 0.1), size) @ programmes
        rates *= rng.lognormal(sigma=0.4, size=(size, 1))
        counts = rng.poisson(rates * (0.14 / rates.mean()))  # About a tenth are not 0.
        parts.append(sparse.csr_array(np.log1p(counts).astype(np.float32)))
    return sparse.vstack(parts, "csr")


def skewed_ratings(n_rows: int, d: int, count: float, rank: int = 10) -> Split:
    """Return about `count` noisy float32 ratings, with busy users and popular items."""
    rng = np.random.default_rng(0)
    W = rng.standard_normal((d, rank)).astype(np.float32) / np.float32(rank**0.5)
    popularity = rng.permutation(1 / (np.arange(d) + d / 50))
    busy = np.minimum(rng.lognormal(size=n_rows), 20)
    busy *= count / busy.sum()
    # A user takes one item from each of their equal slices of the total popularity.
    ladder = np.searchsorted(
        np.cumsum(popularity), np.linspace(0, popularity.sum(), 64 * d, False)
    )
    parts = []
    held = []
    for start in range(0, n_rows, 5000):
        lengths = np.ceil(busy[start : start + 5000]).astype(int)
        rows = np.repeat(np.arange(len(lengths)), lengths)
        place = (
            np.arange(len(rows))
            - (np.cumsum(lengths) - lengths)[rows]
            + rng.random(len(rows))
        )
        cols = ladder[(place / lengths[rows] * len(ladder)).astype(int)]
        fresh = np.r_[True, (np.diff(cols) > 0) | (np.diff(rows) > 0)]
        rows = rows[fresh].astype(np.int32)
        cols = cols[fresh].astype(np.int32)
        A = rng.standard_normal((len(lengths), rank), np.float32)
        values = np.einsum("nk,nk->n", A[rows], W[cols])
        values += 3.5 + 0.5 * rng.standard_normal(len(rows), np.float32)
        test = rng.random(len(rows)) < 0.002
        cells = values[~test], (rows[~test], cols[~test])
        parts.append(sparse.csr_array(cells, shape=(len(lengths), d)))
        held.append((start + rows[test], cols[test], values[test]))
    return Split(sparse.vstack(parts, "csr"), *map(np.concatenate, zip(*held, strict=True)))


def exact(n_rows: int, d: int, oversampling: float) -> Split:
    """Return the paper's kind of problem: exact, random cells of a Gaussian product.

    `oversampling` counts the cells for each degree of freedom. The test cells lie in rows
    that have enough others to determine them.
    """
    rng = np.random.default_rng(0)
    A = rng.normal(size=(n_rows, EXACT_RANK))
    W = rng.normal(size=(d, EXACT_RANK))
    count = int(oversampling * EXACT_RANK * (n_rows + d - EXACT_RANK))
    rows, cols = np.divmod(rng.choice(n_rows * d, count + count // 50, replace=False), d)
    values = np.einsum("nk,nk->n", A[rows], W[cols])
    train = sparse.csr_array((values[:count], (rows[:count], cols[:count])), (n_rows, d))
    held = np.flatnonzero(np.diff(train.indptr)[rows[count:]] > EXACT_RANK + 1) + count
    return Split(train, rows[held], cols[held], values[held])


def shop(n_users: int, n_items: int, count: int = 2_000_000) -> pd.DataFrame:
    """Return ratings of one to five stars, of Zipf items by log-normal users.

    Behind them are offsets, six tastes of falling weight, and noise of 0.7 stars.
    """
    rng = np.random.default_rng(0)
    shares = rng.lognormal(size=n_users), rng.permutation(1 / (10 + np.arange(n_items)))
    users, items = (rng.choice(len(p), count * 5 // 4, p=p / p.sum()) for p in shares)
    first = np.sort(np.unique(users * n_items + items, return_index=True)[1])[:count]
    users = users[first]
    items = items[first]
    A = rng.normal(size=(n_users, 7))
    W = rng.normal(size=(n_items, 7))
    A[:, :6] *= 0.45 * 0.75 ** np.arange(6)
    stars = 3.6 + 0.35 * A[users, 6] + 0.4 * W[items, 6] + 0.7 * rng.normal(size=len(users))
    stars += np.einsum("nk,nk->n", A[users, :6], W[items, :6])
    return pd.DataFrame({"user": users, "item": items, "rating": stars.round().clip(1, 5)})


def clicks(n_events: int, n_items: int) -> pd.DataFrame:
    """Return a timed log, in which each user favours one of 100 niches of Zipf items.

    A user has 50 events on average, but user 0 has picked every item.
    """
    rng = np.random.default_rng(0)
    shares = rng.lognormal(size=n_events // 50), 1 / (10 + np.arange(n_items // 100))
    users, places = (rng.choice(len(p), n_events, p=p / p.sum()) for p in shares)
    strays = rng.random(n_events) < 0.3
    items = 100 * places + np.where(strays, rng.integers(100, size=n_events), users % 100)
    users[:n_items] = 0
    items[:n_items] = np.arange(n_items)
    times = 10**9 + rng.integers(10**8, size=n_events)
    return pd.DataFrame({"user": users, "item": items, "timestamp": times})
