"""Small generated files with the names and formats of the real data sets."""

import gzip
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import savemat

from . import data

N_USERS = 120
N_ITEMS = 80


def write_data(folder: Path) -> Path:
    """Fill a new folder with all that the benchmarks read, and return it."""
    rng = np.random.default_rng(0)
    ratings = data.shop(N_USERS, N_ITEMS, 4000).astype(int)
    ratings[["user", "item"]] += 1
    ratings["timestamp"] = 10**9 + np.arange(len(ratings))
    for name in ("MovieLens-100K", "MovieLens-1M", "ml-latest-small"):
        _write_movielens(folder / data.RATINGS[name], ratings)
    split = folder / data.RATINGS["MovieLens-100K"]
    _write(split / "u1.base", ratings.iloc[500:], "\t")
    _write(split / "u1.test", ratings.iloc[:500], "\t")
    tweets = folder / data.RATINGS["MovieTweetings"] / "ratings.dat"
    _write(tweets, ratings.assign(rating=2 * ratings["rating"]), "::")
    _write_jester(folder / data.RATINGS["Jester"], ratings)
    log = data.clicks(10_000, 200)
    log.insert(2, "quantity", 1)
    log.to_csv(folder / data.RETAIL, index=False)
    pairs = log[["user", "item"]].drop_duplicates().to_numpy()
    np.savez(folder / data.GOWALLA, train=pairs[:-500], test=pairs[-500:])

    pixels = rng.integers(256, size=(400, 784), dtype=np.uint8)
    (folder / data.MNIST).write_bytes(gzip.compress(bytes(16) + pixels.tobytes()))
    counts = sparse.csc_array(rng.poisson(0.1, (200, 300)).astype(float))
    savemat(folder / data.NEWSGROUPS, {"A": counts})
    _write_image_sets(folder / data.ETH80, rng)
    objects = np.repeat([[1], [2]], 72, axis=0)
    savemat(folder / data.COIL20, {"X": rng.random((144, 36)) ** objects, "Y": objects})
    return folder


def _write(path: Path, table: pd.DataFrame, separator: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(table.to_csv(header=False, index=False).replace(",", separator))


def _write_movielens(folder: Path, ratings: pd.DataFrame) -> None:
    films = [
        (film, f"Film {film} ({1940 + film})", "Comedy" if film % 2 else "Drama")
        for film in range(1, N_ITEMS + 1)
    ]
    _write(folder / "ratings.dat", ratings, "::")
    _write(folder / "movies.dat", pd.DataFrame(films), "::")


def _write_jester(path: Path, ratings: pd.DataFrame) -> None:
    table = ratings.pivot(index="user", columns="item", values="rating")
    table.insert(0, "count", table.count(axis=1))
    with ZipFile(path, "w") as archive:
        archive.writestr("jester.csv", table.fillna(99).to_csv(header=False, index=False))


def _write_image_sets(path: Path, rng: np.random.Generator) -> None:
    """Write 12 views of each of 20 objects. The views of a class share a subspace."""
    labels = np.arange(20) % 2
    bases = rng.normal(size=(2, 10, 36))
    views = rng.normal(size=(20, 12, 10)) @ bases[labels]
    views += 0.1 * rng.normal(size=views.shape)
    np.savez(path, images=views.reshape(20, 12, 6, 6), labels=labels)
