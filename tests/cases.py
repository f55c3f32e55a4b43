"""Small data with a known answer for each core estimator, and ways to compare fits."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import subspace_angles

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass._completion.bayes.start import restart
from skgrass._completion.data import read_observed
from skgrass._rows.threads import Threads

SOLVERS = ("rsvrg", "rsgd", "rsd", "grouse")
N = 120
D = 30
RANK = 2
TRUTH = np.linalg.qr(np.random.default_rng(1234).normal(size=(D, RANK)))[0]

unconverged = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def full_rows(n=N, seed=1, noise=0.05):
    """Rows near `TRUTH`, about an offset that lies within it."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(n, RANK)) * [4.0, 2.5] + 1
    return scores @ TRUTH.T + noise * rng.normal(size=(n, D))


def with_features_of(X, objective):
    """Give a fitted objective back the features of the pattern, which its loss needs."""
    if getattr(objective, "pattern", None) is None:
        return objective
    restarted = restart(objective, read_observed(X, None, False, False, Threads()))
    return replace(objective, features=restarted.features)


def ratings(n=N, seed=1, noise=0.05):
    """The same rows, with NaN in 30% of the cells."""
    hidden = np.random.default_rng([seed, 1]).random((n, D)) < 0.3
    return np.where(hidden, np.nan, full_rows(n, seed, noise))


def bases(n=N, seed=1, noise=0.05):
    """Flattened bases near `TRUTH`, none of them orthonormal."""
    rng = np.random.default_rng(seed)
    mixing = np.linalg.qr(rng.normal(size=(n, RANK, RANK)))[0] * [1.0, 3.0]
    return ((TRUTH + noise * rng.normal(size=(n, D, RANK))) @ mixing).reshape(n, -1)


@dataclass(frozen=True)
class Case:
    name: str
    kind: type
    data: object
    params: dict = field(default_factory=dict)

    def make(self, **params):
        defaults = {"n_components": RANK, "random_state": 0}
        return self.kind(**defaults | self.params | params)

    def brief(self, **params):
        """An estimator that runs three epochs whatever the data, for comparing fits."""
        return self.make(**{"max_iter": 3, "tol": 0} | params)


PCA = Case("pca", StochasticPCA, full_rows)
BAYES = Case("bayes", GrassmannMatrixCompletion, ratings)
PAPER = Case("alpha0", GrassmannMatrixCompletion, ratings, {"alpha": 0})
RIDGE = Case("ridge", GrassmannMatrixCompletion, ratings, {"alpha": 0.01})
KARCHER = Case("karcher", GrassmannKarcherMean, bases)
COMPLETIONS = (BAYES, PAPER, RIDGE)
MATRICES = (PCA, *COMPLETIONS)
CASES = (*MATRICES, KARCHER)


def over(*cases):
    """Run a test on these cases only, where the `case` fixture would give all."""
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


def stored(X):
    """Return a COO array of every cell that is not NaN, zeros too."""
    rows, cols = np.nonzero(~np.isnan(X))
    return sparse.coo_array((X[rows, cols], (rows, cols)), shape=X.shape)


def basis(model):
    return model.mean_ if isinstance(model, GrassmannKarcherMean) else model.components_.T


def angle(A, B):
    """The largest principal angle, by SciPy."""
    return subspace_angles(np.asarray(A, np.float64), np.asarray(B, np.float64)).max()


def fitted(model):
    """The public numeric attributes of a fit."""
    return {
        name: value
        for name, value in vars(model).items()
        if name.endswith("_") and name not in ("history_", "feature_names_in_", "solver_")
    }


def assert_sound(model):
    for name, value in (fitted(model) | model.history_).items():
        assert np.isfinite(value).all(), f"{name} is {value}"
    U = basis(model)
    tolerance = 1e-5 if U.dtype == np.float32 else 1e-12
    np.testing.assert_allclose(U.T @ U, np.eye(U.shape[1]), rtol=0, atol=tolerance)


def assert_same_fit(first, second, tolerance=1e-8):
    assert fitted(first).keys() == fitted(second).keys()
    for name, value in fitted(first).items():
        np.testing.assert_allclose(
            getattr(second, name), value, rtol=tolerance, atol=tolerance, err_msg=name
        )
