"""Extreme scales, ranks, steps and orders of the rows."""

import warnings

import numpy as np
import pytest
from cases import (
    COMPLETIONS,
    KARCHER,
    MATRICES,
    PCA,
    RANK,
    TRUTH,
    D,
    angle,
    assert_sound,
    basis,
    full_rows,
    over,
    stored,
    unconverged,
)
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

pytestmark = unconverged
each_method = pytest.mark.parametrize("method", ["fit", "partial_fit"])


def learn(model, X, method):
    if method == "fit":
        return model.fit(X)
    for start in range(0, X.shape[0], 40):
        model.partial_fit(X[start : start + 40])
    return model


@each_method
def test_plain_data_gives_the_true_subspace(case, solver, method):
    model = learn(case.make(solver=solver, max_iter=15), case.data(), method)
    assert_sound(model)
    assert angle(basis(model), TRUTH) < (0.05 if method == "fit" else 0.15)


@pytest.mark.parametrize("precondition", [True, False])
def test_basis_stays_orthonormal_over_100_000_steps(precondition):
    model = PCA.make(
        solver="grouse", precondition=precondition, epoch_size=1000, max_iter=1, tol=0
    )
    assert_sound(model.fit(full_rows(100)))
    assert model.history_["grad_evals"][-1] * 100 >= 100_000


@pytest.mark.parametrize("precondition", [True, False])
def test_step_1000_times_too_large(case, solver, precondition):
    X = case.data()
    params = {"solver": solver, "precondition": precondition}
    step = 1000 * case.brief(**params).fit(X).history_["step_size"][0]
    model = case.make(step_size=step, max_iter=15, **params)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            model.fit(X)
        except ValueError as error:
            assert "step_size" in str(error)
            return
    assert_sound(model)
    assert np.isfinite(model.predict(X)).all()
    if caught:
        assert "step_size" in str(caught[0].message)
    else:  # A line search may recover.
        assert angle(basis(model), TRUTH) < 0.05


@each_method
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scaled_values_give_the_same_fit_scaled(case, solver, scale, method):
    X = case.data()
    plain = learn(case.make(solver=solver, max_iter=15), X, method)
    scaled = learn(case.make(solver=solver, max_iter=15), X * scale, method)
    assert (scaled.n_iter_, scaled.converged_) == (plain.n_iter_, plain.converged_)
    assert angle(basis(scaled), basis(plain)) < 1e-6
    unit = 1 if case is KARCHER else scale
    assert_allclose(scaled.predict(X * scale) / unit, plain.predict(X), atol=1e-5)


@over(*MATRICES)
@pytest.mark.parametrize("form", [np.asarray, stored], ids=["dense", "sparse"])
def test_float32_far_from_zero(case, solver, form):
    X = (case.data() + 10_000).astype(np.float32)
    single = case.make(solver=solver, max_iter=15).fit(form(X))
    double = case.make(solver=solver, max_iter=15).fit(X.astype(np.float64))
    assert_allclose(single.components_, double.components_, atol=1e-4)
    assert angle(basis(single), TRUTH) < 0.05
    scores = single.transform(form(X))
    assert_allclose(scores, double.transform(X.astype(np.float64)), atol=1e-2)
    outputs = single.components_, single.mean_, scores, single.inverse_transform(scores)
    assert {output.dtype for output in (*outputs, single.predict(X))} == {X.dtype}


def test_float32_bases(solver):
    X = KARCHER.data().astype(np.float32)
    single = KARCHER.brief(solver=solver).fit(X)
    double = KARCHER.brief(solver=solver).fit(X.astype(np.float64))
    assert angle(single.mean_, double.mean_) < 1e-6
    logs = single.transform(X)
    outputs = single.mean_, logs, single.inverse_transform(logs), single.predict(X)
    assert {output.dtype for output in outputs} == {X.dtype}


@over(*MATRICES)
@pytest.mark.parametrize(
    ("method", "n", "limit"), [("fit", 5, 5), ("fit", 50, D), ("partial_fit", 5, D)]
)
def test_rank_above_the_shape(case, method, n, limit):
    with pytest.raises(ValueError, match=rf"n_components={limit + 1}.* {limit}\b"):
        getattr(case.make(n_components=limit + 1), method)(case.data(n))
    assert_sound(getattr(case.brief(n_components=limit), method)(case.data(n)))


