"""Widely spread samples have several local means, and a fit finds a good one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgrass import GrassmannKarcherMean, GrassmannKMeans, GrassmannNearestCentroid
from skgrass._subspaces import karcher
from skgrass.datasets import make_subspaces
from skgrass.metrics import geodesic_distance, pairwise_geodesic_distances


def spread(seed):
    return np.random.default_rng(seed).normal(size=(9, 12, 4))


def loss(X, mean):
    return np.mean(pairwise_geodesic_distances(X, [mean]) ** 2)


@pytest.mark.parametrize("seed", range(3))
def test_no_start_at_a_sample_is_better_and_the_seed_does_not_matter(seed):
    X = spread(seed)
    least = min(GrassmannKarcherMean(init=B, max_iter=999).fit(X).variance_ for B in X)
    first, second = (
        GrassmannKarcherMean(max_iter=999, random_state=own).fit(X).mean_ for own in (0, 1)
    )
    assert geodesic_distance(first, second) < 1e-6
    (centroid,) = GrassmannNearestCentroid().fit(X, [0] * 9).centroids_
    (center,) = GrassmannKMeans(1, random_state=0).fit(X).cluster_centers_
    assert_allclose(loss(X, centroid), loss(X, first))
    assert loss(X, first) < least + 1e-5
    assert loss(X, center) < 1.01 * least


def test_a_cluster_is_fitted_once(monkeypatch):
    runs = []
    minimize = karcher.minimize
    monkeypatch.setattr(karcher, "minimize", lambda *own: runs.append(1) or minimize(*own))
    GrassmannKarcherMean().fit(make_subspaces(30, 20, rank=4, spread=0.8, random_state=0))
    assert len(runs) == 1
