"""GrassmannKMeans, against planted clusters and k-means on angles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import subspace_angles
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgrass import GrassmannKarcherMean, GrassmannKMeans
from skgrass._subspaces.kmeans import _members
from skgrass.datasets import make_subspaces

SIZES = [60, 20, 5, 3]
X = np.concatenate(
    [make_subspaces(n, 12, rank=3, spread=0.2, random_state=n) for n in SIZES]
)
Y = np.repeat(range(4), SIZES)
UNIFORM = make_subspaces(60, 4, rank=2, random_state=0)


def fit(X=X, n_clusters=4, random_state=0, **parameters):
    return GrassmannKMeans(n_clusters, random_state=random_state, **parameters).fit(X)


def distance(A, B):
    return np.linalg.norm(subspace_angles(A, B))


@pytest.mark.filterwarnings("ignore:.*rank-deficient")
@parametrize_with_checks([GrassmannKMeans(2)])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("seed", range(5))
def test_the_seeding_finds_small_clusters(seed):
    assert adjusted_rand_score(Y, fit(random_state=seed).labels_) == 1


def test_lines_in_a_narrow_fan_cluster_as_their_angles():
    angles = np.random.default_rng(0).normal(np.repeat([0.2, 0.6, 1.1], 30), 0.08)
    signs = np.resize([1, -3], (90, 1))
    model = fit(signs * np.column_stack([np.cos(angles), np.sin(angles)]), 3, n_init=3)
    flat = KMeans(3, n_init=10, random_state=0).fit(angles[:, None])
    assert adjusted_rand_score(flat.labels_, model.labels_) == 1
    assert_allclose(model.inertia_, flat.inertia_)


def test_the_result_is_a_fixed_point():
    model = fit(UNIFORM)
    assert model.n_iter_ > 1
    expected = np.array([[distance(A, B) for B in model.cluster_centers_] for A in UNIFORM])
    assert_allclose(model.transform(UNIFORM), expected, atol=1e-7)
    assert_array_equal(model.labels_, expected.argmin(axis=1))
    assert_array_equal(model.labels_, model.predict(UNIFORM))
    assert_allclose(
        [model.inertia_, -model.score(UNIFORM)], np.sum(expected.min(axis=1) ** 2)
    )
    for k, center in enumerate(model.cluster_centers_):
        mean = GrassmannKarcherMean(init=center).fit(UNIFORM[model.labels_ == k])
        assert distance(mean.mean_, center) < 1e-4


def test_more_runs_and_more_updates_lower_the_inertia():
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        early = fit(UNIFORM, max_iter=1)
    assert fit(UNIFORM).inertia_ < early.inertia_
    rng = np.random.default_rng(1)
    runs = [fit(UNIFORM, random_state=rng).inertia_ for _ in range(4)]
    assert fit(UNIFORM, random_state=1, n_init=4).inertia_ == min(runs) < runs[0]


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_basis_scale_layout_and_threads_do_not_matter(scale):
    mixed = scale * X @ np.random.default_rng(0).normal(size=(len(X), 3, 3))
    flat = np.asfortranarray(mixed.reshape(len(X), -1))
    flat.flags.writeable = False
    other = fit(flat, n_components=3, n_jobs=1)
    assert_allclose(other.transform(X), fit(n_jobs=2).transform(X), atol=1e-5)


def test_orthogonal_lines_and_lines_a_hair_apart():
    assert_allclose(fit(np.eye(2), 1).transform(np.eye(2)), np.pi / 4, atol=1e-5)
    assert sorted(fit([[1, 0], [1, 1e-10]], 2).labels_) == [0, 1]


def test_too_few_distinct_subspaces():
    copies = np.repeat(X[[0, -1]], 5, axis=0)
    copies = copies @ np.random.default_rng(0).normal(size=(10, 3, 3))
    with pytest.warns(ConvergenceWarning, match="Only 2 of the n_clusters=4"):
        model = fit(copies)
    assert model.inertia_ < 1e-20
    assert np.isfinite(model.cluster_centers_).all()


def test_an_empty_cluster_takes_the_worst_served_sample_that_can_be_spared():
    distances = np.array([[0.1, 2, 2, 2], [0.3, 2, 2, 2], [0.2, 2, 2, 2], [2, 0.9, 2, 2]])
    assert_array_equal(_members(distances), [0, 2, 3, 1])


def test_rank_deficient_samples_warn_once():
    damaged = X.copy()
    damaged[:40, :, 2] = 0
    damaged[0] = 0
    with pytest.warns(UserWarning, match="40 of the samples are rank-deficient") as caught:
        model = fit(damaged)
    assert len(caught) == 1
    assert adjusted_rand_score(Y[1:], model.labels_[1:]) == 1


def test_named_output():
    pytest.importorskip("pandas")
    distances = fit(n_clusters=2).set_output(transform="pandas").transform(X)
    assert list(distances.columns) == ["grassmannkmeans0", "grassmannkmeans1"]


@pytest.mark.parametrize(
    ("bases", "parameters", "message"),
    [
        (X[:3, :6], {}, "at most n_samples=3"),
        (X[:, :2], {}, "at most d = 2"),
        (X[:, :6] + np.inf, {}, "infinity"),
        (X, {"n_init": 0}, "'n_init'"),
    ],
)
def test_a_failed_fit_keeps_the_earlier_one(bases, parameters, message):
    model = fit()
    with pytest.raises(ValueError, match=message):
        model.set_params(**parameters).fit(bases)
    assert_array_equal(model.predict(X), model.labels_)