@each_method
@pytest.mark.parametrize("shape", [(6, 3, 4), (6, 12)])
def test_rank_above_the_dimension_of_the_space(method, shape):
    with pytest.raises(ValueError, match=r"n_components=4.* 3\b"):
        getattr(KARCHER.make(n_components=4), method)(np.ones(shape))


@over(*MATRICES)
@each_method
def test_rank_above_the_true_rank(case, solver, method):
    X = case.data(noise=0)
    model = learn(case.make(n_components=RANK + 3, solver=solver, max_iter=15), X, method)
    assert_sound(model)
    assert np.isfinite(model.score(X))
    assert np.nanstd(model.predict(X) - X) < 0.1 * np.nanstd(X)


@over(*MATRICES)
@each_method
@pytest.mark.parametrize("value", [0.0, 0.1])
def test_constant_data(case, solver, value, method):
    X = case.data() * 0 + value
    model = learn(case.make(solver=solver), X, method)
    assert_sound(model)
    assert np.isfinite(model.score(X))
    assert_allclose(model.predict(X), value, atol=1e-9)
    assert model.converged_ or method == "partial_fit"


@pytest.mark.parametrize("value", [0.0, 0.1])
def test_constant_data_has_no_variance_to_explain_or_whiten(value):
    X = np.full((30, D), value)
    model = PCA.make(whiten=True).fit(X)
    assert_allclose(model.transform(X), 0, atol=1e-9)
    assert_allclose(model.explained_variance_, 0, atol=1e-20)


def test_identical_subspaces(solver):
    model = KARCHER.make(solver=solver).fit(KARCHER.data(noise=0))
    assert model.converged_
    assert angle(model.mean_, TRUTH) < 1e-12
    assert 0 <= model.variance_ < 1e-14


@each_method
@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_infinity_is_named(case, method, value):
    X = case.data()
    model = case.brief().fit(X)
    X[7, 3] = value
    calls = getattr(model, method), model.transform, model.predict, model.score
    for call in calls:
        with pytest.raises(ValueError, match=r"(?i)inf"):
            call(X)


@over(*MATRICES)
def test_stored_infinity_is_named(case):
    X = stored(case.data())
    model = case.brief().fit(X)
    X.data[5] = np.inf
    for call in (model.fit, model.partial_fit, model.transform, model.score):
        with pytest.raises(ValueError, match=r"(?i)inf"):
            call(X)


@over(PCA, KARCHER)
def test_nan_is_named_where_nothing_may_be_missing(case):
    X = case.data()
    model = case.brief().fit(X)
    X[7, 3] = np.nan
    for call in (model.fit, model.partial_fit, model.transform, model.predict, model.score):
        with pytest.raises(ValueError, match="NaN"):
            call(X)


def two_classes(case, n=4000):
    """Rows sorted by class; the ratings are also sorted by activity."""
    rng = np.random.default_rng(5)
    X = case.data(n, noise=0.2)
    other = X.reshape(n, D, -1)[n // 2 :]
    other += 0.5 * np.roll(other, 1, axis=1)
    if case in COMPLETIONS:
        X[rng.random(X.shape) < np.linspace(0, 0.4, n)[:, None]] = np.nan
    return X, rng.permutation(X)


def test_sorted_rows_fit_as_well_as_shuffled_ones(case, solver):
    ordered, shuffled = two_classes(case, 400 if solver == "grouse" else 4000)
    first, second = (
        case.make(solver=solver, max_iter=10).fit(X).history_["loss"][-1]
        for X in (ordered, shuffled)
    )
    assert first <= second + 0.02 * abs(second)


@pytest.mark.parametrize("chunks", [2, 20])
def test_sorted_stream_gives_the_variances_of_a_fit(chunks):
    X = full_rows(800)
    model = PCA.make()
    for chunk in np.split(X[np.argsort(X @ TRUTH[:, 0])], chunks):
        model.partial_fit(chunk)
    exact = np.linalg.eigvalsh(np.cov(X.T))[::-1]
    assert_allclose(model.explained_variance_, exact[:RANK], rtol=0.03)
