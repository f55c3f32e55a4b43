"""StochasticPCA where it decomposes the Gram matrix in full, against an SVD in float64."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA

from skgrass import StochasticPCA
from skgrass._pca import gram, search


def rows(shape=(3000, 40), seed=0):
    """The variances fall as 1/k, along axes that mix all columns."""
    rng = np.random.default_rng(seed)
    side = min(shape)
    axes = np.linalg.qr(rng.normal(size=(shape[1], side)))[0]
    return rng.normal(size=(shape[0], side)) / np.arange(1, side + 1) ** 0.5 @ axes.T


def decomposed(X, rank, rtol, **options):
    model = StochasticPCA(rank, random_state=0, **options).fit(X)
    exact = PCA(rank, svd_solver="full").fit(np.asarray(X, np.float64))
    assert model.n_iter_ == 1
    assert_allclose(model.explained_variance_, exact.explained_variance_, rtol=rtol)
    return model, exact


@pytest.mark.parametrize(
    "options",
    [{"solver": "rsd"}, {"solver": "rsvrg"}, {"init": "random"}, {"tol": 1e-6}],
    ids=str,
)
def test_a_named_solver_start_or_tolerance_asks_for_an_iteration(options):
    X = rows((3000, 100))
    assert decomposed(X, 10, 1e-12)[0].solver_ == "full"
    assert StochasticPCA(10, random_state=0, **options).fit(X).n_iter_ > 1


@pytest.mark.parametrize(("n_columns", "count"), [(300, 1), (500, 0)])
def test_ten_components_square_the_rows_only_if_they_are_short(
    n_columns, count, monkeypatch
):
    spy = Mock(wraps=gram.Gram)
    monkeypatch.setattr(search, "Gram", spy)
    StochasticPCA(10, random_state=0).fit(rows((1000, n_columns)))
    assert spy.call_count == count


@pytest.mark.parametrize("shape", [(3000, 40), (40, 3000)], ids=["tall", "wide"])
@pytest.mark.parametrize("mean", [0, 0.2, 10, 1e5])
@pytest.mark.parametrize(
    "layout",
    [np.asarray, np.asfortranarray, pd.DataFrame, lambda X: X.repeat(2, axis=1)[:, ::2]],
    ids=["rows", "columns", "frame", "strided"],
)
def test_any_layout_and_mean_over_several_slabs(shape, mean, layout, monkeypatch):
    monkeypatch.setattr(gram, "TILE_SIZE", 2**14)
    monkeypatch.setattr(gram, "_SLAB_HEIGHT", 100)
    X = layout(rows(shape) + mean)
    before = np.array(X)
    model, exact = decomposed(X, 20, 1e-9, n_jobs=2)
    assert_allclose(model.components_, exact.components_, atol=1e-7)
    assert_array_equal(X, before)


@pytest.mark.parametrize("constant", [0.0, 0.1, 1e6])
def test_constant_columns_are_the_last_axes(constant):
    X = rows()
    X[:, ::10] = constant
    model = StochasticPCA(40).fit(X)
    decomposed(X, 36, 1e-10)
    assert_allclose(model.explained_variance_[36:], 0, atol=1e-15)
    assert_allclose(np.square(model.components_[36:, ::10]).sum(), 4)
    assert_allclose(model.components_ @ model.components_.T, np.eye(40), atol=1e-12)


def test_each_seven_orders_of_variance_take_one_more_pass():
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(rng.normal(size=(12, 12)))[0]
    X = rng.normal(size=(2000, 12)) * np.repeat([1, 1e-5, 1e-10], 4) @ mixing
    passes = [decomposed(X, rank, 1e-4)[0].history_["grad_evals"][0] for rank in (4, 8, 12)]
    assert passes == [1, 2, 3]


def test_float32_sums_are_taken_again_where_columns_nearly_cancel():
    X = rows()
    X[:, 1] = X[:, 0] + 3e-3 * np.random.default_rng(1).normal(size=len(X))
    X = X.astype(np.float32)
    strong, all_of_them = (decomposed(X, rank, 2e-5)[0] for rank in (20, 40))
    assert strong.history_["grad_evals"][0] == 1
    assert all_of_them.history_["grad_evals"][0] == 2


def test_a_weak_axis_is_exact_beside_means_that_stay_in_the_sums():
    rng = np.random.default_rng(0)
    signs = np.column_stack([np.ones(40), np.resize([1, -1], 40)])
    X = 300 + rng.normal(size=(3000, 2)) * [1, 4e-4] @ signs.T
    X += 1e-4 * rng.normal(size=X.shape)
    model = StochasticPCA(2, random_state=0).fit(X)
    exact = PCA(2, svd_solver="full").fit(X)
    assert_allclose(model.explained_variance_, exact.explained_variance_, rtol=1e-8)


@pytest.mark.parametrize(("n_columns", "rank"), [(100, 10), (250, 3), (400, 3)])
@pytest.mark.parametrize(
    ("dtype", "mean", "noise"), [(np.float32, 1, 1e-4), (np.float64, 100, 3e-6)]
)
def test_faint_noise_is_measured(n_columns, rank, dtype, mean, noise):
    """The first shape is decomposed in full, and the others are searched by Lanczos."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, rank)) @ rng.normal(size=(rank, n_columns))
    X = (mean + X + noise * rng.normal(size=X.shape)).astype(dtype)
    model = StochasticPCA(rank, random_state=0).fit(X)
    exact = PCA(rank, svd_solver="full").fit(X.astype(np.float64))
    assert model.noise_variance_ == pytest.approx(exact.noise_variance_, rel=1e-2, abs=0)


@pytest.mark.parametrize("scale", [1e-24, 1e19])
def test_float32_whose_squares_would_not_fit(scale):
    X = (scale * rows()).astype(np.float32)
    model = StochasticPCA(20).fit(X)
    exact = PCA(20, svd_solver="full").fit(X.astype(np.float64))
    assert_allclose(model.singular_values_, exact.singular_values_, rtol=1e-5)
