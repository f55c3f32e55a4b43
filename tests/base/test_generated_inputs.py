"""Any input gives a finite, orthonormal fit, or a ValueError that says what is wrong.

Set SKGRASS_EXAMPLES to try more inputs than a test run has time for:

    SKGRASS_EXAMPLES=2000 python -m pytest --timeout=0 tests/*/test_generated_*.py
"""

import os

import numpy as np
import pytest
from cases import SOLVERS, assert_sound, stored, unconverged
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import subspace_angles

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA, metrics

pytestmark = [
    unconverged,
    pytest.mark.filterwarnings("ignore:.*(rank-deficient|has no effect)"),
    # Columns in very different units are drawn on purpose, and earn this warning.
    pytest.mark.filterwarnings("ignore:The values of X spread"),
]
seeded = settings(
    max_examples=int(os.environ.get("SKGRASS_EXAMPLES", 40)),
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # Shrinking a failed fit takes minutes.
    suppress_health_check=list(HealthCheck),
)


def any_of(*values):
    return st.sampled_from(values)


SOLVER_SETTINGS = st.fixed_dictionaries(
    {
        "solver": any_of(*SOLVERS, "auto"),
        "max_iter": any_of(1, 8),
        "random_state": st.integers(0, 9),
    },
    optional={
        "step_size": any_of(1e-6, 0.5, 1e3),
        "step_schedule": any_of("fixed", "decay", "hybrid"),
        "precondition": st.just(False),
        "init": st.just("random"),
        "tol": any_of(0, 1e-6),
    },
)
BATCHES = {"batch_size": any_of(1, 7, 100), "epoch_size": any_of(0.01, 2)}
EPOCHS = {"snapshot": any_of("random", "mean"), "sgd_warmup": st.booleans()}


@st.composite
def solver_settings(draw):
    params = draw(SOLVER_SETTINGS)
    if draw(any_of(False, False, False, True)):  # A long fit, which tiny batches would slow
        return params | {"max_iter": draw(any_of(30, 100))}
    own = {"rsvrg": BATCHES | EPOCHS, "rsd": {}}.get(params["solver"], BATCHES)
    return params | draw(st.fixed_dictionaries({}, optional=own))


@st.composite
def matrices(draw, n, d, observed=(1.0,), blank=0.0):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    rank = draw(any_of(2, 0, 1, 4, 30))
    X = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, d))
    X += draw(any_of(0, 1e-9, 1e-6, 0.3, 1)) * rng.normal(size=(n, d))
    X *= 10.0 ** (draw(any_of(0, 0, 4)) * rng.uniform(-1, 1, size=d))
    X *= 10.0 ** (draw(any_of(0, 0, 4)) * rng.uniform(-1, 1, size=(n, 1)))
    X += draw(any_of(0, 0, 3, 1e3, 1e6))
    X = draw(any_of(np.asarray, np.asarray, np.round, np.sign))(X)
    dtype = draw(any_of(np.float64, np.float32, int))
    if dtype is int:
        X = X.round()
    else:
        scales = 1, 1e-6, 1e6, *((1e-12, 1e12) if dtype is np.float32 else (1e-40, 1e40))
        X = (X * draw(any_of(*scales)) / max(1, np.abs(X).max() / 1e3)).astype(dtype)
    X[rng.random((n, d)) >= draw(any_of(*observed))] = blank
    return X


