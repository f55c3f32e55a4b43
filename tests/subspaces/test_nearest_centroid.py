"""GrassmannNearestCentroid, against SciPy's angles and means known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import subspace_angles
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgrass import GrassmannKarcherMean, GrassmannKMeans, GrassmannNearestCentroid
from skgrass.datasets import make_subspaces

GROUPS = [
    make_subspaces(40, 12, rank=3, spread=0.8, return_center=True, random_state=seed)
    for seed in range(3)
]
X = np.concatenate([bases for bases, _ in GROUPS])
Y = np.repeat(["a", "b", "c"], 40)


def fit(X=X, y=Y, **parameters):
    return GrassmannNearestCentroid(random_state=0, **parameters).fit(X, y)


def distance(A, B):
    return np.linalg.norm(subspace_angles(A, B))


def lines(*degrees):
    return np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


@pytest.fixture(scope="module")
def model():
    return fit()


@pytest.mark.filterwarnings("ignore:.*rank-deficient")
@parametrize_with_checks([GrassmannNearestCentroid()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_unseen_samples_and_the_true_centres():
    half = fit(X[::2], Y[::2])
    assert_array_equal(half.predict(X[1::2]), Y[1::2])
    for centroid, (_, center) in zip(half.centroids_, GROUPS, strict=True):
        assert distance(centroid, center) < 0.3


def test_decisions_are_geodesic_distances(model):
    expected = np.array([[distance(A, B) for B in model.centroids_] for A in X[::10]])
    assert_allclose(model.decision_function(X[::10]), -expected)
    binary = fit(X[:80], Y[:80]).decision_function(X[::10])
    assert_allclose(binary, expected[:, 0] - expected[:, 1], atol=1e-5)


def test_the_mean_of_lines_is_their_mean_angle():
    centroids = fit(lines(0, 180, 60, 100), [0, 0, 0, 1]).centroids_
    assert distance(centroids[0], lines(20).T) < 1e-5  # The chordal mean is at 15.
    assert distance(centroids[1], lines(100).T) < 1e-12


def test_orthogonal_lines_have_a_mean_halfway():
    halfway = fit(np.eye(2), [0, 0]).decision_function(np.eye(2))
    assert_allclose(halfway, -np.pi / 4, atol=1e-5)


def test_classes_a_hair_apart():
    close = np.array([[1, 0], [1, 1e-10]])
    assert_allclose(fit(close, [0, 1]).decision_function(close), [-1e-10, 1e-10], rtol=1e-3)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_basis_scale_order_and_layout_do_not_matter(model, scale):
    rng = np.random.default_rng(0)
    order = rng.permutation(len(X))
    flat = np.asfortranarray(
        (scale * X @ rng.normal(size=(120, 3, 3))).reshape(120, -1)[order]
    )
    flat.flags.writeable = False
    other = fit(flat, Y[order], n_components=3, n_jobs=1)
    assert_allclose(other.decision_function(X), model.decision_function(X), atol=1e-5)


def test_float32(model):
    single = X.astype(np.float32)
    decisions = fit(single).decision_function(single)
    assert decisions.dtype == np.float32
    assert_allclose(decisions, model.decision_function(X), atol=1e-4)


def test_rank_deficient_samples_warn_once():
    damaged = X.copy()
    damaged[0], damaged[50, :, 2] = 0, damaged[50, :, 1]
    with pytest.warns(UserWarning, match="2 of the samples are rank-deficient") as caught:
        predicted = fit(damaged).predict(damaged)
    assert len(caught) == 2  # One for each call.
    assert_array_equal(predicted[1:], Y[1:])


@pytest.mark.parametrize(
    ("bases", "y", "message"),
    [
        (X[:, :6], Y[1:], "inconsistent"),
        (X[:, :6], np.linspace(0, 1, 120), "continuous"),
        (X[:, :2], Y, "at most d = 2"),
        (X[:, :6] * np.nan, Y, "NaN"),
    ],
)
def test_a_failed_fit_keeps_the_earlier_one(bases, y, message):
    other = fit()
    with pytest.raises(ValueError, match=message):
        other.fit(bases, y)
    assert_array_equal(other.predict(X), Y)


def test_samples_of_another_rank_are_refused(model):
    with pytest.raises(ValueError, match="dimension 2"):
        model.predict(X.reshape(120, 18, 2))


@pytest.mark.parametrize(
    "model", [GrassmannNearestCentroid(), GrassmannKMeans(2)], ids=repr
)
def test_an_inner_mean_warns_in_the_name_of_the_estimator(model, monkeypatch):
    def brief(*args, **options):
        return GrassmannKarcherMean(*args, **options | {"max_iter": 1, "tol": 0})

    monkeypatch.setattr("skgrass._subspaces.centers.GrassmannKarcherMean", brief)
    X = np.random.default_rng(0).normal(size=(20, 5, 2))
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(X, np.arange(20) % 2)
    assert {str(warning.message).split()[0] for warning in caught} == {type(model).__name__}
