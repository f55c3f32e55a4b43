"""Measure the estimators for whole jobs: python -m benchmarks.jobs --data FOLDER.

FOLDER holds `ml-100k/`, `ml-1m/`, `ml-latest-small/` and `eth80-32x32.npz` (`images` of
shape (80, 41, 32, 32), and `labels`). A part whose file is absent says so and is skipped.
"""

import argparse
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import KFold, StratifiedKFold, cross_validate
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline

from skgrass import (
    GrassmannKMeans,
    GrassmannNearestCentroid,
    RatingRegressor,
    SubspaceBasis,
)
from skgrass.datasets import load_movielens

from .harness import header, present, row, timed

FOLDS = KFold(5, shuffle=True, random_state=0)


def releases(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for name in ("ml-100k", "ml-1m", "ml-latest-small"):
        if present(folder / name):
            table = load_movielens(folder / name).ratings
            yield name, table[["user", "item"]].to_numpy(), table["rating"].to_numpy()


def ratings(folder: Path) -> None:
    header("Ratings, 5 folds", "Data", "RMSE", "In the 90% interval", "Fit, s")
    for name, X, y in releases(folder):
        RatingRegressor(random_state=0).fit(X[:20_000], y[:20_000])  # Compile.
        results = []
        for train, test in FOLDS.split(X):
            model, seconds = timed(RatingRegressor(random_state=0).fit, X[train], y[train])
            predicted, std = model.predict(X[test], return_std=True)
            errors = np.abs(predicted - y[test])
            results.append(
                [np.mean(errors**2) ** 0.5, np.mean(errors < 1.645 * std), seconds]
            )
        rmse, covered, seconds = np.mean(results, axis=0)
        row(name, f"{rmse:.4f}", f"{covered:.1%}", f"{seconds:.2f}")


def lists(folder: Path) -> None:
    columns = "Ranking", "At most 5 ratings", "Held out and 4 or more", "Held-out rating"
    header("Top 10 of every user, first fold", "Data", *columns, "Distinct items")
    for name, X, y in releases(folder):
        train, test = next(FOLDS.split(X))
        model = RatingRegressor(random_state=0).fit(X[train], y[train])
        users, items = model.user_ids_, model.item_ids_
        held = dict(zip(map(tuple, X[test].tolist()), y[test], strict=True))
        # Unlimited caution ranks by the number of ratings alone.
        for label, caution in (("caution=0", 0), ("default", 2), ("most rated", 1e9)):
            listed = np.stack(model.recommend(users, caution=caution)[0])
            pairs = zip(np.repeat(users, 10).tolist(), listed.ravel().tolist(), strict=True)
            later = np.array([held.get(pair, np.nan) for pair in pairs])
            rare = model.item_counts_[np.searchsorted(items, listed)] <= 5
            shares = f"{rare.mean():.2%}", f"{np.mean(later >= 4):.1%}"
            row(name, label, *shares, f"{np.nanmean(later):.2f}", len(np.unique(listed)))


def recommend(_folder: Path) -> None:
    n_users, n_items, each = 150_000, 5_000, 20
    rng = np.random.default_rng(0)
    users = np.repeat(np.arange(n_users), each)
    items = np.concatenate(
        [rng.choice(n_items, each, replace=False) for _ in range(n_users)]
    )
    tastes, traits = rng.normal(size=(n_users, 5)), rng.normal(size=(n_items, 5))
    y = np.einsum("nk,nk->n", tastes[users], traits[items]) + rng.normal(size=len(users))
    X = np.column_stack([users, items])
    model, fit_seconds = timed(RatingRegressor(random_state=0).fit, X, y)
    one = np.median([timed(model.recommend, user)[1] for user in range(21)])
    _, seconds = timed(model.recommend, model.user_ids_)
    tracemalloc.start()  # Tracing is slow, so it has a run of its own.
    result = model.recommend(model.user_ids_)
    kept, peak = np.array(tracemalloc.get_traced_memory()) / 2**20
    tracemalloc.stop()
    title = f"Top 10 for {len(result[0]):,} users, {n_items:,} items, {len(y):,} ratings"
    header(title, "Fit, s", "All users, s", "One user, ms", "Peak, MiB", "Result, MiB")
    row(
        f"{fit_seconds:.1f}", f"{seconds:.1f}", f"{one * 1e3:.1f}", round(peak), round(kept)
    )


def eth80(folder: Path) -> None:
    if not present(folder / "eth80-32x32.npz"):
        return
    with np.load(folder / "eth80-32x32.npz") as file:
        sets, labels = file["images"], file["labels"]
    means = sets.mean(axis=1).reshape(len(sets), -1)
    ours = make_pipeline(SubspaceBasis(10), GrassmannNearestCentroid(random_state=0))
    ours.fit(sets[::4], labels[::4])  # Compile.
    columns = "In file order", "Mean of 5 shuffles", "Worst shuffle", "Fit, s"
    header("ETH-80, accuracy over 5 stratified folds", "Classifier", *columns)
    for name, model, X in (
        ("Nearest Karcher mean, rank 10", ours, sets),
        ("NearestCentroid on mean images", NearestCentroid(), means),
    ):
        splits = [StratifiedKFold(5, shuffle=True, random_state=seed) for seed in range(5)]
        runs = [cross_validate(model, X, labels, cv=folds) for folds in (5, *splits)]
        ordered, *scores = [run["test_score"].mean() for run in runs]
        seconds = np.mean([run["fit_time"] for run in runs])
        cells = [f"{score:.3f}" for score in (ordered, np.mean(scores), min(scores))]
        row(name, *cells, f"{seconds:.2f}")

    header("ETH-80, 8 clusters, 5 seeds", "Clusterer", "Adjusted Rand index", "Fit, s")
    for name, kind, X in (
        (
            "GrassmannKMeans, rank 10",
            GrassmannKMeans,
            SubspaceBasis(10).fit_transform(sets),
        ),
        ("KMeans on mean images", KMeans, means),
    ):
        runs = [timed(kind(8, random_state=seed).fit_predict, X) for seed in range(5)]
        index = np.mean([adjusted_rand_score(labels, found) for found, _ in runs])
        row(name, f"{index:.2f}", f"{np.mean([seconds for _, seconds in runs]):.2f}")


PARTS = {part.__name__: part for part in (ratings, lists, recommend, eth80)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"--data {arguments.data} is not a folder.")
    for name in arguments.only:
        PARTS[name](arguments.data)


if __name__ == "__main__":
    main()
