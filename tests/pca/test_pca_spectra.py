"""StochasticPCA on awkward spectra, in each of its ways to multiply by the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA, IncrementalPCA

from skgrass import StochasticPCA
from skgrass._pca import krylov, methods
from skgrass._pca.objective import PrincipalComponents

SHAPES = {"tall": (400, 150), "wide": (150, 400)}


@pytest.fixture(params=SHAPES)
def shape(request):
    return SHAPES[request.param]


@pytest.fixture(params=["decomposed", "gram", "dense", "sparse"])
def form(request, monkeypatch):
    """All but the first run Lanczos."""
    side = np.inf if request.param == "decomposed" else 0
    monkeypatch.setattr(methods, "_SIDE_PER_DIRECTION", side)
    if request.param == "dense":
        monkeypatch.setattr(methods, "_LARGEST_GRAM", 0)
    return sparse.csr_array if request.param == "sparse" else np.asarray


def with_spectrum(shape, sizes):
    """Return centred rows with these singular values."""
    rng = np.random.default_rng(0)
    left = rng.normal(size=(shape[0], len(sizes)))
    right = np.linalg.qr(rng.normal(size=(shape[1], len(sizes))))[0]
    return np.linalg.qr(left - left.mean(axis=0))[0] * sizes @ right.T


def assert_principal(X, form, rank, rtol=1e-8, **options):
    """Check the variances against the SVD, and that orthonormal axes have them."""
    model = StochasticPCA(rank, random_state=0, **options).fit(form(X))
    centred = X - X.mean(axis=0) * model.center
    exact = np.linalg.svd(centred, compute_uv=False)[:rank] ** 2
    V = model.components_
    assert model.converged_
    assert_allclose(model.singular_values_**2, exact, rtol=rtol, atol=1e-13 * exact[0])
    assert_allclose(
        np.square(centred @ V.T).sum(axis=0), exact, rtol=rtol, atol=1e-13 * exact[0]
    )
    assert_allclose(V @ V.T, np.eye(rank), atol=1e-12)
    return model


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("rank", [1, 10, 50, 120])
def test_a_flat_spectrum(shape, form, rank, center):
    X = np.random.default_rng(0).normal(0.2, size=shape)
    assert_principal(X, form, rank, center=center)


@pytest.mark.parametrize("jitter", [0, 1e-7, 1e-5])
@pytest.mark.parametrize(("copies", "rank"), [(20, 25), (9, 12), (35, 40), (30, 12)])
def test_more_copies_of_a_variance_than_a_block_is_wide(shape, form, copies, rank, jitter):
    top = 10 * (1 + jitter * np.linspace(0, 1, copies))
    X = with_spectrum(shape, np.r_[20, top, 9 / np.arange(1, 100)])
    assert_principal(X, form, rank, rtol=max(1e-8, 2 * jitter))


def test_one_hot_columns_of_equal_counts(form):
    X = np.eye(100)[np.r_[np.arange(600) % 100, np.arange(60) % 20]]
    assert_principal(X, form, 30)


@pytest.mark.parametrize("true_rank", [1, 5, 19])
def test_a_rank_below_n_components(shape, form, true_rank):
    assert_principal(with_spectrum(shape, np.arange(1.0, true_rank + 1)) + 0.1, form, 20)


def test_empty_rows_and_columns(shape, form):
    rng = np.random.default_rng(0)
    X = (
        rng.poisson(0.2, shape)
        * (rng.random((shape[0], 1)) < 0.5)
        * (rng.random(shape[1]) < 0.5)
    )
    assert_principal(X.astype(float), form, 30)


@pytest.mark.parametrize("mean", [1e3, 1e6])
def test_a_large_mean(shape, form, mean):
    assert_principal(
        with_spectrum(shape, 30 / np.arange(1, 120) ** 0.5) + mean, form, 20, rtol=1e-7
    )


def test_variances_that_span_many_orders(shape, form):
    X = np.random.default_rng(0).normal(size=shape) * np.r_[1e7, 1e4, np.ones(shape[1] - 2)]
    model = assert_principal(X, form, 10)
    assert_allclose(
        model.explained_variance_,
        PCA(10, svd_solver="full").fit(X).explained_variance_,
        rtol=1e-6,
    )


@pytest.mark.parametrize("form", ["gram", "dense", "sparse"], indirect=True)
def test_restarts_bound_the_directions_that_are_kept(form, monkeypatch):
    kept = []
    advance = krylov.BlockLanczos.advance

    def watched(self, width):
        advance(self, width)
        kept.append(self.count)

    monkeypatch.setattr(krylov, "_MOST_BYTES", 0)
    monkeypatch.setattr(krylov.BlockLanczos, "advance", watched)
    assert_principal(np.random.default_rng(0).normal(size=(900, 500)), form, 10)
    assert max(kept) <= 64 and (np.diff(kept) < 0).sum() > 3


def test_a_stream_and_a_warm_start_go_on_from_such_a_fit(shape, form):
    X = with_spectrum(shape, 30 / np.arange(1, 120))
    model = assert_principal(X, form, 5, warm_start=True)
    before = model.components_
    assert model.fit(form(X)).n_iter_ <= 2
    assert_allclose(model.partial_fit(form(X)).components_, before, atol=0.02)
    assert model.n_samples_seen_ == IncrementalPCA(5).fit(np.r_[X, X]).n_samples_seen_


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9, 0.999])
def test_a_share_of_the_variance_takes_the_rank_that_pca_takes(shape, form, share):
    X = with_spectrum(shape, 30 / np.arange(1, 140) ** 0.5)
    model = StochasticPCA(share, random_state=0).fit(form(X))
    exact = PCA(share).fit(X)
    assert model.n_components_ == exact.n_components_ == model.transform(X).shape[1]
    assert_allclose(model.explained_variance_, exact.explained_variance_, rtol=1e-7)
    assert model.noise_variance_ == pytest.approx(exact.noise_variance_)
    assert (np.diff(model.history_["grad_evals"]) >= 0).all()


@pytest.mark.parametrize(
    "options", [{"solver": "rsvrg"}, {"n_oversamples": 2}, {"warm_start": True}], ids=str
)
def test_a_share_in_other_settings_and_on_disk(options, tmp_path):
    np.save(tmp_path / "X.npy", load_digits().data)
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    model = StochasticPCA(random_state=0, **options)
    for share in (0.95, 0.6):
        assert (
            model.set_params(n_components=share).fit(X).n_components_
            == PCA(share).fit(X).n_components_
        )
    assert model.partial_fit(X[:50]).n_components_ == 7
    with pytest.raises(ValueError, match="needs all rows at once"):
        StochasticPCA(0.5).partial_fit(X)


@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("rank", [3, 12])
def test_covariance_and_precision_are_those_of_pca(rank, whiten):
    X = with_spectrum((200, 12), 40 / np.arange(1, 13))
    model = StochasticPCA(rank, whiten=whiten, random_state=0).fit(X)
    exact = PCA(rank, whiten=whiten).fit(X)
    assert_allclose(model.get_covariance(), exact.get_covariance(), atol=1e-7)
    assert_allclose(model.get_precision(), exact.get_precision(), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("offset", "first", "single"), [(0, 1, True), (1e4, 1, False), (0, 1e3, False)]
)
def test_float32_arithmetic_is_used_only_where_it_is_exact_enough(
    offset, first, single, monkeypatch
):
    used = set()
    summand = PrincipalComponents.summand
    monkeypatch.setattr(
        PrincipalComponents,
        "summand",
        lambda self, point: used.add(self.uses_float32) or summand(self, point),
    )
    X = (
        np.random.default_rng(0).normal(size=(20_000, 100))
        / np.r_[1 / first, np.arange(2, 101) ** 0.5]
    )
    X = (X + offset).astype(np.float32)
    model = StochasticPCA(solver="rsvrg", random_state=0).fit(X)
    exact = PCA(10, svd_solver="full").fit(X.astype(np.float64))
    assert any(used) == single
    assert_allclose(model.explained_variance_, exact.explained_variance_, rtol=1e-5)
    assert_allclose(model.components_, exact.components_, atol=1e-3)


@pytest.mark.parametrize("center", [True, False])
def test_a_single_variance_that_repeats_throughout(form, center):
    assert_principal(np.eye(600, 400), form, 70, center=center)
