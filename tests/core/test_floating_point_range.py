"""Steps that diverge, and values at the ends of the floating-point range."""

from contextlib import nullcontext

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


def diverging_stream(case, step_size=1000, **options):
    X = case.data().astype(np.float32)
    model = case.make(step_size=step_size, **options)
    for chunk in np.split(X, 20):
        assert_sound(model.partial_fit(chunk))
        assert np.isfinite(model.transform(X)).all()


@over(PCA, KARCHER)
@pytest.mark.parametrize("precondition", [True, False])
def test_a_diverged_stream_stays_finite_on_the_manifold(case, solver, precondition):
    diverging_stream(case, solver=solver, precondition=precondition)


@over(*COMPLETIONS)
@pytest.mark.parametrize("precondition", [True, False])
def test_a_diverged_stream_is_refused_once_its_offsets_blow_up(case, solver, precondition):
    # A greedy turn never passes its row, and scaled least squares limits itself.
    damped = precondition and (solver == "grouse" or case is PAPER)
    step = 1000 if precondition else 10**12
    with nullcontext() if damped else pytest.raises(ValueError, match="step_size=1000"):
        diverging_stream(case, solver=solver, precondition=precondition, step_size=step)


def test_diverged_steps_along_rounding_errors_keep_the_basis_orthonormal():
    # At full rank the gradient is all rounding, and so not tangent.
    X = 1e6 * np.random.default_rng(0).normal(size=(9, 3))
    model = PCA.brief(n_components=3, solver="rsgd", precondition=False, step_size=1000)
    for seed in range(5):
        assert_sound(model.set_params(random_state=seed, max_iter=1).fit(X))


@over(*MATRICES)
@pytest.mark.parametrize("scale", [1e-65, 1e65])
def test_an_extreme_scale_within_the_limits_is_fitted(case, scale):
    model = case.make().fit(case.data() * scale)
    assert_sound(model)
    assert angle(basis(model), TRUTH) < 0.05


@over(*MATRICES)
@pytest.mark.parametrize(
    ("scale", "message"),
    [(1e-200, "Scale it"), (1e-100, "Scale it"), (1e100, "Scale it"), (1e200, "too large")],
)
def test_a_scale_beyond_the_limits_is_refused(case, scale, message):
    with pytest.raises(ValueError, match=message):
        case.make().fit(case.data() * scale)


def test_float32_whose_variance_underflows_is_whitened():
    scores = PCA.make(whiten=True).fit_transform((PCA.data() * 1e-25).astype(np.float32))
    assert_allclose(scores.std(axis=0, ddof=1), 1, rtol=1e-3)


def test_float32_whose_variance_overflows_is_refused():
    with pytest.raises(ValueError, match="explained_variance_ overflows float32"):
        PCA.make(whiten=True).fit((PCA.data() * 1e20).astype(np.float32))


@pytest.mark.parametrize(("within", "beyond"), [(1e-65, 1e-300), (1e65, 1e308)])
def test_only_the_ratios_of_the_weights_matter(within, beyond):
    X = KARCHER.data()
    ratios = np.linspace(0.1, 1, N)
    plain = KARCHER.brief().fit(X, sample_weight=ratios)
    assert_same_fit(plain, KARCHER.brief().fit(X, sample_weight=within * ratios))
    with pytest.raises(ValueError, match="sample_weight has values of size"):
        KARCHER.brief().fit(X, sample_weight=beyond * ratios)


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
def test_warm_start_on_other_units_is_right(case):
    X = case.data(800)
    model = case.make(warm_start=True).fit(np.roll(X, 1, axis=1)).fit(X / 1000)
    assert model.converged_ and angle(basis(model), TRUTH) < 0.05


def test_spread_is_a_number_where_the_coefficients_span_too_little():
    X = np.array([[np.nan] * 3, [np.nan, 1, 0], [np.nan, -1, 0]])
    for seed in range(5):
        model = PAPER.brief(n_components=3, fit_intercept=False, init="random")
        model.set_params(random_state=seed).fit(X)
        assert (model.predict_entries(X, *np.indices((3, 3)), True)[1] >= 0).all()


def test_score_under_a_model_without_variance_is_not_nan():
    model = PCA.make().fit(np.zeros((5, D)))
    assert model.score(PCA.data() * 1e6) < model.score(np.zeros((1, D)))
