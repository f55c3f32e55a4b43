"""Single precision, and values at the ends of the floating-point range."""

import numpy as np
import pytest
from cases import (
    COMPLETIONS,
    KARCHER,
    MATRICES,
    PCA,
    SOLVERS,
    TRUTH,
    D,
    N,
    angle,
    assert_same_fit,
    assert_sound,
    basis,
    over,
    stored,
    unconverged,
)
from covering import pairwise
from numpy.testing import assert_allclose

pytestmark = unconverged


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


@pairwise(case=MATRICES, solver=SOLVERS, form={"dense": np.asarray, "sparse": stored})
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
