"""StreamMemory-mapped input is fitted where it lies, validation included."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.decomposition import PCA

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass.datasets import make_low_rank_ratings, make_subspaces


def mapped(array, path):
    np.save(path.with_suffix(".npy"), array)
    return np.load(path.with_suffix(".npy"), mmap_mode="r")


def mapped_csr(X, folder):
    parts = [
        mapped(getattr(X, name), folder / name) for name in ("data", "indices", "indptr")
    ]
    return sparse.csr_array(tuple(parts), shape=X.shape)


def peak_of_fit(model, X):
    model.fit(X)  # Compiling allocates too.
    tracemalloc.start()
    try:
        model.fit(X)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["C", "F", "int32"])
def test_pca_copies_no_dense_array(tmp_path, kind):
    X = 100 * np.random.default_rng(0).normal(size=(30_000, 400)) / np.arange(1, 401)
    X = X.astype(np.int32) if kind == "int32" else np.asarray(X, order=kind)
    model = StochasticPCA(3, random_state=0, n_jobs=1)
    assert peak_of_fit(model, mapped(X, tmp_path / "X")) < X.nbytes / 5
    exact = np.linalg.eigvalsh(np.cov(X.T))[:-4:-1]
    assert_allclose(model.explained_variance_, exact, rtol=1e-8)


@pytest.fixture(scope="module")
def ratings():
    return make_low_rank_ratings(
        20_000, 400, rank=2, oversampling=100, n_test=1, random_state=0
    )[0]


@pytest.mark.xdist_group("mapped csr")
@pytest.mark.parametrize("kind", [StochasticPCA, GrassmannMatrixCompletion])
def test_csr_is_not_copied(ratings, tmp_path, kind):
    X = ratings
    model = kind(2, random_state=0, n_jobs=1)
    assert (
        peak_of_fit(model, mapped_csr(X, tmp_path)) < (X.data.nbytes + X.indices.nbytes) / 3
    )
    if kind is StochasticPCA:  # In memory it would take another way, so the SVD judges.
        exact = PCA(2, svd_solver="covariance_eigh").fit(X)
        assert_allclose(model.explained_variance_, exact.explained_variance_, rtol=1e-8)
    else:
        assert_allclose(
            model.components_, kind(2, random_state=0).fit(X).components_, atol=1e-8
        )


def test_completion_copies_no_dense_array(tmp_path):
    rng = np.random.default_rng(0)
    full = rng.normal(size=(20_000, 2)) @ rng.normal(size=(2, 400))
    X = np.where(rng.random(full.shape) < 0.5, full, np.nan)
    model = GrassmannMatrixCompletion(2, random_state=0, n_jobs=1)
    assert peak_of_fit(model, mapped(X, tmp_path / "X")) < X.nbytes / 4
    assert_allclose(model.predict(X[:50]), full[:50], atol=1e-7)


def test_karcher_copies_no_bases(tmp_path):
    X = 3 * make_subspaces(5000, 300, rank=4, spread=0.5, random_state=0)
    model = GrassmannKarcherMean(random_state=0, n_jobs=1)
    assert peak_of_fit(model, mapped(X, tmp_path / "X")) < X.nbytes / 4
    assert_allclose(
        model.mean_, GrassmannKarcherMean(random_state=0).fit(X).mean_, atol=1e-10
    )
