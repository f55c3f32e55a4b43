"""Data of too low a rank, constant data, and values that are not finite."""

import numpy as np
import pytest
from cases import (
    KARCHER,
    MATRICES,
    PAPER,
    PCA,
    RANK,
    SOLVERS,
    TRUTH,
    D,
    angle,
    assert_sound,
    basis,
    over,
    stored,
    unconverged,
)
from covering import pairwise
from numpy.testing import assert_allclose

pytestmark = unconverged
METHODS = ("fit", "partial_fit")
each_method = pytest.mark.parametrize("method", METHODS)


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


@pairwise(case=MATRICES, solver=SOLVERS, method=METHODS)
def test_rank_above_the_true_rank(case, solver, method):
    X = case.data(noise=0)
    model = learn(case.make(n_components=RANK + 3, solver=solver, max_iter=15), X, method)
    assert_sound(model)
    assert np.isfinite(model.score(X))
    assert np.nanstd(model.predict(X) - X) < 0.1 * np.nanstd(X)


@pairwise(case=MATRICES, solver=SOLVERS, method=METHODS, value=[0.0, 0.1])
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


def test_std_is_a_number_where_the_coefficients_span_too_little():
    X = np.array([[np.nan] * 3, [np.nan, 1, 0], [np.nan, -1, 0]])
    for seed in range(5):
        model = PAPER.brief(n_components=3, fit_intercept=False, init="random")
        model.set_params(random_state=seed).fit(X)
        assert (model.predict_entries(X, *np.indices((3, 3)), True)[1] >= 0).all()


def test_score_under_a_model_without_variance_is_not_nan():
    model = PCA.make().fit(np.zeros((5, D)))
    assert model.score(PCA.data() * 1e6) < model.score(np.zeros((1, D)))
