"""The Karcher mean against pymanopt, and against a plain NumPy loop."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import numpy as np

from skgrass import GrassmannKarcherMean
from skgrass.datasets import make_subspaces

from .jobs import Contender, Job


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


def fixed_point(X: np.ndarray) -> np.ndarray:
    """Step along the mean log map until it vanishes: what one would write by hand."""
    U = X[0]
    for _ in range(1000):
        pull = mean_log(U, X)
        if np.linalg.norm(pull) < 1e-6:
            break
        left, angles, right = np.linalg.svd(pull, full_matrices=False)
        U = (U @ right.T * np.cos(angles) + left * np.sin(angles)) @ right
    return U


def jobs(options: Namespace) -> Iterator[Job]:
    shape = (20, 15) if options.tiny else (1000, 300)
    for title, spread in (("Karcher mean, cluster", 0.5), ("Karcher mean, uniform", None)):
        X = make_subspaces(*shape, rank=5, spread=spread, random_state=0)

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
            "skgrass, solver='rsvrg'": Contender(partial(ours, "rsvrg"), norm),
            "NumPy fixed point": Contender(partial(fixed_point, X), norm),
            "pymanopt, conjugate gradients": Contender(
                partial(conjugate_gradients, X), norm
            ),
        }
        yield Job(title, "Gradient norm", contenders)
