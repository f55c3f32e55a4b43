"""How well one pass of partial_fit does, and how it forgets."""

import pickle
from functools import cache

import numpy as np
import pytest
from cases import BAYES, PCA, SOLVERS, TRUTH, angle, assert_same_fit, assert_sound, basis
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.decomposition import IncrementalPCA

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass.datasets import make_low_rank_ratings, make_subspaces
from skgrass.metrics import geodesic_distance


def feed(model, X, size):
    for start in range(0, X.shape[0], size):
        model.partial_fit(X[start : start + size])
    return model


@pytest.mark.parametrize(("solver", "size"), [("rsvrg", 1), *((s, 100) for s in SOLVERS)])
def test_pca_captures_what_incremental_pca_does(solver, size):
    X = np.random.default_rng(0).permutation(load_digits().data)
    model = feed(StochasticPCA(10, solver=solver, random_state=0), X, size)
    peer = feed(IncrementalPCA(10), X, 100)
    captured = model.transform(X).var(axis=0, ddof=1)
    assert captured.sum() > 0.999 * peer.transform(X).var(axis=0, ddof=1).sum()
    assert_allclose(model.explained_variance_, captured, rtol=0.06)
    assert_allclose(model.mean_, X.mean(axis=0), atol=1e-10)
    total = model.explained_variance_[0] / model.explained_variance_ratio_[0]
    assert (model.n_samples_, total) == (len(X), pytest.approx(X.var(axis=0, ddof=1).sum()))


@cache
def batch_fit(alpha):
    """Return training and held-out ratings, and a fit to all of the former at once."""
    X, held = make_low_rank_ratings(
        4000, 40, rank=3, oversampling=6, noise=0.5, random_state=0
    )
    return X, held.tocoo(), GrassmannMatrixCompletion(3, alpha=alpha, random_state=0).fit(X)


@pytest.mark.parametrize("alpha", ["auto", 1e-3])
@pytest.mark.parametrize(("solver", "size"), [("rsvrg", 3), *((s, 100) for s in SOLVERS)])
def test_completion_comes_near_the_batch_fit(solver, size, alpha):
    X, held, batch = batch_fit(alpha)
    streamed = feed(clone(batch).set_params(solver=solver), X, size)
    errors = [
        np.std(model.predict_entries(X, held.row, held.col) - held.data)
        for model in (streamed, batch)
    ]
    assert errors[0] < 1.03 * errors[1]


@pytest.mark.parametrize(("solver", "size"), [("rsvrg", 1), *((s, 50) for s in SOLVERS)])
def test_karcher_comes_near_the_batch_mean(solver, size):
    X, center = make_subspaces(
        500, 20, rank=3, spread=0.6, return_center=True, random_state=0
    )
    exact = GrassmannKarcherMean(random_state=0).fit(X)
    model = feed(GrassmannKarcherMean(solver=solver, random_state=0), X, size)
    assert (
        geodesic_distance(model.mean_, exact.mean_)
        < geodesic_distance(center, exact.mean_) / 3
    )
    assert model.variance_ == pytest.approx(exact.variance_, rel=0.05)


@pytest.mark.parametrize("solver", ["rsvrg", "grouse"])
@pytest.mark.parametrize(
    "kind", [StochasticPCA, GrassmannMatrixCompletion, GrassmannKarcherMean]
)
def test_a_half_life_tracks_a_moving_subspace_in_constant_memory(kind, solver):
    rng = np.random.default_rng(0)
    old, new = make_subspaces(2, 20, rank=2, spread=0.6, random_state=0)

    def rows(U, n):
        if kind is GrassmannKarcherMean:
            return U + 0.01 * rng.normal(size=(n, 20, 2))
        return rng.normal(size=(n, 2)) @ U.T + 0.01 * rng.normal(size=(n, 20))

    distances = []
    for half_life in (50, None):
        model = feed(
            kind(2, solver=solver, half_life=half_life, random_state=0), rows(old, 2000), 50
        )
        size = len(pickle.dumps(model))
        feed(model, rows(new, 500), 50)
        assert len(pickle.dumps(model)) <= size + 16
        found = model.mean_ if kind is GrassmannKarcherMean else model.components_.T
        distances.append(geodesic_distance(found, new))
    assert distances[0] < 0.02 < 0.2 < distances[1]


def test_one_row_at_a_time_from_the_first_call(case, solver):
    X = case.data(150 if case is BAYES else 75)  # Its priors need more rows.
    model = case.make(solver=solver)
    assert_sound(model.partial_fit(X[:1]))
    assert np.isfinite(model.predict(X)).all()
    for row in X[1:]:
        model.partial_fit(row[None])
    assert_sound(model)
    assert angle(basis(model), TRUTH) < 0.25


def test_stream_keeps_no_view_of_a_buffer_that_is_refilled(case):
    chunks = np.split(case.data(), 4)
    straight = case.make()
    model = case.make()
    buffer = np.empty_like(chunks[0])
    for chunk in chunks:
        buffer[:] = chunk
        straight.partial_fit(chunk)
        model.partial_fit(buffer)
        buffer[:] = 0
    assert_same_fit(straight, model, 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_steer_a_stream_of_pca(seed):
    """The wanted axes of the first chunk converge early, while the spare ones move on."""
    X = PCA.data(seed=seed)
    axes = []
    for rows in (X, X + 100):
        model = PCA.make().partial_fit(rows[:40]).partial_fit(rows[40:80])
        axes.append(model.components_.T)
    assert angle(*axes) < 1e-7


def test_a_thin_stream_does_as_well_as_a_whole_fit():
    """Each user rates a few of many items, and there is little to learn but offsets."""
    rng = np.random.default_rng(0)
    shares = 1 / (10 + np.arange(2000))
    cells = (
        rng.integers(5000, size=24_000),
        rng.choice(2000, 24_000, p=shares / shares.sum()),
    )
    users, items = np.unique(cells, axis=1)
    truth = 0.6 * rng.normal(size=5000)[users] + 0.6 * rng.normal(size=2000)[items]
    X = sparse.csr_array((truth + rng.normal(size=len(truth)), (users, items)))
    errors = [
        np.std(model.predict_entries(X, users, items) - truth)
        for model in (
            feed(GrassmannMatrixCompletion(random_state=0), X, 100),
            GrassmannMatrixCompletion(random_state=0).fit(X),
        )
    ]
    assert np.hypot(errors[0], 1) < 1.06 * np.hypot(errors[1], 1)  # A new rating has noise.
