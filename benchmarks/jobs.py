"""Measure the estimators for whole jobs: lists for many users, and sets of images.

The data folder holds `eth80-32x32.npz`, with `labels` and `images` of shape
(80, 41, 32, 32), and `COIL20.mat`, with images `X` and labels `Y`.
"""

import tracemalloc
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import StratifiedKFold, cross_val_score, cross_validate
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import Pipeline, make_pipeline

from skgrass import (
    GrassmannKMeans,
    GrassmannNearestCentroid,
    RatingRegressor,
    SubspaceBasis,
)

from . import data
from .baseline import ACCURACY, RAND_INDEX, Figure
from .harness import header, present, row, timed

RANK = 10


def recommend(options: Namespace) -> None:
    n_users, n_items = (300, 100) if options.tiny else (150_000, 5_000)
    each = 20
    rng = np.random.default_rng(0)
    users = np.repeat(np.arange(n_users), each)
    items = np.concatenate(
        [rng.choice(n_items, each, replace=False) for _ in range(n_users)]
    )
    tastes = rng.normal(size=(n_users, 5))
    traits = rng.normal(size=(n_items, 5))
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


def classifier(rank: int = RANK) -> Pipeline:
    return make_pipeline(SubspaceBasis(rank), GrassmannNearestCentroid(random_state=0))


def classify(
    model: Any, X: np.ndarray, labels: np.ndarray
) -> tuple[dict[str, float], float]:
    """Return the accuracies over five stratified folds, and the seconds of a fit."""
    splits = [StratifiedKFold(5, shuffle=True, random_state=seed) for seed in range(5)]
    runs = [cross_validate(model, X, labels, cv=folds) for folds in (5, *splits)]
    ordered, *shuffled = [run["test_score"].mean() for run in runs]
    scores = {
        "in file order": ordered,
        "mean of 5 shuffles": np.mean(shuffled),
        "worst shuffle": np.min(shuffled),
    }
    return scores, np.mean([run["fit_time"] for run in runs])


def cluster(kind: type, X: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    """Return the adjusted Rand index and the seconds, as means over five seeds."""
    n_clusters = len(np.unique(labels))
    runs = [timed(kind(n_clusters, random_state=seed).fit_predict, X) for seed in range(5)]
    index = np.mean([adjusted_rand_score(labels, found) for found, _ in runs])
    return index, np.mean([seconds for _, seconds in runs])


def eth80(options: Namespace) -> None:
    if not present(options.data / data.ETH80):
        return
    sets, labels = data.eth80(options.data)
    means = sets.mean(axis=1).reshape(len(sets), -1)
    classifier().fit(sets, labels)  # Compile.
    columns = "In file order", "Mean of 5 shuffles", "Worst shuffle", "Fit, s"
    header("ETH-80, accuracy over 5 stratified folds", "Classifier", *columns)
    for name, model, X in (
        (f"Nearest Karcher mean, rank {RANK}", classifier(), sets),
        ("NearestCentroid on mean images", NearestCentroid(), means),
    ):
        scores, seconds = classify(model, X, labels)
        row(name, *(f"{score:.3f}" for score in scores.values()), f"{seconds:.2f}")

    header("ETH-80, 8 clusters, 5 seeds", "Clusterer", "Adjusted Rand index", "Fit, s")
    bases = SubspaceBasis(RANK).fit_transform(sets)
    for name, kind, X in (
        (f"GrassmannKMeans, rank {RANK}", GrassmannKMeans, bases),
        ("KMeans on mean images", KMeans, means),
    ):
        index, seconds = cluster(kind, X, labels)
        row(name, f"{index:.2f}", f"{seconds:.2f}")


def coil20(options: Namespace) -> None:
    """Classify small sets of views, each time holding out one set of every object."""
    if not present(options.data / data.COIL20):
        return
    views, objects = data.coil20(options.data)
    ranks = 1, 3, 6
    columns = *(f"Rank {rank}" for rank in ranks), "NearestCentroid on mean images"
    header("COIL-20, accuracy on sets of nine views", "The views of a set", *columns)
    labels = np.repeat(objects, 8)
    folds = StratifiedKFold(8)
    in_eights = views.reshape(len(views), 9, 8, -1).swapaxes(1, 2)
    for name, ordered in ("Neighbouring", views), ("From all sides", in_eights):
        sets = ordered.reshape(len(labels), 9, -1)
        contenders = [(classifier(rank), sets) for rank in ranks]
        contenders.append((NearestCentroid(), sets.mean(axis=1)))
        scores = [cross_val_score(model, X, labels, cv=folds) for model, X in contenders]
        row(name, *(f"{score.mean():.2f}" for score in scores))


PARTS = {"recommend": recommend, "eth80": eth80, "coil20": coil20}


def figures(options: Namespace) -> Iterator[Figure]:
    if not present(options.data / data.ETH80):
        return
    sets, labels = data.eth80(options.data)
    scores, _ = classify(classifier(), sets, labels)
    for folds, score in scores.items():
        yield Figure(f"ETH-80, {folds}", ACCURACY, score)
    index, _ = cluster(GrassmannKMeans, SubspaceBasis(RANK).fit_transform(sets), labels)
    yield Figure("ETH-80, clusters", RAND_INDEX, index)
