"""Steps that diverge, and values at the ends of the floating-point range."""

import numpy as np
import pytest
from cases import (
    COMPLETIONS,
    KARCHER,
    MATRICES,
    PAPER,
    PCA,
    TRUTH,
    D,
    N,
    angle,
    assert_same_fit,
    assert_sound,
    basis,
    over,
    unconverged,
)
from numpy.testing import assert_allclose

pytestmark = unconverged


@pytest.mark.parametrize("precondition", [True, False])
def test_diverged_stream_is_refused_or_finite(case, solver, precondition):
    X = case.data().astype(np.float32)
    model = case.make(solver=solver, precondition=precondition, step_size=1000)
    for chunk in np.split(X, 20):
        try:
            model.partial_fit(chunk)
        except ValueError as error:
            assert "step_size" in str(error)
            return
        assert_sound(model)
        assert np.isfinite(model.transform(X)).all()


def test_diverged_steps_along_rounding_errors_keep_the_basis_orthonormal():
    # At full rank the gradient is all rounding, and so not tangent.
    X = 1e6 * np.random.default_rng(0).normal(size=(9, 3))
    model = PCA.brief(n_components=3, solver="rsgd", precondition=False, step_size=1000)
    for seed in range(5):
        assert_sound(model.set_params(random_state=seed, max_iter=1).fit(X))


@over(*MATRICES)
@pytest.mark.parametrize("scale", [1e-200, 1e-100, 1e100, 1e200])
def test_extreme_scale_is_fitted_or_refused(case, scale):
    try:
        model = case.make().fit(case.data() * scale)
    except ValueError as error:
        assert any(word in str(error) for word in ("Scale", "scale", "too large"))
    else:
        assert_sound(model)
        assert angle(basis(model), TRUTH) < 0.05


@pytest.mark.parametrize("scale", [1e-25, 1e20])
def test_float32_whose_variance_is_no_float32_is_whitened_or_refused(scale):
    X = (PCA.data() * scale).astype(np.float32)
    try:
        scores = PCA.make(whiten=True).fit_transform(X)
    except ValueError as error:
        assert any(word in str(error) for word in ("Scale", "scale", "float32"))
    else:
        assert_allclose(scores.std(axis=0, ddof=1), 1, rtol=1e-3)


@pytest.mark.parametrize("weight", [1e-300, 1e308])
def test_only_the_ratios_of_the_weights_matter(weight):
    X, ratios = KARCHER.data(), np.linspace(0.1, 1, N)
    plain = KARCHER.brief().fit(X, sample_weight=ratios)
    try:
        assert_same_fit(plain, KARCHER.brief().fit(X, sample_weight=weight * ratios))
    except ValueError as error:
        assert "sample_weight" in str(error)


@over(*COMPLETIONS)
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_stream_that_opens_with_a_zero_finds_its_scale_later(case, scale):
    first = np.full((1, D), np.nan)
    first[0, 0] = 0
    model = case.make().partial_fit(first)
    for chunk in np.split(case.data(800) * scale, 20):
        model.partial_fit(chunk)
    assert angle(basis(model), TRUTH) < 0.05


@over(*MATRICES)
def test_warm_start_on_other_units_is_right_or_says_so(case):
    X = case.data(800)
    model = case.make(warm_start=True).fit(np.roll(X, 1, axis=1))
    try:
        model.fit(X / 1000)
    except ValueError as error:
        assert "warm_start" in str(error)
    else:
        assert angle(basis(model), TRUTH) < 0.05 or not model.converged_


def test_spread_is_a_number_where_the_coefficients_span_too_little():
    X = np.array([[np.nan] * 3, [np.nan, 1, 0], [np.nan, -1, 0]])
    for seed in range(5):
        model = PAPER.brief(n_components=3, fit_intercept=False, init="random")
        model.set_params(random_state=seed).fit(X)
        assert (model.predict_entries(X, *np.indices((3, 3)), True)[1] >= 0).all()


def test_score_under_a_model_without_variance_is_not_nan():
    model = PCA.make().fit(np.zeros((5, D)))
    assert model.score(PCA.data() * 1e6) < model.score(np.zeros((1, D)))