@st.composite
def nearby_bases(draw, n, d, rank):
    """Return (n, d, rank) bases that scatter about one subspace."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    center = np.linalg.qr(rng.normal(size=(d, rank)))[0]
    bases = center + draw(any_of(0.3, 0, 1e-6, 10)) * rng.normal(size=(n, d, rank))
    bases *= draw(any_of(1, 1e-6, 1e6))
    return bases.astype(draw(any_of(np.float64, np.float32)))


def check(model, X, draw, refusals=(), **fit_params):
    """Fit in some way. Only the `refusals` that the input has earned may be raised."""
    n = X.shape[0]
    rows = X.tocsr() if sparse.issparse(X) else X  # A COO array cannot be sliced.
    way = draw(any_of("fit", "stream", "warm", "fit, then stream"))
    size = draw(any_of(1, 3, 20))
    if model.step_size != "auto":
        refusals = (*refusals, "step_size")
    try:
        if way != "stream":
            model.fit(X, **fit_params)
        if way == "warm":
            model.set_params(warm_start=True, precondition=draw(st.booleans())).fit(X)
        if "stream" in way:
            model.set_params(half_life=draw(any_of(None, 0.5, 50)))
            for start in range(0, min(n, 12 * size), size):
                assert_sound(model.partial_fit(rows[start : start + size]))
    except ValueError as error:
        if any(refusal in str(error) for refusal in refusals):
            return False
        raise
    assert_sound(model)
    scores = model.transform(X)
    assert scores.dtype == X.dtype
    assert np.isfinite(scores).all()
    assert np.isfinite(model.inverse_transform(scores)).all()
    if not (isinstance(model, StochasticPCA) and sparse.issparse(X)):  # It refuses those.
        assert np.isfinite(model.predict(X)).all()
    assert np.isfinite(model.score(X))
    return True


@st.composite
def shapes(draw):
    n = draw(any_of(40, 1, 2, 3, 9, 20, 200))
    d = draw(any_of(6, 1, 2, 3, 17, 33, 40))
    return n, d, draw(st.none() | st.integers(1, min(n, d, 18)))


@seeded
@given(st.data(), shapes(), solver_settings(), st.booleans(), st.booleans())
def test_pca(data, shape, params, whiten, center):
    n, d, rank = shape
    X = data.draw(matrices(n, d, observed=(1.0, 0.3, 0.02)))
    X = stored(np.where(X == 0, np.nan, X)).tocsr() if data.draw(st.booleans()) else X
    extra = data.draw(any_of("auto", 0, 3))
    model = StochasticPCA(rank, whiten=whiten, center=center, n_oversamples=extra, **params)
    if check(model, X, data.draw):
        assert (np.diff(model.explained_variance_) <= 0).all()
        assert model.explained_variance_[-1] >= 0 and model.noise_variance_ >= 0
        assert model.explained_variance_ratio_.sum() <= 1 + 1e-5


@seeded
@given(st.data(), shapes(), any_of(*SOLVERS), any_of("auto", 0))
def test_converged_pca_has_the_variances_of_an_svd(data, shape, solver, extra):
    n, d, rank = shape
    X = data.draw(matrices(n, d, observed=(1.0, 0.3, 0.02))).astype(np.float64)
    model = StochasticPCA(rank, solver=solver, n_oversamples=extra, max_iter=20)
    if model.set_params(random_state=0).fit(X).converged_:
        exact = np.linalg.svd(X - X.mean(axis=0), compute_uv=False)[: model.n_components_]
        rounding = 1e-7 * exact[0] + 1e-12 * np.linalg.norm(X)
        assert_allclose(model.singular_values_, exact, rtol=1e-3, atol=rounding)


@seeded
@given(st.data(), shapes(), solver_settings(), st.booleans())
@pytest.mark.parametrize("alphas", [["auto"], [0], [0.1, 1e-6, 1, 100]], ids=str)
def test_completion(alphas, data, shape, params, fit_intercept):
    alpha = data.draw(any_of(*alphas))
    n, d, rank = shape
    X = data.draw(matrices(n, d, observed=(0.6, 1.0, 0.1), blank=np.nan))
    refusals = ["no observed entries"] if np.isnan(X[0]).all() else []
    layout = data.draw(any_of(None, "csr", "coo"))
    X = stored(X).asformat(layout) if layout else X
    model = GrassmannMatrixCompletion(rank, alpha=alpha, fit_intercept=fit_intercept)
    if check(model.set_params(**params), X, data.draw, refusals):
        assert model.noise_variance_ >= 0
        assert np.isfinite(model.predict_entries(X, *np.indices((n, d)), True)).all()


@seeded
@given(st.data(), any_of(9, 1, 2, 40), any_of(5, 1, 2, 3, 17, 40), solver_settings())
def test_karcher_mean(data, n, d, params):
    rank = data.draw(st.integers(1, min(d, 9)))
    X = data.draw(
        matrices(n, d * rank, observed=(1.0, 0.5, 0.1)) | nearby_bases(n, d, rank)
    )
    rest = data.draw(any_of(1, 0, 1e-12, 1e12))
    weights = data.draw(any_of(None, np.r_[1, np.full(n - 1, rest)]))
    model = GrassmannKarcherMean(rank, **params)
    if check(model, X, data.draw, sample_weight=weights):
        # A direction that a sample lacks is one more right angle.
        values = np.linalg.svd(np.reshape(X, (n, d, rank)), compute_uv=False)
        spanned = np.sum(values > 1e-5 * values[:, :1], axis=1).min()
        farthest = np.pi / 2 * np.sqrt(min(rank, d - spanned)) + 1e-5
        assert model.predict(X).max() <= farthest
        assert 0 <= model.variance_ <= farthest**2


@seeded
@given(st.data(), st.integers(1, 12), st.integers(0, 999), any_of(1, 1e-4, 1e-9, 0))
def test_metrics_agree_with_scipy(data, d, seed, spread):
    rank = data.draw(st.integers(1, d))
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(d, rank)) + spread * rng.normal(size=(3, d, rank))
    angles = np.array([[subspace_angles(A, B)[::-1] for B in X] for A in X])
    X *= data.draw(any_of(1, 1e-100, 1e100))
    close = {"rtol": 1e-6, "atol": 1e-7}  # SciPy's own error near an angle of zero.
    assert_allclose(metrics.principal_angles(X[0], X[1]), angles[0, 1], **close)
    distances = metrics.pairwise_geodesic_distances(X)
    assert_allclose(distances, np.linalg.norm(angles, axis=2), **close)
    assert_allclose(
        metrics.projection_kernel(X), (np.cos(angles) ** 2).sum(axis=2), **close
    )
