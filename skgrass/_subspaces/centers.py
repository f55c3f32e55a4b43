"""What the classifier and the clusterer share: samples, their means, and distances."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base.estimator import SOLVER_RULES
from .._base.reporting import on_behalf_of
from .._input.arrays import output_dtype
from .._rows import Block
from .distances import distances_between
from .karcher import GrassmannKarcherMean
from .samples import (
    check_subspaces,
    count_deficient,
    in_memory,
    transposed_bases,
    warn_deficient,
)

RULES = {name: SOLVER_RULES[name] for name in ("n_components", "random_state", "n_jobs")}


@contextmanager
def checked_bases(
    estimator: Any, X: Any, *, reset: bool
) -> Iterator[tuple[np.ndarray, type]]:
    """Provide orthonormal (n, d, r) bases of `X`, and the type that results should have.

    Rank-deficient samples give one warning here, and none within the block.
    """
    rank = estimator.n_components if reset else estimator.n_components_
    X = in_memory(X, type(estimator).__name__)
    X, rank = check_subspaces(estimator, X, rank, reset=reset)
    transposed = transposed_bases(Block.whole(np.asarray(X)), rank)
    n_deficient = count_deficient(transposed)
    warn_deficient(n_deficient, rank)
    bases = np.ascontiguousarray(transposed.swapaxes(1, 2))
    # All threads share the warning filters, so they are changed only where they must be.
    if not n_deficient:
        yield bases, output_dtype(X)
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* are rank-deficient", UserWarning)
        yield bases, output_dtype(X)


def karcher_mean(
    estimator: Any,
    bases: np.ndarray,
    rng: np.random.Generator,
    init: Any = "auto",
    may_restart: bool = True,
) -> np.ndarray:
    """Return a basis of the mean of `bases`. Any warning names `estimator`."""
    n_samples, d, rank = bases.shape
    if d == rank:  # Square bases with a column of zeros could be taken for projectors.
        bases = bases.reshape(n_samples, -1)
    # Widely spread samples have a nearly flat loss, and take many cheap epochs.
    mean = GrassmannKarcherMean(
        rank, init=init, max_iter=2000, random_state=rng, n_jobs=estimator.n_jobs
    )
    with on_behalf_of(estimator, own_limit=False):
        return mean._fit(bases, None, may_restart).mean_


def distances_to(estimator: Any, X: Any, centers: np.ndarray) -> tuple[np.ndarray, type]:
    """Return the distance of each new sample to each centre, and the type for results."""
    with checked_bases(estimator, X, reset=False) as (bases, dtype):
        return distances_between(bases, centers), dtype
