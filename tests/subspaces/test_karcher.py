"""GrassmannKarcherMean against closed forms, pymanopt and its invariances."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from pymanopt.manifolds import Grassmann

from skgrass import GrassmannKarcherMean
from skgrass.datasets import make_subspaces
from skgrass.metrics import geodesic_distance


def mean_of(X, sample_weight=None, **options):
    return GrassmannKarcherMean(random_state=0, **options).fit(
        X, sample_weight=sample_weight
    )


@pytest.fixture(scope="module")
def cluster():
    return make_subspaces(200, 30, rank=3, spread=1.0, random_state=0)


@pytest.mark.parametrize("spread", [0.1, 1.5, None])
def test_pymanopts_gradient_vanishes_at_the_mean(spread):
    X = make_subspaces(400, 100, rank=4, spread=spread, random_state=0)
    model = mean_of(X, max_iter=100 if spread else 1000)
    logs = np.array([Grassmann(100, 4).log(model.mean_, Y) for Y in X])
    assert np.linalg.norm(logs.mean(axis=0)) < 1e-6
    assert_allclose(model.transform(X), logs.reshape(400, -1), atol=1e-9)
    assert model.variance_ == pytest.approx(np.square(logs).sum() / 400)
    assert model.score(X) == pytest.approx(-model.variance_)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("share", [0.5, 0.2])
def test_the_mean_of_two_lies_on_their_geodesic(seed, share):
    X = make_subspaces(2, 50, rank=4, random_state=seed)
    between = reference.exp(X[0], share * reference.log(X[0], X[1]))
    assert geodesic_distance(mean_of(X, [1 - share, share]).mean_, between) < 1e-5


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["rsgd", "rsd", "grouse"])
def test_all_solvers_find_the_geodesic_mean_not_the_chordal_one(cluster, solver):
    exact = mean_of(cluster).mean_
    chordal = np.linalg.svd(np.hstack(list(cluster)))[0][:, :3]
    found = mean_of(cluster, solver=solver, init="random", max_iter=40).mean_
    assert geodesic_distance(found, exact) < geodesic_distance(chordal, exact) / 5


def test_the_mean_ignores_bases_and_order_and_turns_with_the_space(cluster):
    rng = np.random.default_rng(0)
    exact = mean_of(cluster).mean_
    rebased = cluster[rng.permutation(200)] @ rng.normal(size=(200, 3, 3))
    assert geodesic_distance(mean_of(rebased).mean_, exact) < 1e-5
    assert_allclose(mean_of(cluster.reshape(200, -1), n_components=3).mean_, exact)
    rotation = np.linalg.qr(rng.normal(size=(30, 30)))[0]
    assert geodesic_distance(mean_of(rotation @ cluster).mean_, rotation @ exact) < 1e-5


def test_weights_are_repeats(cluster):
    weights = np.random.default_rng(0).integers(3, size=200)
    repeated = mean_of(cluster.repeat(weights, axis=0))
    assert geodesic_distance(mean_of(cluster, weights).mean_, repeated.mean_) < 1e-5


def test_inverse_transform_returns_to_the_samples(cluster):
    model = mean_of(cluster)
    back = model.inverse_transform(model.transform(cluster)).reshape(cluster.shape)
    assert max(map(geodesic_distance, back, cluster)) < 1e-12
    assert_allclose(
        model.predict(cluster), [geodesic_distance(model.mean_, Y) for Y in cluster]
    )
