"""What the classifier and the clusterer share: samples, their means, and distances."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._blocks import Block
from ..._core.for_jobs import (
    SOLVER_RULES,
    count_deficient,
    on_behalf_of,
    transposed_bases,
)
from ..._core.karcher import GrassmannKarcherMean
from ..._input.arrays import output_dtype
from ..._input.subspaces import check_subspaces, in_memory, warn_deficient
from .distances import between

RULES = {name: SOLVER_RULES[name] for name in ("n_components", "random_state", "n_jobs")}


@contextmanager
def samples(estimator: Any, X: Any, *, reset: bool) -> Iterator[tuple[np.ndarray, type]]:
    """Provide orthonormal (n, d, r) bases of `X`, and the type that results should have.

    Rank-deficient samples give one warning here, and none within the block.
    """
    rank = estimator.n_components if reset else estimator.n_components_
    X = in_memory(X, type(estimator).__name__)
    X, rank = check_subspaces(estimator, X, rank, reset=reset)
    if reset:
        estimator.n_components_ = rank
    transposed = transposed_bases(Block.whole(np.asarray(X)), rank)
    deficient = count_deficient(transposed)
    warn_deficient(deficient, rank)
    provided = np.ascontiguousarray(transposed.swapaxes(1, 2)), output_dtype(X)
    if not deficient:  # The filters belong to all threads, so leave them be if possible.
        yield provided
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* are rank-deficient", UserWarning)
        yield provided


def karcher_mean(
    estimator: Any, bases: np.ndarray, rng: np.random.Generator, init: Any = "auto"
) -> np.ndarray:
    n_samples, d, rank = bases.shape
    # Widely spread samples have a nearly flat loss, and take many cheap epochs.
    mean = GrassmannKarcherMean(
        rank, init=init, max_iter=2000, random_state=rng, n_jobs=estimator.n_jobs
    )
    # Square bases with a column of zeros could be taken for projectors, unless flattened.
    with on_behalf_of(estimator, own_limit=False):
        return mean.fit(bases.reshape(n_samples, -1) if d == rank else bases).mean_


def distances_to(estimator: Any, X: Any, centers: np.ndarray) -> tuple[np.ndarray, type]:
    """Return the distance of each new sample to each centre, and the type for results."""
    with samples(estimator, X, reset=False) as (bases, dtype):
        return between(bases, centers), dtype
