"""Beside a huge column, a fit is accurate or it objects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.decomposition import PCA

from benchmarks.harness import feed
from skgrass import GrassmannMatrixCompletion, StochasticPCA


def measurements(d=40):
    return np.random.default_rng(0).normal(size=(600, d)) * np.linspace(3, 0.5, d)


def with_first_column(X, size):
    return np.column_stack([size * np.random.default_rng(1).random(len(X)), X[:, 1:]])


@pytest.mark.parametrize(
    "form, method",
    [
        (sparse.csr_array, "fit"),
        (sparse.csr_array, "partial_fit"),
        (np.array, "partial_fit"),
    ],
)
def test_pca_refuses_a_column_that_hides_the_others(form, method):
    X = form(with_first_column(measurements(), 3e16))
    with pytest.raises(
        ValueError, match=r"Column 0 of X .* component 2 on.*StandardScaler"
    ):
        getattr(StochasticPCA(3, random_state=0), method)(X)


def test_pca_names_the_column_of_a_huge_offset():
    X = pd.DataFrame(measurements()).add_prefix("x")
    X["x7"] += 1e14
    with pytest.raises(ValueError, match=r"Column 'x7' of X has values of size 1e\+14"):
        StochasticPCA(3, solver="rsd", random_state=0).fit(X)


@pytest.mark.parametrize("d", [30, 120])
@pytest.mark.parametrize("size", 10.0 ** np.arange(6, 15))
@pytest.mark.parametrize("kind", ["offset", "spread"])
def test_pca_of_a_dense_array_has_its_documented_accuracy(kind, size, d):
    if kind == "offset":
        X = measurements(d) + size
        alike = X - size
    else:  # The components hardly change once the first column dwarfs the others.
        X, alike = (with_first_column(measurements(d), own) for own in (size, 1e6))
    model = StochasticPCA(4, random_state=0).fit(X)
    exact = PCA(4, svd_solver="full").fit(alike)
    assert_allclose(model.components_, exact.components_, atol=1e-4)


def test_pca_is_silent_on_a_low_rank_and_on_the_large_component_alone():
    X = measurements()
    low_rank = StochasticPCA(5, random_state=0).fit(X[:, :2] @ X[:2])
    assert low_rank.explained_variance_ratio_[2] < 1e-18
    first = StochasticPCA(1, random_state=0).fit(with_first_column(X, 3e16))
    assert first.components_[0, 0] == pytest.approx(1)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("kind", ["offset", "spread"])
def test_least_squares_warns_of_a_column_in_another_unit(kind, method):
    X = measurements(2) @ measurements(20)[:2] / 3
    X[:, 4] = X[:, 4] + 1e6 if kind == "offset" else X[:, 4] * 1e6
    model = GrassmannMatrixCompletion(3, alpha=0.01, tol=1e99, random_state=0)
    with pytest.warns(UserWarning, match="in column 4"):
        getattr(model, method)(X)


def test_least_squares_refuses_a_column_that_hides_the_others():
    with pytest.raises(ValueError, match="in column 0"):
        GrassmannMatrixCompletion(3, alpha=0).fit(with_first_column(measurements(), 1e10))


def test_completion_resolves_an_offset_that_all_columns_share():
    X = measurements(2) @ measurements(20)[:2] + 1e10
    holes = np.where(np.random.default_rng(2).random(X.shape) < 0.2, np.nan, X)
    model = GrassmannMatrixCompletion(2, random_state=0).fit(holes)
    assert_allclose(model.predict(holes), X, rtol=0, atol=1e-3)


def test_a_stream_of_pca_resolves_small_columns_beside_unix_times():
    X = np.column_stack([measurements(4), 1.7e12 + 6e4 * np.arange(600)])
    model = StochasticPCA(3, random_state=0)
    for batch in np.array_split(X, 5):
        model.partial_fit(batch)
    exact = PCA(3, svd_solver="full").fit(X - X[0])
    assert_allclose(model.explained_variance_, exact.explained_variance_, rtol=0.01)


def streamed(X, size):
    return feed(StochasticPCA(3, random_state=0), X, size)


@pytest.mark.parametrize("size", [1, 2, 10])
def test_a_stream_of_short_chunks_resolves_small_columns_beside_ids(size):
    X = np.column_stack([1e10 * measurements(5)[:, 4], measurements(4)])
    exact = PCA(3, svd_solver="full").fit(X).explained_variance_
    assert_allclose(streamed(X, size).explained_variance_, exact, rtol=0.01)


@pytest.mark.parametrize("size", [1, 10])
def test_a_stream_of_short_chunks_refuses_a_column_that_hides_the_others(size):
    X = np.column_stack([1e15 * measurements(5)[:, 4], measurements(4)])
    with pytest.raises(ValueError, match="Column 0"):
        streamed(X, size)
