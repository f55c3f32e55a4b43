"""Measure the estimators for whole jobs: python -m benchmarks.jobs --data FOLDER.

FOLDER holds `eth80-32x32.npz`, with `images` of shape (80, 41, 32, 32) and `labels`.
"""

import tracemalloc
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import StratifiedKFold, cross_validate
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline

from skgrass import (
    GrassmannKMeans,
    GrassmannNearestCentroid,
    RatingRegressor,
    SubspaceBasis,
)

from .harness import header, present, row, run_parts, timed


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


if __name__ == "__main__":
    run_parts(__doc__, recommend, eth80)
