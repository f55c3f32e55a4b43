"""StochasticPCA against scikit-learn's exact PCA."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.decomposition import PCA, TruncatedSVD

from skgrass import StochasticPCA


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


TABLES = {
    "digits": lambda: load_digits().data,
    "breast cancer": lambda: load_breast_cancer().data,
    "wine": lambda: load_wine().data,
    "wide": lambda: normal(40, 5000),
    "flat spectrum": lambda: normal(2000, 300),
    "tall": lambda: normal(100_000, 40) / np.arange(1, 41) ** 0.5,
    "mixed units": lambda: normal(3000, 60) * np.geomspace(1e-5, 1e6, 60) + 1e3,
    "one huge column": lambda: normal(20_000, 100) * np.r_[1e8, 1e5, np.linspace(1, 2, 98)],
}


@pytest.mark.parametrize("solver", ["rsvrg", "rsd"])
@pytest.mark.parametrize("table", TABLES)
def test_attributes_match_the_full_svd(table, solver):
    X = TABLES[table]()
    model = StochasticPCA(solver=solver, random_state=0).fit(X)
    exact = PCA(10, svd_solver="full").fit(X)
    assert abs(1 - model.explained_variance_.sum() / exact.explained_variance_.sum()) < 1e-9
    assert_allclose(model.components_, exact.components_, atol=1e-3)
    for name in ("explained_variance_", "explained_variance_ratio_", "singular_values_"):
        assert_allclose(getattr(model, name), getattr(exact, name), rtol=1e-7)
    assert_allclose(model.mean_, exact.mean_, atol=1e-12 * np.abs(X).max())
    assert (model.n_samples_, model.n_components_) == (
        exact.n_samples_,
        exact.n_components_,
    )


@pytest.mark.parametrize("rank", [1, 7, 13])
@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_methods_match_the_full_svd(form, whiten, rank):
    X = np.log(load_wine().data)
    model = StochasticPCA(rank, whiten=whiten, random_state=0).fit(form(X))
    exact = PCA(rank, whiten=whiten, svd_solver="full").fit(X)
    scores = exact.transform(X)
    assert_allclose(model.transform(form(X)), scores, atol=1e-4)
    assert_allclose(
        model.inverse_transform(scores), exact.inverse_transform(scores), atol=1e-4
    )
    assert_allclose(model.predict(X), exact.inverse_transform(scores), atol=1e-4)
    assert_allclose(
        model.score_samples(form(X)), exact.score_samples(X), rtol=1e-4, atol=1e-4
    )
    assert model.noise_variance_ == pytest.approx(exact.noise_variance_)


def test_sparse_counts_match_arpack():
    rng = np.random.default_rng(0)
    topics = rng.dirichlet(np.full(3000, 0.02), size=12)
    X = sparse.csr_array(np.log1p(rng.poisson(60 * topics[rng.integers(12, size=1500)])))
    model = StochasticPCA(random_state=0).fit(X)
    exact = PCA(10, svd_solver="arpack").fit(X)
    assert_allclose(model.explained_variance_, exact.explained_variance_, rtol=1e-8)
    assert_allclose(model.components_, exact.components_, atol=1e-3)
    with pytest.raises(ValueError, match=r"sparse.*inverse_transform"):
        model.predict(X)


def test_without_centring_it_is_a_truncated_svd():
    X = load_digits().data
    model = StochasticPCA(5, center=False, random_state=0).fit(X)
    exact = TruncatedSVD(5, algorithm="arpack").fit(X)
    assert_allclose(model.singular_values_, exact.singular_values_, rtol=1e-8)
    assert_allclose(model.components_, exact.components_, atol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("precondition", [True, False])
@pytest.mark.parametrize("solver", ["rsvrg", "rsgd", "rsd", "grouse"])
def test_every_solver_finds_the_axes_from_a_random_start(solver, precondition):
    X = load_digits().data
    model = StochasticPCA(3, solver=solver, precondition=precondition, init="random")
    model.set_params(random_state=0).fit(X)
    assert_allclose(model.explained_variance_, PCA(3).fit(X).explained_variance_, rtol=1e-3)
    residuals = X - model.predict(X)
    assert model.history_["loss"][-1] == pytest.approx(
        np.square(residuals).sum() / len(X) / 2
    )


def test_messages_point_to_the_remedy():
    X = normal(30, 4)
    model = StochasticPCA(2).fit(X)
    holed = np.where(X > 1, np.nan, X)
    for call in (model.transform, StochasticPCA(2).fit, StochasticPCA(2).partial_fit):
        with pytest.raises(ValueError, match=r"NaN.*GrassmannMatrixCompletion"):
            call(holed)
    with pytest.raises(ValueError, match="whatever its size"):
        model.predict(sparse.csr_array(X))
    with pytest.warns(UserWarning, match="Use tol='auto'"):
        StochasticPCA(2, tol=0.0, max_iter=3).fit(X)
