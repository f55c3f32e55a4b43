"""Principal components against scikit-learn's solvers."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.decomposition import PCA, IncrementalPCA

from skgrass import StochasticPCA

from .. import data
from ..accuracy import feed
from ..harness import present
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


def jobs(folder: Path) -> Iterator[Job]:
    if present(folder / data.NEWSGROUPS):
        for k in (10, 50, 100):
            yield job("20 Newsgroups", data.newsgroups(folder), k, ("arpack",))
    if present(path := folder / data.RATINGS["MovieLens-1M"]):
        pattern = data.split_ratings(path).train
        pattern.data[:] = 1
        yield job("Pattern of MovieLens-1M", pattern, 64, ("arpack",))
    yield job("Sparse float32 counts", data.log_counts(), 50, DENSE[:2])
    yield job("1,000 x 20,000", data.decaying(1000, 20_000), 50, ("full", *DENSE[1:]))
    yield job("100,000 x 2,000", data.decaying(100_000, 2000), 10, DENSE, single=True)
    yield job("500,000 x 100", data.decaying(500_000, 100), 10, DENSE[:1])
    if present(folder / data.MNIST):
        X = np.random.default_rng(0).permutation(data.mnist(folder))
        for k in (10, 50, 300):
            yield job("MNIST", X, k, DENSE[:1], single=k == 10)


def streams(folder: Path) -> Iterator[Job]:
    if present(folder / data.MNIST):
        X = np.random.default_rng(0).permutation(data.mnist(folder))
        gap = variance_gap(X, 10)
        contenders = {
            f"{name}, {size} rows a call": Contender(
                lambda make=make, size=size: feed(make(), X, size), gap
            )
            for size in (200, 1000)
            for name, make in (
                ("skgrass", partial(StochasticPCA, 10, random_state=0)),
                ("IncrementalPCA(16)", partial(IncrementalPCA, 16)),  # As many as we carry.
            )
        }
        yield Job("Streaming PCA, MNIST", "Variance gap", contenders)
