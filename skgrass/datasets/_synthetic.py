"""Generators for the three synthetic problems: PCA, completion and the Karcher mean."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils import check_random_state, check_scalar

Seed = int | np.random.RandomState | np.random.Generator | None


def make_pca_data(
    n_samples: int = 10000,
    n_features: int = 20,
    *,
    rank: int | None = None,
    condition_number: float = 1.0,
    noise: float = 0.0,
    random_state: Seed = None,
) -> np.ndarray:
    """Draw zero-mean Gaussian rows with a given spectrum along random axes.

    The defaults give independent standard normal entries, at the size of the paper's
    PCA experiment.

    Parameters
    ----------
    n_samples : int, default=10000
        Number of rows.
    n_features : int, default=20
        Number of columns.
    rank : int, default=None
        Number of axes that carry signal. None means `n_features`.
    condition_number : float, default=1.0
        The standard deviations along those axes are log-spaced from 1 down to
        ``1 / condition_number``.
    noise : float, default=0.0
        Standard deviation of the Gaussian noise added to every entry.
    random_state : int, RandomState or Generator, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The data.

    Examples
    --------
    >>> from skgrass.datasets import make_pca_data
    >>> make_pca_data(200, 8, rank=3, condition_number=10, random_state=0).shape
    (200, 8)
    """
    rank = n_features if rank is None else rank
    _check_sizes(n_samples, n_features, rank)
    _check_finite(condition_number, "condition_number", minimum=1)
    _check_finite(noise, "noise", minimum=0)
    rng = _generator(random_state)

    axes = _uniform_bases(rng, (n_features, rank))
    scales = np.geomspace(1, 1 / condition_number, rank)
    X = rng.standard_normal((n_samples, rank)) @ (axes * scales).T
    if noise:
        X += rng.normal(scale=noise, size=X.shape)
    return X


def make_low_rank_ratings(
    n_samples: int = 5000,
    n_features: int = 500,
    *,
    rank: int = 5,
    oversampling: float = 5,
    condition_number: float = 5,
    noise: float = 0.0,
    n_test: int | None = None,
    random_state: Seed = None,
) -> tuple[csr_array, csr_array]:
    """Sample disjoint training and test cells of a random low-rank matrix.

    Cells are drawn uniformly without replacement. The dense matrix is never built.
    The defaults are the paper's synthetic completion problem.

    Parameters
    ----------
    n_samples : int, default=5000
        Number of rows, N.
    n_features : int, default=500
        Number of columns, d.
    rank : int, default=5
        Rank of the matrix, r.
    oversampling : float, default=5
        Training cells per degree of freedom: there are
        ``round(oversampling * (N + d - r) * r)`` of them.
    condition_number : float, default=5
        The singular values are log-spaced from 1000 down to ``1000 / condition_number``.
    noise : float, default=0.0
        Standard deviation of the Gaussian noise added to training and test cells.
    n_test : int, default=None
        Number of test cells. None means as many as there are training cells, or all
        the remaining cells if those are fewer.
    random_state : int, RandomState or Generator, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    X_train, X_test : csr_array of shape (n_samples, n_features)
        The stored entries are the observed cells.

    Examples
    --------
    >>> from skgrass.datasets import make_low_rank_ratings
    >>> X_train, X_test = make_low_rank_ratings(100, 40, rank=2, n_test=50, random_state=0)
    >>> X_train.shape, X_train.nnz, X_test.nnz
    ((100, 40), 1380, 50)
    """
    _check_sizes(n_samples, n_features, rank)
    _check_rank(rank, n_samples, "n_samples")
    _check_finite(oversampling, "oversampling", minimum=0)
    _check_finite(condition_number, "condition_number", minimum=1)
    _check_finite(noise, "noise", minimum=0)
    shape = int(n_samples), int(n_features)
    n_cells = math.prod(shape)
    n_train = round(oversampling * (sum(shape) - int(rank)) * int(rank))
    if not 1 <= n_train <= n_cells:
        raise ValueError(
            f"oversampling={oversampling} asks for {n_train} training cells, but a matrix "
            f"of shape {shape} allows 1 to {n_cells}. Change oversampling, rank or shape."
        )
    if n_test is None:
        n_test = min(n_train, n_cells - n_train)
    check_scalar(n_test, "n_test", Integral, min_val=0, max_val=n_cells - n_train)
    rng = _generator(random_state)

    singular_values = np.geomspace(1000, 1000 / condition_number, rank)
    left = _uniform_bases(rng, (n_samples, rank)) * singular_values
    right = _uniform_bases(rng, (n_features, rank))
    cells = rng.choice(n_cells, n_train + n_test, replace=False)
    # Most of scikit-learn accepts 32-bit sparse indices only.
    index_dtype = np.int32 if max(*shape, len(cells)) < 2**31 else np.int64
    rows, cols = np.array(np.divmod(cells, n_features), dtype=index_dtype)
    values = rng.normal(scale=noise, size=len(cells))
    for k in range(rank):
        values += left[rows, k] * right[cols, k]
    X_train, X_test = (
        csr_array((values[part], (rows[part], cols[part])), shape=shape)
        for part in (slice(n_train), slice(n_train, None))
    )
    return X_train, X_test


def make_subspaces(
    n_samples: int = 1000,
    n_features: int = 300,
    *,
    rank: int = 5,
    spread: float | None = None,
    return_center: bool = False,
    random_state: Seed = None,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Draw random subspaces, uniformly or clustered about a centre.

    The defaults are the paper's Karcher mean problem.

    Parameters
    ----------
    n_samples : int, default=1000
        Number of subspaces.
    n_features : int, default=300
        Dimension of the ambient space.
    rank : int, default=5
        Dimension of each subspace.
    spread : float, default=None
        None draws uniformly. Otherwise each sample ends a geodesic from a random centre
        along an isotropic Gaussian tangent vector, and `spread` is the root mean square
        of their lengths in radians. A length is the geodesic distance to the centre
        while no principal angle passes pi / 2.
    return_center : bool, default=False
        Also return the centre. Needs a `spread`.
    random_state : int, RandomState or Generator, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features, rank)
        An orthonormal basis of each subspace, chosen at random among its bases.
    center : ndarray of shape (n_features, rank)
        An orthonormal basis of the centre. Only with ``return_center=True``.

    Examples
    --------
    >>> from skgrass.datasets import make_subspaces
    >>> make_subspaces(50, 12, rank=3, spread=0.3, random_state=0).shape
    (50, 12, 3)
    """
    _check_sizes(n_samples, n_features, rank)
    rng = _generator(random_state)
    shape = (n_samples, n_features, rank)
    if spread is None:
        if return_center:
            raise ValueError(
                "return_center=True needs a spread: with spread=None the subspaces are "
                "uniform and have no centre."
            )
        return _uniform_bases(rng, shape)
    _check_finite(spread, "spread", minimum=0)
    if rank == n_features:
        raise ValueError(
            f"rank={rank} equals n_features, so there is one subspace only and it cannot "
            f"have spread={spread}. Lower rank."
        )

    center = _uniform_bases(rng, shape[1:])
    tangent = rng.normal(scale=spread / math.sqrt((n_features - rank) * rank), size=shape)
    tangent -= center @ (center.T @ tangent)
    directions, angles, Vt = np.linalg.svd(tangent, full_matrices=False)
    angles = angles[:, np.newaxis, :]
    X = center @ Vt.transpose(0, 2, 1) * np.cos(angles) + directions * np.sin(angles)
    # Mix the columns, so that no basis gives away its alignment with the centre.
    X = X @ _uniform_bases(rng, (n_samples, rank, rank))
    return (X, center) if return_center else X


def _uniform_bases(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    Q, R = np.linalg.qr(rng.standard_normal(shape))
    # LAPACK's sign convention would bias the bases, though not their spans.
    return Q * np.copysign(1, np.diagonal(R, axis1=-2, axis2=-1))[..., np.newaxis, :]


def _generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.Generator):
        return random_state
    # Seeding through a RandomState also keeps the data independent of a starting point
    # that an estimator draws from the same integer seed.
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))


def _check_sizes(n_samples: int, n_features: int, rank: int) -> None:
    check_scalar(n_samples, "n_samples", Integral, min_val=1)
    check_scalar(n_features, "n_features", Integral, min_val=1)
    check_scalar(rank, "rank", Integral, min_val=1)
    _check_rank(rank, n_features, "n_features")


def _check_rank(rank: int, limit: int, name: str) -> None:
    if rank > limit:
        raise ValueError(f"rank={rank} exceeds {name}={limit}. Use rank <= {limit}.")


def _check_finite(value: Any, name: str, *, minimum: float) -> None:
    check_scalar(value, name, Real, min_val=minimum)
    if not math.isfinite(value):
        raise ValueError(f"{name} == {value}, must be finite.")
