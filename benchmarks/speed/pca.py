"""Principal components against scikit-learn's solvers."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.decomposition import PCA, IncrementalPCA

from skgrass import StochasticPCA

from .. import data
from ..baseline import VARIANCE_GAP, Figure
from ..harness import feed, present
from .jobs import Contender, Job

DENSE = ("covariance_eigh", "arpack", "randomized")


def variance_gap(X: Any, k: int) -> Callable[[Any], float]:
    """Return the function that says what share of the best variance a model misses."""
    X = X.astype(np.float64, copy=False)
    exact = (
        "covariance_eigh" if X.shape[1] <= 2000 and isinstance(X, np.ndarray) else "arpack"
    )

    def captured(model: Any) -> float:
        axes = np.linalg.qr(model.components_[:k].T.astype(np.float64))[0]
        return float((X @ axes).var(axis=0).sum())

    best = captured(PCA(k, svd_solver=exact).fit(X))
    return lambda model: max(1 - captured(model) / best, 1e-16)


def job(title: str, X: Any, k: int, peers: tuple[str, ...], single: bool = False) -> Job:
    """With `single`, our own fit of the same rows as float32 runs too."""
    fits = {"skgrass": partial(StochasticPCA(k, random_state=0).fit, X)}
    if single:
        fits["skgrass, float32"] = partial(
            StochasticPCA(k, random_state=0).fit, X.astype(np.float32)
        )
    for peer in peers:
        fits[f"PCA, {peer}"] = partial(PCA(k, svd_solver=peer, random_state=0).fit, X)
    gap = variance_gap(X, k)
    contenders = {name: Contender(fit, gap) for name, fit in fits.items()}
    return Job(f"{title}, {k} components", "Variance gap", contenders)


def shuffled_mnist(options: Namespace) -> np.ndarray:
    return np.random.default_rng(0).permutation(data.mnist(options.data))


def jobs(options: Namespace) -> Iterator[Job]:
    def shape(n_rows: int, d: int) -> tuple[int, int]:
        return (300, 100) if options.tiny else (n_rows, d)

    if present(options.data / data.NEWSGROUPS):
        for k in (10, 50, 100):
            yield job("20 Newsgroups", data.newsgroups(options.data), k, ("arpack",))
    movielens = options.data / data.RATINGS["MovieLens-1M"]
    if present(movielens):
        pattern = data.split_ratings(movielens).train
        pattern.data[:] = 1
        yield job("Pattern of MovieLens-1M", pattern, 64, ("arpack",))
    yield job("Sparse float32 counts", data.log_counts(*shape(60_000, 2000)), 50, DENSE[:2])
    X = data.decaying(*shape(1000, 20_000))
    yield job("1,000 x 20,000", X, 50, ("full", *DENSE[1:]))
    X = data.decaying(*shape(100_000, 2000))
    yield job("100,000 x 2,000", X, 10, DENSE, single=True)
    X = data.decaying(*shape(500_000, 100))
    yield job("500,000 x 100", X, 10, DENSE[:1])
    if present(options.data / data.MNIST):
        X = shuffled_mnist(options)
        for k in (10, 50, 300):
            yield job("MNIST", X, k, DENSE[:1], single=k == 10)


def streams(options: Namespace) -> Iterator[Job]:
    if present(options.data / data.MNIST):
        X = shuffled_mnist(options)
        gap = variance_gap(X, 10)
        contenders = {
            f"{name}, {size} rows a call": Contender(
                lambda make=make, size=size: feed(make(), X, size), gap
            )
            for size in (200, 1000)
            for name, make in (
                ("skgrass", partial(StochasticPCA, 10, random_state=0)),
                ("IncrementalPCA(10)", partial(IncrementalPCA, 10)),
                ("IncrementalPCA(16)", partial(IncrementalPCA, 16)),  # As many as we carry.
            )
        }
        yield Job("Streaming PCA, MNIST", "Variance gap", contenders)


def figures(options: Namespace) -> Iterator[Figure]:
    def model() -> StochasticPCA:
        return StochasticPCA(10, random_state=0)

    if present(options.data / data.NEWSGROUPS):
        X = data.newsgroups(options.data)
        yield Figure("20 Newsgroups", VARIANCE_GAP, variance_gap(X, 10)(model().fit(X)))
    if present(options.data / data.MNIST):
        X = shuffled_mnist(options)
        gap = variance_gap(X, 10)
        yield Figure("MNIST", VARIANCE_GAP, gap(model().fit(X)))
        for size in (200, 1000):
            streamed = feed(model(), X, size)
            yield Figure(
                f"MNIST, one pass, {size} rows a call", VARIANCE_GAP, gap(streamed)
            )
