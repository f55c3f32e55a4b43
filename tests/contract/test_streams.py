"""A stream ends near `fit`, in whatever order and chunks its rows arrive."""

import warnings
from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from cases import assert_same_fit, stored
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA, IncrementalPCA

from benchmarks.harness import feed, rmse
from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass.datasets import make_subspaces
from skgrass.metrics import geodesic_distance

GROUPS = 3
EACH = 200

arrivals = pytest.mark.parametrize(
    ("is_sorted", "size"),
    [(False, 1), (False, 30), (False, 300), (True, 1), (True, 30), (True, EACH)],
)


def arriving(X, is_sorted):
    return X if is_sorted else np.random.default_rng(0).permutation(X)


@cache
def groups():
    """Return rows of groups that each have their own mean and direction, and with noise."""
    rng = np.random.default_rng(0)
    parts = [rng.normal(size=(EACH, 1)) * rng.normal(size=40) for _ in range(GROUPS)]
    truth = np.vstack([part + rng.normal(size=40) for part in parts])
    return truth, truth + 0.3 * rng.normal(size=truth.shape)


def with_holes(X, share=0.5):
    return np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


def completion(rank):
    return GrassmannMatrixCompletion(rank, random_state=0)


def error_beside_fit(X, truth, rank, size, is_sorted=True):
    """Return the error of a stream on the holes, over that of `fit`."""
    holes = np.isnan(X)
    models = feed(completion(rank), arriving(X, is_sorted), size), completion(rank).fit(X)
    return np.divide(*(rmse(model.predict(X)[holes], truth[holes]) for model in models))


@arrivals
def test_pca(is_sorted, size):
    X = arriving(groups()[1], is_sorted)
    exact = PCA(5).fit(X)
    model = feed(StochasticPCA(5, random_state=0), X, size)
    peer = feed(IncrementalPCA(5), X, max(size, 5))
    ours, theirs = (own.transform(X).var(axis=0).sum() for own in (model, peer))
    assert ours > 0.9999 * theirs
    assert_allclose(model.explained_variance_, exact.explained_variance_, rtol=0.01)
    assert model.noise_variance_ == pytest.approx(exact.noise_variance_, rel=0.05)


@arrivals
def test_completion(is_sorted, size):
    truth, X = groups()
    assert error_beside_fit(with_holes(X), truth, 6, size, is_sorted) < 1.1


@arrivals
def test_karcher_mean(is_sorted, size):
    centers = make_subspaces(GROUPS, 20, rank=2, spread=0.5, random_state=0)
    noise = np.random.default_rng(0).normal(size=(GROUPS * EACH, 20, 2))
    X = centers.repeat(EACH, axis=0) + 0.05 * noise
    exact = GrassmannKarcherMean(random_state=0).fit(X)
    model = feed(GrassmannKarcherMean(random_state=0), arriving(X, is_sorted), size)
    assert geodesic_distance(model.mean_, exact.mean_) < 0.02 * exact.variance_**0.5
    assert model.variance_ == pytest.approx(exact.variance_, rel=0.02)


def test_pca_of_single_rows_whose_columns_differ_in_scale():
    X = load_wine().data
    exact = PCA(4).fit(X)
    model = feed(StochasticPCA(4, random_state=0), X, 1)
    peer = feed(IncrementalPCA(4), X, 4)
    ours, theirs = (
        geodesic_distance(m.components_.T, exact.components_.T) for m in (model, peer)
    )
    assert ours < theirs
    assert model.score(X) == pytest.approx(exact.score(X), rel=1e-4)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_pca_of_groups_that_share_no_column(form):
    rng = np.random.default_rng(0)
    blocks = [k * rng.normal(size=(100, 9)) @ rng.normal(size=(9, 30)) for k in (1, 9, 5)]
    X = block_diag(*blocks)
    model = feed(StochasticPCA(4, center=False, random_state=0), form(X), 100)
    exact = np.linalg.svd(X, compute_uv=False)[:4]
    assert_allclose(model.singular_values_, exact, rtol=0.01)


@cache
def low_rank():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(1500, 4)) @ rng.normal(size=(4, 50))
    return truth, rng.normal(size=truth.shape)


def test_rows_without_entries_change_nothing():
    X = with_holes(groups()[1])
    model = completion(6).fit(X[:500])
    plain = deepcopy(model).partial_fit(X[500:])
    model.partial_fit(sparse.csr_array((5000, 40)))
    model.partial_fit(stored(np.vstack([np.full((999, 40), np.nan), X[500:]])))
    assert_same_fit(model, plain)


def test_early_and_late_rows_count_alike():
    truth, noise = low_rank()
    X = with_holes(truth + 0.1 * noise + (np.arange(1500) >= 750)[:, None])
    model = feed(completion(5), X, 100)
    assert_allclose(model.mean_, completion(5).fit(X).mean_, atol=0.03)


def test_columns_that_only_early_rows_have_are_not_forgotten():
    truth, noise = low_rank()
    X = with_holes(truth + 0.5 * noise)
    X[100:, :20] = np.nan
    assert error_beside_fit(X, truth, 4, 100) < 1.1


@pytest.mark.parametrize("size", [10, 500])
def test_columns_with_far_means(size):
    truth, noise = low_rank()
    truth = truth + 100 * noise[0]
    assert error_beside_fit(with_holes(truth + 0.3 * noise), truth, 4, size) < 1.1


def test_equal_first_rows():
    truth, noise = low_rank()
    order = np.append(np.zeros(50, int), np.arange(1500))
    assert (
        error_beside_fit(with_holes(truth + 0.3 * noise)[order], truth[order], 4, 50) < 1.1
    )


def test_the_misfit_of_the_first_rows_does_not_outlast_a_precise_stream():
    truth, noise = low_rank()
    assert error_beside_fit(with_holes(truth + 0.003 * noise, 0.7), truth, 4, 5) < 1.1


def test_weak_directions_emerge_from_rows_of_few_cells():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(20_000, 3)) @ rng.normal(size=(3, 100))
    X = with_holes(truth + rng.normal(size=truth.shape), 0.94)
    assert error_beside_fit(X, truth, 3, 200) < 1.1


def test_the_first_rows_are_let_go():
    X = with_holes(low_rank()[0])
    model = feed(completion(2), X[:20], 5)
    assert model._model.objective.first_rows.values.shape[0] == 20
    assert feed(model, X[20:100], 5)._model.objective.first_rows is None


def test_a_stream_warns_once_of_its_scales():
    truth, _ = low_rank()
    model = completion(4).set_params(alpha=0.01)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        feed(model, with_holes(truth[:200] + 1000 * np.arange(50)), 20)
    assert len(caught) == 1
