"""Principal components against scikit-learn, and the Karcher mean against pymanopt."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA, IncrementalPCA

from skgrass import GrassmannKarcherMean, StochasticPCA
from skgrass.datasets import make_subspaces

from .. import data
from ..accuracy import feed
from ..harness import present
from .jobs import Contender, Job


def variance_gap(X: Any) -> Any:
    """Return the function that says what share of the best variance a model misses."""
    best = PCA(10, svd_solver="arpack" if sparse.issparse(X) else "covariance_eigh").fit(X)

    def captured(model: Any) -> float:
        return float((X @ model.components_.T).var(axis=0).sum())

    return lambda model: max(1 - captured(model) / captured(best), 1e-16)


def pca_job(title: str, X: Any, peers: tuple[str, ...]) -> Job:
    models = {
        "skgrass": StochasticPCA(10, random_state=0),
        "skgrass, solver='rsd'": StochasticPCA(10, solver="rsd", random_state=0),
        **{f"PCA, {peer}": PCA(10, svd_solver=peer, random_state=0) for peer in peers},
    }
    gap = variance_gap(X)
    contenders = {
        name: Contender(partial(model.fit, X), gap) for name, model in models.items()
    }
    return Job(title, "Variance gap", contenders)


def pca_jobs(folder: Path) -> Iterator[Job]:
    dense = ("covariance_eigh", "arpack", "randomized")
    yield pca_job("PCA, 100,000 x 2,000", data.decaying(100_000, 2000), dense)
    if present(folder / data.NEWSGROUPS):
        yield pca_job("PCA, 20 Newsgroups", data.newsgroups(folder), ("arpack",))
    if present(folder / data.MNIST):
        X = np.random.default_rng(0).permutation(data.mnist(folder))
        yield pca_job("PCA, MNIST", X, dense)
        gap = variance_gap(X)
        contenders = {
            f"{name}, {size} rows a call": Contender(
                lambda make=make, size=size: feed(make(10), X, size), gap
            )
            for size in (200, 1000)
            for name, make in (
                ("skgrass", partial(StochasticPCA, random_state=0)),
                ("IncrementalPCA", IncrementalPCA),
            )
        }
        yield Job("Streaming PCA, MNIST", "Variance gap", contenders)


def mean_log(U: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Return minus the Karcher gradient, in batched NumPy."""
    P, cosines, Rt = np.linalg.svd(U.T @ X)
    ratios = 1 / np.sinc(np.arccos(np.minimum(cosines, 1)) / np.pi)
    pull = (X @ ((Rt.swapaxes(1, 2) * ratios[:, None]) @ P.swapaxes(1, 2))).mean(axis=0)
    return pull - U @ (U.T @ pull)


def conjugate_gradients(X: np.ndarray) -> np.ndarray:
    """Run pymanopt on a batched cost and gradient, which beat a loop over its own log."""
    import pymanopt

    manifold = pymanopt.manifolds.Grassmann(*X.shape[1:])

    @pymanopt.function.numpy(manifold)
    def cost(U: np.ndarray) -> float:
        cosines = np.linalg.svd(U.T @ X, compute_uv=False)
        return np.square(np.arccos(np.minimum(cosines, 1))).sum() / len(X) / 2

    gradient = pymanopt.function.numpy(manifold)(lambda U: -mean_log(U, X))
    problem = pymanopt.Problem(manifold, cost, riemannian_gradient=gradient)
    optimizer = pymanopt.optimizers.ConjugateGradient(min_gradient_norm=1e-6, verbosity=0)
    return optimizer.run(problem, initial_point=X[0]).point


def karcher_jobs(folder: Path) -> Iterator[Job]:
    for title, spread in (("Karcher mean, cluster", 0.5), ("Karcher mean, uniform", None)):
        X = make_subspaces(1000, 300, rank=5, spread=spread, random_state=0)

        def norm(U: np.ndarray, X: np.ndarray = X) -> float:
            return float(np.linalg.norm(mean_log(U, X)))

        def ours(solver: str, X: np.ndarray = X) -> np.ndarray:
            return (
                GrassmannKarcherMean(solver=solver, max_iter=1000, random_state=0)
                .fit(X)
                .mean_
            )

        contenders = {
            "skgrass": Contender(partial(ours, "auto"), norm),
            "skgrass, solver='rsd'": Contender(partial(ours, "rsd"), norm),
            "pymanopt, conjugate gradients": Contender(
                partial(conjugate_gradients, X), norm
            ),
        }
        yield Job(title, "Gradient norm", contenders)
