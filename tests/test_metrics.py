"""skgrass.metrics against SciPy and the definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import orth, subspace_angles
from sklearn.svm import SVC

from skgrass import metrics
from skgrass.datasets import make_subspaces


def bases(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize(("r", "s"), [(1, 1), (3, 3), (2, 4), (4, 2)])
def test_angles_match_scipy(r, s):
    A = bases(9, r)
    B = bases(9, s, seed=1)
    expected = subspace_angles(A, B)[::-1]
    assert_allclose(metrics.principal_angles(A, B), expected)
    assert metrics.geodesic_distance(A, B) == pytest.approx(np.linalg.norm(expected))


def test_pairwise_functions_match_their_definitions():
    X = bases(5, 8, 3)
    Y = bases(4, 8, 3, seed=1)
    distances = [[np.linalg.norm(subspace_angles(A, B)) for B in Y] for A in X]
    assert_allclose(metrics.pairwise_geodesic_distances(X, Y), distances)
    kernel = [[np.trace(orth(A) @ orth(A).T @ orth(B) @ orth(B).T) for B in Y] for A in X]
    assert_allclose(metrics.projection_kernel(X.reshape(5, -1), Y, n_components=3), kernel)
    own = metrics.pairwise_geodesic_distances(X)
    assert (own == own.T).all() and not own.diagonal().any()


def test_the_kernel_serves_an_svm():
    X = np.vstack(
        [make_subspaces(30, 12, rank=2, spread=0.5, random_state=s) for s in (0, 1)]
    )
    y = np.repeat([0, 1], 30)
    svm = SVC(kernel="precomputed").fit(metrics.projection_kernel(X[::2]), y[::2])
    assert svm.score(metrics.projection_kernel(X[1::2], X[::2]), y[1::2]) == 1


def test_different_spaces_are_refused():
    with pytest.raises(ValueError, match="different spaces"):
        metrics.principal_angles(bases(5, 2), bases(6, 2))
    with pytest.raises(ValueError, match="different spaces"):
        metrics.projection_kernel(bases(3, 5, 2), bases(3, 6, 2))
